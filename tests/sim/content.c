// SPDX-License-Identifier: GPL-2.0
/*
 * A sector is a stamp, which names its content and its place, and then a slice
 * of a fixed pool of bytes. Making and checking one cost a copy and a compare.
 */
#include <string.h>
#include <linux/sizes.h>

#include "content.h"
#include "dice.h"

#define POOL_BYTES	SZ_128K

struct stamp {
	u32 content;
	u32 place;
};

static u8 pools[NR_TEXTURES][POOL_BYTES + 512];
static u32 serial;

static void make_text(u8 *pool, u64 *state)
{
	for (size_t at = 0; at < sizeof(*pools);) {
		u64 dice = test_random(state);
		u64 word = scramble(dice % 16 * (dice / 16 % 16));

		for (int letters = 2 + word % 7; letters && at < sizeof(*pools); letters--) {
			word >>= 7;
			pool[at++] = letters == 1 ? ' ' : "etaoinshrdlucmfw"[word % 16];
		}
	}
}

static void make_pools(void)
{
	u64 state = 0;

	for (size_t at = 0; at < sizeof(*pools); at++) {
		u8 noise = test_random(&state);

		pools[TEXTURE_NOISE][at] = noise;
		pools[TEXTURE_MOSTLY_NOISE][at] = at % 512 < 480 ? noise : 0;
		pools[TEXTURE_HALF_NOISE][at] = at % 256 < 128 ? noise : 0;
		pools[TEXTURE_RUNS][at] = scramble(at / 97);
	}
	make_text(pools[TEXTURE_TEXT], &state);
}

void content_reset(void)
{
	static bool made;

	if (!made)
		make_pools();
	made = true;
	serial = 0;
}

u32 content_new(enum texture texture)
{
	return content_make(++serial, texture);
}

static struct stamp stamp_of(u32 content, sector_t sector)
{
	u64 mix = scramble(content >> TEXTURE_BITS >= TWIN_SERIAL ? sector % TWIN_SECTORS : sector);

	/* A stamp that looks like noise, or noise would compress. */
	return (struct stamp){ content ^ (u32)mix, scramble(mix + content) | 1 };
}

static const u8 *slice_of(u32 content, sector_t sector)
{
	return pools[content % (1 << TEXTURE_BITS)] + (content * 1237 + sector * 512) % POOL_BYTES;
}

void content_fill(u32 content, sector_t sector, u8 *data)
{
	struct stamp stamp = stamp_of(content, sector);

	if (content == CONTENT_ZEROS) {
		memset(data, 0, 512);
		return;
	}
	memcpy(data, slice_of(content, sector), 512);
	memcpy(data, &stamp, sizeof(stamp));
}

u32 content_of(sector_t sector, const u8 *data)
{
	struct stamp stamp;
	u32 content;

	memcpy(&stamp, data, sizeof(stamp));
	if (!stamp.place)
		return memcmp(data, pools[TEXTURE_EMPTY], 512) ? CONTENT_WRONG : CONTENT_ZEROS;
	content = stamp.content ^ (u32)scramble(sector);
	if (stamp.place != stamp_of(content, sector).place)
		content = stamp.content ^ (u32)scramble(sector % TWIN_SECTORS);
	if (content % (1 << TEXTURE_BITS) >= NR_TEXTURES ||
	    stamp.place != stamp_of(content, sector).place ||
	    memcmp(data + sizeof(stamp), slice_of(content, sector) + sizeof(stamp),
		   512 - sizeof(stamp)))
		return CONTENT_WRONG;
	return content;
}
