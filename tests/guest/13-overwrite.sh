#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The cleaner, under a verifying load.
# guest-slow: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

five_times_over() {
	local room job_bytes live

	new_volume 32 64M
	read_info
	room=${INFO[free_bytes]}
	# At about 1.2 to 1, three such jobs keep a little over 80% of the room live.
	job_bytes=$((room * 33 / 100 / 4096 * 4096))
	"${FIO_VERIFY[@]}" --name=overwrite --numjobs=3 --size="$job_bytes" \
		--offset_increment="$job_bytes" --loops=$((5 * 32 * MIB * 10 / 8 / room + 1)) \
		--buffer_compress_percentage=20
	message checkpoint
	read_info
	live=$((100 * INFO[live_bytes] / room))
	note "$live% live; $((INFO[stored_bytes] / MIB)) MiB stored," \
		"$((INFO[cleaner_written_bytes] / MIB)) MiB moved, on a disk of 32 MiB"
	expect "$live >= 80"
	expect "${INFO[stored_bytes]} >= 5 * 32 * MIB"
	expect_equal "${INFO[no_space_errors]} ${INFO[checksum_errors]}" '0 0'
	close_and_check
}

run_test "fio overwrites the disk five times with 80% of its room live, and verifies" \
	five_times_over
finish
