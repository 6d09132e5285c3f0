// SPDX-License-Identifier: GPL-2.0
/*
 * The aged volume is a formula, from which any page of records or of the block
 * map is made when it is read. Only the space map and the checkpoints are stored.
 *
 * Picture the data segments as columns in order of age, each with its live
 * records at the bottom. The rows get shorter toward the top. Counting the live
 * records row by row gives each a rank, and a permutation that can be undone
 * pairs ranks with blocks.
 */
#include <math.h>
#include <string.h>
#include <linux/bitfield.h>
#include <linux/log2.h>

#include "driver/store/format/geometry.h"
#include "tests/sim/dice.h"
#include "tests/sim/scheduler.h"
#include "aged.h"
#include "medium.h"
#include "memory.h"
#include "standin.h"

#define MAX_SLOTS		512	/* records in a segment */
#define ROW_HINTS		4096
#define STEADY_FREE_SEGMENTS	256
#define SEGMENTS_PER_CHECKPOINT	64
#define NO_AGE			U32_MAX

/* Two odd numbers, and their inverses modulo 2^64. */
#define MIX_A			0xbf58476d1ce4e5b9ULL
#define MIX_B			0x94d049bb133111ebULL
#define UNMIX_A			0x96de1b173f119089ULL
#define UNMIX_B			0x319642b2d24d8ec3ULL

static_assert(MIX_A * UNMIX_A == 1 && MIX_B * UNMIX_B == 1);

static struct geometry geo;
static u32 segments, record_bytes, slots;
static u64 blocks, block_mask;
static unsigned int half_bits;

static u32 data_segments;
static u32 *segment_of_age, *age_of_segment;

static u64 row_start[MAX_SLOTS + 1];		/* the first rank in each row */
static u16 row_hint[ROW_HINTS];			/* the row of rank i << hint_shift */
static unsigned int hint_shift;
static u32 slot_of_row[MAX_SLOTS], row_of_slot[MAX_SLOTS];

/* The block map's pages are numbered level by level, and take the homes in that order. */
static u64 level_start[DISK_MAP_LEVELS + 1];
static u32 homes_per_zone, extra_map_segments;

/* Blocks and ranks */

static u64 mix(u64 value, u64 first, u64 second)
{
	do {
		value ^= value >> half_bits;
		value = value * first & block_mask;
		value ^= value >> half_bits;
		value = value * second & block_mask;
		value ^= value >> half_bits;
	} while (value >= blocks);
	return value;
}

static u64 record_address(u64 block_nr)
{
	u64 rank = mix(block_nr, MIX_A, MIX_B);
	u32 row = row_hint[rank >> hint_shift], age;

	while (rank >= row_start[row + 1])
		row++;
	age = rank - row_start[row];
	return segment_address(&geo, segment_of_age[age]) + sizeof(struct disk_frame) +
	       slot_of_row[row] * record_bytes;
}

static bool is_live(u32 age, u32 row)
{
	return row_start[row] + age < row_start[row + 1];
}

static u32 live_records(u32 age)
{
	u32 low = 0, high = slots;

	while (low < high) {
		u32 middle = (low + high) / 2;

		if (is_live(age, middle))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* The oldest segment keeps exp(-@decay) of its records. Returns whether all blocks fit. */
static bool try_rows(double decay)
{
	for (u32 row = 0; row < slots; row++) {
		double share = fmin(1, -log((row + 0.5) / slots) / decay);

		row_start[row + 1] = min(blocks, row_start[row] + (u64)(share * data_segments));
	}
	return row_start[slots] == blocks;
}

static void shuffle(u32 *values, u32 count)
{
	for (u32 i = 1; i < count; i++) {
		u32 other = below(i + 1);

		swap(values[i], values[other]);
	}
}

static void plan_rows(void)
{
	double low = 1e-9, high = 5;

	sim_check(try_rows(low), "the data does not fit the disk");
	while (high - low > 1e-9)
		*(try_rows((low + high) / 2) ? &low : &high) = (low + high) / 2;
	try_rows(low);

	for (hint_shift = 0; blocks >> hint_shift >= ROW_HINTS;)
		hint_shift++;
	for (u64 i = 0, row = 0; i << hint_shift < blocks; i++) {
		while (i << hint_shift >= row_start[row + 1])
			row++;
		row_hint[i] = row;
	}
	for (u32 row = 0; row < slots; row++)
		slot_of_row[row] = row;
	shuffle(slot_of_row, slots);
	for (u32 row = 0; row < slots; row++)
		row_of_slot[slot_of_row[row]] = row;
}

/* Segments and homes */

/* The @nth segment that does not start a zone. */
static u32 plain_segment(u32 nth)
{
	return nth + nth / (DISK_ZONE_SEGMENTS - 1) + 1;
}

static u64 zone_homes(void)
{
	return (u64)zones_in(segments) * homes_per_zone;
}

static u64 home_address(u64 page_nr)
{
	if (page_nr < zone_homes())
		return segment_address(&geo, page_nr / homes_per_zone * DISK_ZONE_SEGMENTS) +
		       (DISK_SPACE_LEVELS + page_nr % homes_per_zone) * DISK_HOME_BYTES;
	page_nr -= zone_homes();
	return segment_address(&geo, plain_segment(page_nr / geo.segment_homes)) +
	       page_nr % geo.segment_homes * DISK_HOME_BYTES;
}

/* The number of the page that has this @pair of homes, if any has. */
static bool page_at(u32 segment_nr, u32 pair, u64 *page_nr)
{
	u32 zone = segment_nr / DISK_ZONE_SEGMENTS;

	if (segment_nr % DISK_ZONE_SEGMENTS)
		*page_nr = zone_homes() + (u64)(segment_nr - zone - 1) * geo.segment_homes + pair;
	else if (pair >= DISK_SPACE_LEVELS)
		*page_nr = (u64)zone * homes_per_zone + pair - DISK_SPACE_LEVELS;
	else
		return false;
	return *page_nr < level_start[DISK_MAP_LEVELS];
}

static void plan_segments(enum ageing ageing)
{
	u64 pages = blocks;
	u32 plain;

	for (unsigned int level = 0; level < DISK_MAP_LEVELS; level++) {
		pages = DIV_ROUND_UP(pages, DISK_TREE_FANOUT);
		level_start[level + 1] = level_start[level] + pages;
	}
	homes_per_zone = geo.segment_homes - DISK_SPACE_LEVELS;
	extra_map_segments = geometry_map_segments(&geo, segments, level_start[DISK_MAP_LEVELS]) -
			     zones_in(segments);

	plain = segments - zones_in(segments) - extra_map_segments;
	if (ageing == AGE_STEADY)
		data_segments = plain - min(segments / 16, STEADY_FREE_SEGMENTS);
	else
		data_segments = min(plain, blocks / slots * 4 / 3);

	segment_of_age = model_allocate(plain, sizeof(*segment_of_age));
	age_of_segment = model_allocate(segments, sizeof(*age_of_segment));
	for (u32 i = 0; i < plain; i++)
		segment_of_age[i] = plain_segment(extra_map_segments + i);
	shuffle(segment_of_age, ageing == AGE_STEADY ? plain : data_segments);
	for (u32 nr = 0; nr < segments; nr++)
		age_of_segment[nr] = NO_AGE;
	for (u32 age = 0; age < data_segments; age++)
		age_of_segment[segment_of_age[age]] = age;
}

/* Pages that are made when they are read */

static struct disk_pointer pointer_to(u64 homes)
{
	return (struct disk_pointer){
		.homes = cpu_to_le64(homes),
		.checksum = cpu_to_le32(STANDIN_CHECKSUM),
	};
}

static void make_leaf(u64 first_block, union disk_page *page)
{
	u32 info = FIELD_PREP(DISK_MAP_BYTES, record_bytes) | FIELD_PREP(DISK_MAP_CODEC, CODEC_LZW) |
		   FIELD_PREP(DISK_MAP_STATE, STORE_GRAIN_STORED);

	for (u32 i = 0; i < STORE_MAP_PAGE_GRAINS && first_block + i < blocks; i++)
		page->grains[i] = (struct disk_map_entry){
			cpu_to_le64(record_address(first_block + i)),
			cpu_to_le32(STANDIN_CHECKSUM), cpu_to_le32(info)
		};
}

static bool in_segments(u64 address)
{
	return address >= DISK_END_BYTES && address < segment_address(&geo, segments);
}

bool aged_map_page(u64 address, void *data)
{
	union disk_page *page = data;
	unsigned int level = 0;
	u64 page_nr, first;

	if (!in_segments(address) ||
	    !page_at(segment_of(&geo, address), address % geo.segment_bytes / DISK_HOME_BYTES,
		     &page_nr))
		return false;
	while (page_nr >= level_start[level + 1])
		level++;
	first = (page_nr - level_start[level]) * DISK_TREE_FANOUT;

	memset(page, 0, sizeof(*page));
	if (!level) {
		make_leaf(first, page);
		return true;
	}
	first += level_start[level - 1];
	for (u32 i = 0; i < DISK_TREE_FANOUT && first + i < level_start[level]; i++)
		page->pointers[i] = pointer_to(home_address(first + i));
	return true;
}

/* Copies what falls within the page of something that lies @offset bytes from its start. */
static void put_clipped(u8 *page, s64 offset, const void *from, s64 bytes)
{
	s64 first = max(offset, 0), end = min(offset + bytes, DISK_PAGE_BYTES);

	if (first < end)
		memcpy(page + first, (const u8 *)from + (first - offset), end - first);
}

static void put_record(u8 *page, s64 offset, u32 age, u32 row)
{
	u64 block_nr = is_live(age, row) ? mix(row_start[row] + age, UNMIX_B, UNMIX_A) :
					   scramble((u64)age * slots + row) % blocks;
	struct disk_entry entry = {
		.checksum = cpu_to_le32(STANDIN_CHECKSUM),
		.data_checksum = cpu_to_le32(STANDIN_CHECKSUM),
		.descriptor = cpu_to_le64(FIELD_PREP(DISK_ENTRY_GRAIN, block_nr) |
					  FIELD_PREP(DISK_ENTRY_BYTES, record_bytes) |
					  FIELD_PREP(DISK_ENTRY_CODEC, CODEC_LZW)),
		.sequence = cpu_to_le64(1 + is_live(age, row)),
	};

	put_clipped(page, offset, &entry, sizeof(entry));
	for (u32 i = 0; i < geo.grain_bytes / STAMP_SPACING; i++) {
		u64 stamp = stamp_for(block_nr * geo.grain_bytes + i * STAMP_SPACING);

		put_clipped(page, offset + (s64)(sizeof(entry) + i * sizeof(stamp)), &stamp,
			    sizeof(stamp));
	}
}

bool aged_data_page(u64 address, void *page)
{
	u32 age = in_segments(address) ? age_of_segment[segment_of(&geo, address)] : NO_AGE;
	s64 start;

	if (age == NO_AGE)
		return false;
	memset(page, 0, DISK_PAGE_BYTES);
	if (!(address % geo.segment_bytes))
		*(struct disk_frame *)page = (struct disk_frame){
			.magic = cpu_to_le64(DISK_FRAME_MAGIC),
			.checksum = cpu_to_le32(STANDIN_CHECKSUM),
			.address = cpu_to_le64(address),
			.bytes = cpu_to_le32(sizeof(struct disk_frame) + slots * record_bytes),
			.kind = DISK_FRAME_MOVES,
		};

	start = (s64)(address % geo.segment_bytes) - (s64)sizeof(struct disk_frame);
	for (s64 slot = max(start, 0) / record_bytes;
	     slot < slots && slot * record_bytes < start + DISK_PAGE_BYTES; slot++)
		put_record(page, slot * record_bytes - start, age, row_of_slot[slot]);
	return true;
}

/* Pages that are stored */

static u64 generation_at(u32 age)
{
	return 1 + (data_segments - age) / SEGMENTS_PER_CHECKPOINT;
}

/* Fills in a segment's @entry, and adds it to the @summary of its leaf. */
static void describe_segment(u32 nr, struct disk_space_entry *entry, struct disk_pointer *summary)
{
	u32 age = age_of_segment[nr];
	u64 page_nr;

	if (age != NO_AGE) {
		u32 live = live_records(age) * record_bytes;

		entry->state = DISK_SEGMENT_DATA;
		entry->live_bytes = cpu_to_le32(live);
		entry->generation = cpu_to_le64(generation_at(age));
		summary->has |= DISK_HAS_CONTENT;
		summary->best_gain = max(summary->best_gain, (geo.segment_capacity - live) * U8_MAX /
							     geo.segment_capacity);
		return;
	}
	if (nr % DISK_ZONE_SEGMENTS && nr >= plain_segment(extra_map_segments)) {
		summary->has |= DISK_HAS_FREE;
		return;
	}
	entry->state = DISK_SEGMENT_MAP;
	for (u32 pair = nr % DISK_ZONE_SEGMENTS ? 0 : DISK_SPACE_LEVELS; pair < geo.segment_homes;
	     pair++) {
		bool used = page_at(nr, pair, &page_nr);

		entry->homes[pair / 64] |= cpu_to_le64((u64)used << pair % 64);
		summary->has |= used ? DISK_HAS_CONTENT : DISK_HAS_HOME;
	}
}

/* Writes the page of the space map that begins at @segment_nr, and all below it. */
static struct disk_pointer write_space_page(unsigned int level, u64 segment_nr)
{
	struct disk_pointer pointer;
	union disk_page page = { };

	if (segment_nr >= segments)
		return (struct disk_pointer){ };
	pointer = pointer_to(segment_address(&geo, segment_nr) + level * DISK_HOME_BYTES);
	for (u32 i = 0; !level && i < DISK_ZONE_SEGMENTS && segment_nr + i < segments; i++)
		describe_segment(segment_nr + i, &page.segments[i], &pointer);
	for (u64 i = 0; level && i < DISK_TREE_FANOUT; i++) {
		unsigned int shift = DISK_ZONE_SHIFT + (level - 1) * DISK_TREE_SHIFT;
		struct disk_pointer *child = &page.pointers[i];

		*child = write_space_page(level - 1, segment_nr + (i << shift));
		pointer.has |= child->homes ? child->has : DISK_HAS_FREE | DISK_HAS_HOME;
		pointer.best_gain = max(pointer.best_gain, child->best_gain);
	}
	medium_write(le64_to_cpu(pointer.homes), sizeof(page), &page);
	return pointer;
}

static void write_checkpoints(struct disk_checkpoint *cp)
{
	u32 map_segments = zones_in(segments) + extra_map_segments;

	cp->generation = cpu_to_le64(generation_at(0));
	cp->next_sequence = cpu_to_le64(3);
	cp->map_root = pointer_to(home_address(level_start[DISK_MAP_LEVELS - 1]));
	cp->space_root = write_space_page(DISK_SPACE_LEVELS - 1, 0);
	cp->free_homes = cpu_to_le64(zone_homes() + (u64)extra_map_segments * geo.segment_homes -
				     level_start[DISK_MAP_LEVELS]);
	cp->free_segments = cpu_to_le32(segments - map_segments - data_segments);
	cp->map_segments = cpu_to_le32(map_segments);
	cp->usage[CODEC_LZW].grains = cpu_to_le64(blocks);
	cp->usage[CODEC_LZW].bytes = cpu_to_le64(blocks * record_bytes);
	medium_write(DISK_CHECKPOINT_OFFSET, sizeof(*cp), cp);
	medium_write(tail_address(&geo, segments) + DISK_CHECKPOINT_OFFSET, sizeof(*cp), cp);
}

void aged_lay_out(enum ageing ageing)
{
	struct disk_checkpoint cp;
	struct disk_super super;

	medium_read(0, sizeof(super), &super);
	medium_read(DISK_CHECKPOINT_OFFSET, sizeof(cp), &cp);
	sim_check(geometry_init(&geo, le64_to_cpu(super.seed), le32_to_cpu(super.block_bytes),
				le32_to_cpu(super.grain_bytes), le32_to_cpu(super.segment_shift),
				le32_to_cpu(super.max_entries)),
		  "there is no volume to age");

	segments = le64_to_cpu(super.segments);
	blocks = geometry_grains(&geo, le64_to_cpu(cp.logical_sectors));
	block_mask = roundup_pow_of_two(blocks) - 1;
	half_bits = ilog2(blocks) / 2 + 1;
	record_bytes = sizeof(struct disk_entry) + standin_image_bytes(geo.grain_bytes);
	slots = geo.segment_capacity / record_bytes;

	plan_segments(ageing);
	plan_rows();
	write_checkpoints(&cp);
}
