/* SPDX-License-Identifier: GPL-2.0 */
/* Data for the codecs' tests, fuzzer and benchmark, and coding of whole buffers. */
#ifndef DM_LZW_CODEC_SAMPLES_H
#define DM_LZW_CODEC_SAMPLES_H

#include "driver/codec/ops.h"

enum sample_kind {
	SAMPLE_NOISE,
	SAMPLE_ZEROS,
	SAMPLE_WORDS,
	SAMPLE_RECORDS,
	SAMPLE_TWO_SYMBOLS,
	SAMPLE_PERIODIC,
	SAMPLE_HALF_NOISE,
	SAMPLE_KINDS
};

/* The same bytes from a seed on every machine. */
void sample_fill(enum sample_kind kind, u64 seed, u8 *data, u32 bytes);

/* Fenwick's Table 1, in hundredths of a bit for each byte. */
struct calgary_file {
	const char *name;
	unsigned int no_overrun;
	unsigned int overrun;
};

#define CALGARY_FILES	14

extern const struct calgary_file calgary_files[CALGARY_FILES];

/* These return memory for free(), or NULL if the file cannot be read. */
u8 *sample_read(const char *path, u32 *bytes);
u8 *sample_read_calgary(const char *name, u32 *bytes);

/* Never fails. The size is exact, so that ASan sees any overrun. */
void *sample_alloc(size_t bytes);

/* Codes @data as one block. Returns memory for free(), or NULL if the codec gave up. */
u8 *sample_encode(const struct codec_ops *ops, u8 param, const u8 *data, u32 data_bytes,
		  u32 *image_bytes);

/* 0 if @image decodes to @data, 1 if it decodes to something else, or the decoder's error. */
int sample_compare(const struct codec_ops *ops, const u8 *image, u32 image_bytes,
		   const u8 *data, u32 data_bytes);

#endif
