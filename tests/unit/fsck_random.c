// SPDX-License-Identifier: GPL-2.0
/*
 * Repairs that are cut short at each write, and repairs of random damage to
 * volumes with random histories. $FSCK_ROUNDS and $FSCK_SEED set the latter's.
 */
#include <stdio.h>

#include "tests/unit/fsck_volume.h"

enum injury {
	DAMAGE_HEAD,
	DAMAGE_LEAF,
	DAMAGE_LEAF_SECTOR,
	DAMAGE_SHARED_LEAF,
	DAMAGE_PARENT,
	DAMAGE_SPACE_PAGE,
	DAMAGE_CHECKPOINTS,
	DAMAGE_BOTH_ENDS,
	DAMAGE_FIRST_SEGMENT,
	DAMAGE_RECORD_BIT,
	DAMAGE_DATA_PAGES,
	DAMAGE_DATA_SEGMENT,
	DAMAGES
};

static const char *const damage_names[DAMAGES] = {
	"head", "leaf", "sector of a leaf", "page of shared grains", "page above the leaves",
	"page of the space map", "both checkpoints", "both ends", "first segment", "bit of a record",
	"pages of data", "segment of data",
};

/* Wiped, or with no bytes one bit flipped. */
struct wound {
	u64 address;
	u64 bytes;
};

static u64 roll(u64 sides)
{
	return test_random(&dice) % sides;
}

/* Not one in the log's open segments: damage to the log's very end looks like a power cut. */
static u64 some_record(void)
{
	for (;;) {
		u64 block_nr = roll(BLOCKS);
		const struct disk_map_entry *mapped = find_entry(block_nr);
		u64 address;

		if (mapped_is_link(mapped) && roll(2))
			mapped = find_entry(link_target(mapped, block_nr));
		address = mapped_address(mapped);
		if (address && segment_of(&vol.geo, address) != vol.log_segments[0])
			return address + roll(mapped_bytes(mapped));
	}
}

/* A leaf of shared grains, or a page above it. */
static u64 some_shared_page(void)
{
	unsigned int level = roll(2) ? 0 : roll(4);
	const struct disk_map_entry *mapped;
	u64 block_nr;

	do {
		block_nr = roll(BLOCKS);
		mapped = find_entry(block_nr);
	} while (!mapped_is_link(mapped));
	return page_address(TREE_MAP, level,
			    map_leaf(link_target(mapped, block_nr)) >> (level * DISK_TREE_SHIFT));
}

static struct wound aim(enum injury kind, struct wound *second)
{
	u64 address;

	switch (kind) {
	case DAMAGE_HEAD:
		return (struct wound){ 0, SZ_1M };
	case DAMAGE_LEAF:
		return (struct wound){ page_address(TREE_MAP, 0, roll(LEAVES)), SZ_4K };
	case DAMAGE_LEAF_SECTOR:
		return (struct wound){ page_address(TREE_MAP, 0, roll(LEAVES)) + roll(8) * 512, 512 };
	case DAMAGE_SHARED_LEAF:
		if (!vol.usage.shared_grains)
			return aim(DAMAGE_HEAD, second);
		return (struct wound){ some_shared_page(), SZ_4K };
	case DAMAGE_PARENT:
		return (struct wound){ page_address(TREE_MAP, 1 + roll(4), 0), SZ_4K };
	case DAMAGE_SPACE_PAGE:
		return (struct wound){ page_address(TREE_SPACE, roll(4), 0), SZ_4K };
	case DAMAGE_CHECKPOINTS:
		*second = (struct wound){ tail() + DISK_CHECKPOINT_OFFSET, SZ_4K };
		return (struct wound){ DISK_CHECKPOINT_OFFSET, SZ_4K };
	case DAMAGE_BOTH_ENDS:
		*second = (struct wound){ tail(), 2 * SZ_4K };
		return (struct wound){ 0, 2 * SZ_4K };
	case DAMAGE_FIRST_SEGMENT:
		return (struct wound){ DISK_END_BYTES, SEGMENT_BYTES };
	case DAMAGE_RECORD_BIT:
		return (struct wound){ some_record(), 0 };
	case DAMAGE_DATA_PAGES:
		address = round_down(some_record(), 2 * SZ_4K);
		return (struct wound){ address, 2 * SZ_4K };
	default:
		return (struct wound){ round_down(some_record(), SEGMENT_BYTES), SEGMENT_BYTES };
	}
}

/* Does each kind whose bit is in @damages. */
static void inflict(unsigned int damages)
{
	struct wound wounds[2 * DAMAGES] = { };

	for (enum injury damage = 0; damage < DAMAGES; damage++)
		if (damages & BIT(damage))
			wounds[damage] = aim(damage, &wounds[DAMAGES + damage]);
	for (unsigned int i = 0; i < ARRAY_SIZE(wounds); i++) {
		if (wounds[i].bytes)
			wipe(wounds[i].address, wounds[i].bytes);
		else if (wounds[i].address)
			disk.data[wounds[i].address] ^= BIT(roll(8));
	}
}

/* Each page that was not flushed is there or not. */
static void lose_unflushed(const u8 *durable)
{
	for (u64 at = 0; at < disk.bytes; at += SZ_4K)
		if (roll(2))
			memcpy(disk.data + at, durable + at, SZ_4K);
}

static void interrupt_everywhere(unsigned int damages)
{
	static u8 *durable;
	u64 writes, unmapped;
	u32 failing;

	durable = durable ?: malloc(DISK_ROOM);
	begin((struct recipe){ .disk_bytes = 2 * SZ_1M + 40 * SEGMENT_BYTES, .seed = damages });
	for (u64 leaf = 0; leaf < LEAVES; leaf++)
		put(leaf * STORE_MAP_PAGE_GRAINS + 64, 40);
	churn(1500);
	checkpoint();
	churn(20);
	crash();
	inflict(damages);
	save();
	memory_disk_heal(&disk);
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	unmapped = report.harmed_bytes[FSCK_UNMAPPED];
	CHECK(run(FSCK_REPAIR, false) & CORRECTED);
	writes = disk.writes;
	failing = compare();

	for (u64 cut = 1; cut <= writes; cut++) {
		restore();
		disk.cut_at = cut;
		disk.durable = memcpy(durable, disk.data, disk.bytes);
		CHECK_EQ(run(FSCK_REPAIR, false), -EIO);
		lose_unflushed(durable);
		memory_disk_heal(&disk);

		/* A second repair might rebuild a page that the first has spoiled, and so hide it. */
		CHECK(run(FSCK_CHECK, false) >= 0);
		CHECK(report.harmed_bytes[FSCK_UNMAPPED] <= unmapped);
		CHECK(run(FSCK_REPAIR, false) >= 0);
		CHECK(!report.may_be_stale);
		CHECK_EQ(compare(), failing);
		CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
	}

	/* Cut at the space map's root, the volume is not to be written. */
	restore();
	disk.cut_at = writes - 2;
	CHECK_EQ(run(FSCK_REPAIR, false), -EIO);
	memory_disk_heal(&disk);
	open_volume();
	memset(durable, 1, SZ_4K);
	CHECK(store_transfer(store, STORE_WRITE, 0, 8, durable) ||
	      store_transfer(store, STORE_FLUSH, 0, 0, NULL));
	CHECK_EQ(runtime_mode(&store->rt), STORE_DEGRADED);
}

static void a_repair_can_be_cut_short_at_any_write_and_gives_the_same(void)
{
	interrupt_everywhere(BIT(DAMAGE_HEAD) | BIT(DAMAGE_LEAF) | BIT(DAMAGE_RECORD_BIT));
	interrupt_everywhere(BIT(DAMAGE_PARENT));
	interrupt_everywhere(BIT(DAMAGE_SPACE_PAGE));
	interrupt_everywhere(BIT(DAMAGE_BOTH_ENDS));
	interrupt_everywhere(BIT(DAMAGE_FIRST_SEGMENT));
}

static u64 from_environment(const char *name, u64 otherwise)
{
	return getenv(name) ? strtoull(getenv(name), NULL, 0) : otherwise;
}

struct tally {
	u32 rounds;
	u32 whole;	/* in which every block came back */
	u64 failing;
};

static void make_history(u64 seed)
{
	bool packs = seed & 8;

	begin_aged((struct recipe){
		.seed = seed,
		.raw = !packs && (seed & 1),
		.trims = seed & 2,
		.block_bytes = !packs && (seed & 5) == 4 ? 6144 : 0,
		.packs = packs,
		.shares = packs && (seed & 4),
	});
	for (u64 lives = roll(3); lives; lives--) {
		churn(roll(300));
		crash();
		open_volume();
	}
	churn(roll(600));
	if (roll(2))
		crash();
	else
		close_volume();
}

/* Returns how many blocks with data cannot be read, once the doubted ones are accepted. */
static u32 accept_and_trim(void)
{
	CHECK(run(FSCK_REPAIR, true) >= 0);
	open_volume();
	trim();
	close_volume();
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
	return compare();
}

static void no_damage_makes_a_repair_give_wrong_data_in_silence(void)
{
	u64 first = from_environment("FSCK_SEED", 0), rounds = from_environment("FSCK_ROUNDS", 32);
	struct tally tallies[3][DAMAGES] = { }, *tally;
	static const char *const kinds[] = { "format 1", "format 2", "with sharing" };
	u64 lost_when_accepted = 0;

	for (u64 seed = first; seed < first + rounds; seed++) {
		enum injury damage;
		unsigned int damages;
		u32 failing;
		bool crashed, stale;

		make_history(seed);
		crashed = vol.open;
		damage = roll(DAMAGES);
		damages = BIT(damage);
		while (roll(2))
			damages |= BIT(roll(DAMAGES));
		if (getenv("FSCK_ROUNDS"))
			fprintf(stderr, "seed %llu, damages %#x\n", seed, damages);
		inflict(damages);

		CHECK(run(FSCK_REPAIR, false) >= 0);
		stale = report.may_be_stale;
		failing = expect_repaired();
		if (damages != BIT(damage))
			continue;
		/* Sharing that was not committed may have written over the older of the two space maps. */
		if (stale && crashed && vol.shared_leaves &&
		    (damage == DAMAGE_CHECKPOINTS || damage == DAMAGE_BOTH_ENDS))
			continue;
		CHECK(!stale);
		tally = &tallies[volume_packs(&vol) + !!vol.shared_leaves][damage];
		tally->rounds++;
		tally->whole += !failing;
		tally->failing += failing;
		if (damage == DAMAGE_FIRST_SEGMENT)
			lost_when_accepted += accept_and_trim();
	}

	for (unsigned int i = 0; getenv("FSCK_ROUNDS") && i < 3 * DAMAGES; i++) {
		tally = &tallies[i / DAMAGES][i % DAMAGES];
		printf("# %s, %s: all came back in %u of %u rounds; %.1f%% of blocks did not\n",
		       kinds[i / DAMAGES], damage_names[i % DAMAGES], tally->whole, tally->rounds,
		       100.0 * tally->failing / BLOCKS / max(tally->rounds, 1U));
	}
	if (getenv("FSCK_ROUNDS"))
		printf("# first segment, accepted: %llu blocks with data did not come back\n",
		       lost_when_accepted);
}

int main(void)
{
	RUN(a_repair_can_be_cut_short_at_any_write_and_gives_the_same);
	RUN(no_damage_makes_a_repair_give_wrong_data_in_silence);
	return test_status();
}
