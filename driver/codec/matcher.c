// SPDX-License-Identifier: GPL-2.0
/*
 * Gutmann's matcher: chains link the places that start alike, nearest first,
 * and two bytes reject most places before a full comparison.
 *
 * His chains are of byte pairs. Here a second set, of triples, is walked
 * instead while it can hold the answer: it has every longer match, and is far
 * shorter. With a depth of the window, the result is that of a full scan.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/log2.h>
#include <linux/string.h>

#include "compat.h"
#include "driver/codec/matcher.h"

#define HASH_BITS	12

/* Places are kept as position + MATCHER_WINDOW_MAX, which puts 0 outside every window. */
struct matcher {
	const u8 *data;
	u32 data_bytes;
	u32 window;
	u32 depth;
	u32 linked;		/* positions below this are on the chains */
	u32 ring_mask;
	u32 last_byte[256];
	u32 last_pair[1 << HASH_BITS];
	u32 last_triple[1 << HASH_BITS];
	struct {
		u16 pair;	/* the distance to the next place on each chain */
		u16 triple;
	} ring[];		/* by position */
};

static u32 ring_slots(u32 data_bytes)
{
	return roundup_pow_of_two(min_t(u32, data_bytes, MATCHER_WINDOW_MAX));
}

size_t matcher_bytes(u32 data_bytes)
{
	struct matcher *m;

	return sizeof(*m) + ring_slots(data_bytes) * sizeof(m->ring[0]);
}

void matcher_init(struct matcher *m, const u8 *data, u32 data_bytes, u32 window, u32 depth)
{
	memset(m, 0, sizeof(*m));
	m->data = data;
	m->data_bytes = data_bytes;
	m->window = window;
	m->depth = depth;
	m->ring_mask = ring_slots(data_bytes) - 1;
}

static u32 hash_pair(const u8 *p)
{
	return get_unaligned_le16(p) * 0x9e3779b1U >> (32 - HASH_BITS);
}

static u32 hash_triple(const u8 *p)
{
	return (get_unaligned_le16(p) | p[2] << 16) * 0x9e3779b1U >> (32 - HASH_BITS);
}

static u32 distance_to(u32 place, u32 pos)
{
	return pos + MATCHER_WINDOW_MAX - place;
}

/* Makes @pos the head of a chain, and returns its link to the old head. */
static u16 push(u32 *head, u32 pos)
{
	u32 distance = distance_to(*head, pos);

	*head = pos + MATCHER_WINDOW_MAX;
	return min_t(u32, distance, MATCHER_WINDOW_MAX);
}

static void link_up_to(struct matcher *m, u32 end)
{
	/* No search that could use the last two places has room for two bytes. */
	u32 pos, chained_end = m->data_bytes - min(m->data_bytes, 2U);
	const u8 *data = m->data;

	for (pos = m->linked; pos < end; pos++) {
		push(&m->last_byte[data[pos]], pos);
		if (pos >= chained_end)
			continue;
		m->ring[pos & m->ring_mask].pair = push(&m->last_pair[hash_pair(data + pos)], pos);
		m->ring[pos & m->ring_mask].triple =
			push(&m->last_triple[hash_triple(data + pos)], pos);
	}
	m->linked = end;
}

static u32 common_length(const u8 *a, const u8 *b, u32 max_length)
{
	u32 length;
	u64 diff;

	for (length = 0; length + sizeof(diff) <= max_length; length += sizeof(diff)) {
		diff = get_unaligned_le64(a + length) ^ get_unaligned_le64(b + length);
		if (diff)
			return length + __ffs64(diff) / 8;
	}
	while (length < max_length && a[length] == b[length])
		length++;
	return length;
}

static struct match find_long(const struct matcher *m, u32 pos, u32 max_length)
{
	const u8 *here = m->data + pos;
	u32 distance = distance_to(m->last_triple[hash_triple(here)], pos);
	struct match best = { .length = 2 };
	u32 depth, length;

	for (depth = m->depth; depth && distance < m->window; depth--) {
		const u8 *there = here - distance;

		/* The mismatch byte, then the half-match byte. */
		if (there[best.length] == here[best.length] &&
		    there[best.length / 2] == here[best.length / 2]) {
			length = common_length(here, there, max_length);
			if (length > best.length) {
				best = (struct match){ distance, length };
				if (length == max_length)
					break;
			}
		}
		distance += m->ring[(pos - distance) & m->ring_mask].triple;
	}
	return best;
}

/* Returns the distance, or 0. */
static u32 find_pair(const struct matcher *m, u32 pos)
{
	const u8 *here = m->data + pos;
	u32 distance = distance_to(m->last_pair[hash_pair(here)], pos);
	u32 depth;

	for (depth = m->depth; depth && distance < m->window; depth--) {
		if (get_unaligned_le16(here - distance) == get_unaligned_le16(here))
			return distance;
		distance += m->ring[(pos - distance) & m->ring_mask].pair;
	}
	return 0;
}

struct match matcher_find(struct matcher *m, u32 pos, u32 max_length)
{
	struct match match;
	u32 distance;

	link_up_to(m, pos);
	if (max_length >= 3) {
		match = find_long(m, pos, max_length);
		if (match.distance)
			return match;
	}
	if (max_length >= 2) {
		distance = find_pair(m, pos);
		if (distance)
			return (struct match){ distance, 2 };
	}
	if (max_length >= 1) {
		distance = distance_to(m->last_byte[m->data[pos]], pos);
		if (distance < m->window)
			return (struct match){ distance, 1 };
	}
	return (struct match){};
}
