/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A sector's 512 bytes follow from its number and a 32-bit content. So the model
 * keeps only contents, and any sector that is read tells which it is.
 */
#ifndef SIM_CONTENT_H
#define SIM_CONTENT_H

#include <linux/types.h>

#define CONTENT_ZEROS	0
#define CONTENT_WRONG	(~0U)		/* nobody wrote these bytes to this sector */

enum texture {
	TEXTURE_NOISE,
	TEXTURE_MOSTLY_NOISE,
	TEXTURE_HALF_NOISE,
	TEXTURE_TEXT,
	TEXTURE_RUNS,
	TEXTURE_EMPTY,
	NR_TEXTURES
};

#define TEXTURE_BITS	3

/* A higher @serial gives a higher content. */
static inline u32 content_make(u32 serial, enum texture texture)
{
	return serial << TEXTURE_BITS | texture;
}

/* Unlike any other content, a twin has the same bytes again after TWIN_SECTORS. */
#define TWIN_SECTORS	256
#define TWIN_SERIAL	(1U << 28)

static inline u32 content_twin(u32 nr, enum texture texture)
{
	return content_make(TWIN_SERIAL + nr, texture);
}

void content_reset(void);
/* One that has not been given out since the reset. */
u32 content_new(enum texture texture);
void content_fill(u32 content, sector_t sector, u8 *data);
u32 content_of(sector_t sector, const u8 *data);

#endif
