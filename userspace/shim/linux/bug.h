/* SPDX-License-Identifier: GPL-2.0 */
/* Here WARN_ON_ONCE() is in kernel.h. The kernel's has it only on some architectures. */
#include <linux/kernel.h>
