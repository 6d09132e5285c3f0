// SPDX-License-Identifier: GPL-2.0
/* Check and repair on a disk that fails, for a while or for good. */
#include "tests/unit/fsck_volume.h"

#define PATIENCE_MS	5000

/* Has two leaves, and a log that must be replayed. */
static void crashed_volume(void)
{
	begin((struct recipe){ .disk_bytes = 2 * SZ_1M + 32 * SEGMENT_BYTES });
	put(0, 12);
	put(300, 12);
	discard(3, 2);
	close_volume();
	open_volume();
	for (u64 nr = 10; nr < 14; nr++) {
		put(nr, 1);
		CHECK_EQ(store_transfer(store, STORE_FLUSH, 0, 0, NULL), 0);
	}
	crash();
}

static u64 record_address(u64 block_nr)
{
	return mapped_address(find_entry(block_nr));
}

static void break_page(u64 address)
{
	memory_disk_heal(&disk);
	disk.bad_address = address;
	disk.bad_reads = U64_MAX;
}

static int give_up_unreadable(void)
{
	return run_with((struct fsck_options){ .mode = FSCK_REPAIR, .give_up_unreadable = true });
}

/* Calls @test with each page of the saved disk that holds anything, and restores it after. */
static void try_every_page(void (*test)(u64 address))
{
	static const u8 zeros[DISK_PAGE_BYTES];

	for (u64 address = 0; address < disk.bytes; address += DISK_PAGE_BYTES) {
		if (!memcmp(disk.data + address, zeros, DISK_PAGE_BYTES))
			continue;
		test(address);
		if (!disk_is_as_saved())
			restore();
	}
}

static void expect_fault_to_pass(u64 address)
{
	for (unsigned int outage = 0; outage < 2; outage++) {
		break_page(address);
		disk.bad_is_outage = outage;
		disk.heals_at_ms = PATIENCE_MS;
		CHECK_EQ(give_up_unreadable(), CLEAN);
		CHECK_EQ(report.unreadable_bytes, 0);
	}
}

static void a_fault_of_five_seconds_at_any_page_is_waited_out(void)
{
	crashed_volume();
	save();
	try_every_page(expect_fault_to_pass);
}

static unsigned int refusals, repairs;

static void expect_no_loss(u64 address)
{
	int r;

	break_page(address);
	r = run(FSCK_REPAIR, true);
	if (r < 0) {
		CHECK_EQ(r, -EIO);
		CHECK(report.needs_consent && strstr(why.text, "nothing was written"));
		CHECK_EQ(disk.writes, 0);
		refusals++;
		return;
	}
	memory_disk_heal(&disk);
	CHECK(!(r & UNCORRECTED));
	CHECK_EQ(compare(), 0);
	CHECK(!report.accepted_blocks && !strcmp(report.identity.label, "kept"));
	repairs += r == CORRECTED;
}

static void no_unreadable_page_makes_a_repair_lose_anything_unasked(void)
{
	crashed_volume();
	for (unsigned int damaged = 0; damaged < 2; damaged++) {
		if (damaged)
			wipe(page_address(TREE_MAP, 0, 1), DISK_PAGE_BYTES);
		save();
		refusals = 0;
		repairs = 0;
		try_every_page(expect_no_loss);
		CHECK(refusals && repairs);
	}
}

static void a_bad_sector_is_told_from_damage(void)
{
	crashed_volume();
	disk.data[record_address(311) + 40] ^= 1;
	break_page(record_address(0));
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK_EQ(report.unreadable_bytes, DISK_PAGE_BYTES);
	array_for_each(problem, &report.problems)
		CHECK(strstr(problem->text,
			     strstr(problem->text, "block 311,") ? "is damaged" : "cannot be read"));
	CHECK(reported("block 0,") && reported("block 311,"));
}

static void a_bad_sector_that_is_given_up_costs_only_the_records_on_it(void)
{
	u64 listed;
	u32 lost;

	crashed_volume();
	break_page(record_address(0));
	CHECK_EQ(run(FSCK_DRY_RUN, false), UNCORRECTED);
	CHECK(report.needs_consent);
	listed = report.harmed_bytes[FSCK_LOST];

	CHECK_EQ(give_up_unreadable(), CORRECTED | UNCORRECTED);
	lost = compare();
	CHECK(lost >= 1 && lost <= 8);
	CHECK_EQ(lost * SZ_4K, listed);
}

static void only_the_first_bad_sector_is_waited_for(void)
{
	crashed_volume();
	break_page(record_address(0));
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK(disk.paused_ms >= PATIENCE_MS && disk.paused_ms < PATIENCE_MS + 500);
}

static void a_disk_that_stops_answering_is_never_given_up(void)
{
	crashed_volume();
	save();
	for (u64 failures = 1; failures < 40; failures++) {
		int r;

		break_page(record_address(0));
		disk.bad_reads = failures;
		disk.bad_is_outage = true;
		r = give_up_unreadable();
		CHECK(r == CLEAN || r == -EIO);
		CHECK(disk_is_as_saved());
	}
	CHECK(strstr(why.text, "does not answer"));
}

/* Something else may have its signature there. */
static void a_head_that_cannot_be_read_is_not_overwritten_unasked(void)
{
	static const u64 pages[] = { 0, DISK_CHECKPOINT_OFFSET, SZ_64K };

	crashed_volume();
	save();
	for (unsigned int i = 0; i < ARRAY_SIZE(pages); i++) {
		restore();
		if (pages[i] == SZ_64K)
			wipe(0, DISK_PAGE_BYTES);
		break_page(pages[i]);
		CHECK_EQ(run(FSCK_REPAIR, false), -EIO);
		CHECK_EQ(disk.writes, 0);
		CHECK_EQ(give_up_unreadable(), CORRECTED);
		CHECK(disk_is_as_saved());
	}
}

static void a_disk_that_cannot_be_read_is_not_said_to_hold_no_volume(void)
{
	crashed_volume();
	wipe(0, disk.bytes);
	CHECK_EQ(run(FSCK_CHECK, false), -ENODATA);
	break_page(0);
	CHECK_EQ(run(FSCK_CHECK, false), -EIO);
}

/* A repair reads each leaf three times, and must not write an empty one in its place. */
static void a_map_page_that_goes_bad_during_a_repair_ends_it(void)
{
	crashed_volume();
	wipe(page_address(TREE_SPACE, 0, 0), DISK_PAGE_BYTES);
	save();
	for (u64 good = 1; good <= 2; good++) {
		restore();
		break_page(page_address(TREE_MAP, 0, 1));
		disk.good_reads = good;
		CHECK_EQ(give_up_unreadable(), -EIO);
		CHECK(strstr(why.text, "was good"));
		memory_disk_heal(&disk);
		CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
		CHECK_EQ(compare(), 0);
	}
}

static void wrong_bytes_that_come_only_once_are_no_damage(void)
{
	begin((struct recipe){ });
	put(256, 200);
	close_volume();
	for (unsigned int record = 0; record < 2; record++) {
		break_page(record ? record_address(300) + 40 : page_address(TREE_MAP, 0, 1));
		disk.bad_reads = 1;
		disk.bad_is_silent = true;
		CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
		CHECK_EQ(disk.bad_reads, 0);
	}
}

static void another_hosts_volume_is_not_repaired_even_without_its_head(void)
{
	struct fsck_options options = { .mode = FSCK_REPAIR, .host_name = "here" };

	crashed_volume();
	strcpy(vol.host, "there");
	reseal(TREE_MAP, 0);
	wipe(0, DISK_END_BYTES);
	save();
	CHECK_EQ(run_with(options), -EBUSY);
	CHECK(strstr(why.text, "'there'") && disk_is_as_saved());
	options.host_name = "there";
	CHECK_EQ(run_with(options), CORRECTED);
}

int main(void)
{
	RUN(a_fault_of_five_seconds_at_any_page_is_waited_out);
	RUN(no_unreadable_page_makes_a_repair_lose_anything_unasked);
	RUN(a_bad_sector_is_told_from_damage);
	RUN(a_bad_sector_that_is_given_up_costs_only_the_records_on_it);
	RUN(only_the_first_bad_sector_is_waited_for);
	RUN(a_disk_that_stops_answering_is_never_given_up);
	RUN(a_head_that_cannot_be_read_is_not_overwritten_unasked);
	RUN(a_disk_that_cannot_be_read_is_not_said_to_hold_no_volume);
	RUN(a_map_page_that_goes_bad_during_a_repair_ends_it);
	RUN(wrong_bytes_that_come_only_once_are_no_damage);
	RUN(another_hosts_volume_is_not_repaired_even_without_its_head);
	return test_status();
}
