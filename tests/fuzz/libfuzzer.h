/* SPDX-License-Identifier: GPL-2.0 */
/* What libFuzzer calls. It ships no header for C. */
#ifndef DM_LZW_LIBFUZZER_H
#define DM_LZW_LIBFUZZER_H

#include <linux/types.h>

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const u8 *input, size_t input_bytes);

#endif
