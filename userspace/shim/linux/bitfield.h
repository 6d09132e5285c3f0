/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_BITFIELD_H
#define SHIM_LINUX_BITFIELD_H

#include <linux/bitops.h>

#define FIELD_GET(mask, word)	((typeof(mask))(((word) & (mask)) >> __ffs64(mask)))
#define FIELD_PREP(mask, value)	(((typeof(mask))(value) << __ffs64(mask)) & (mask))

#endif
