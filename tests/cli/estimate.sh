#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzwsetup estimate.

# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
PATH=$BUILD/san:$PATH

TEXT=$PWD/COPYING

# uneven MIB: seeded runs of numbers, noise and zeros, of any length and in any order.
uneven() {
	python3 - "$1" <<'END'
import random, sys
random.seed(1)
left = int(sys.argv[1]) << 20
numbers = " ".join(str(random.randrange(10**random.randrange(1, 7))) for _ in range(60000))
while left:
    size = min(left, random.randrange(1, 200000))
    sys.stdout.buffer.write(random.choice((numbers[:size].encode(), random.randbytes(size),
                                           (b"a line of a log\n" * size)[:size], bytes(size))))
    left -= size
END
}

# field FILTER ARGUMENT...: a part of the JSON of an estimate.
field() {
	lzwsetup estimate --json "${@:2}" | jq -r "$1"
}

# expect_near GOT WANT PERCENT
expect_near() {
	jq -en "($1 / $2 - 1 | fabs) <= $3 / 100" || fail "$1 is not within $3% of $2"
}

# like_a_volume FILE CODEC BLOCK_SIZE [DISK_SIZE]
like_a_volume() {
	local options=(--codec "$2" --block-size "$3") estimated real

	estimated=$(field '.results[0].ratio' "$1" "${options[@]}" ${4:+--physical-size "$4"})
	rm -f volume
	lzwsetup import "$1" volume --physical-size "${4:-1G}" "${options[@]}"
	real=$(lzwsetup inspect volume --json | jq .ratio)
	note "$1, $2, $3${4:+, on $4}: estimated $estimated, real $real"
	expect_near "$estimated" "$real" 3
}

# like_a_volume_at_rest FILE [OPTION]...
like_a_volume_at_rest() {
	local estimated real

	estimated=$(field '.results[0].ratio_at_rest' "$1" --codec lzw --block-size 6K "${@:2}")
	rm -f volume
	lzwsetup import "$1" volume --physical-size 1G "${@:2}"
	real=$(lzwsetup inspect volume --json | jq .ratio)
	note "$*: estimated $estimated, real $real"
	expect_near "$estimated" "$real" 3
}

ratio_at_rest() {
	uneven 48 >data
	like_a_volume_at_rest data --at-rest zstd:1
	like_a_volume_at_rest data --format-version 1
	[ ! -e "$CORPUS/bib" ] || {
		cat "$CORPUS"/* >data
		truncate -s %512 data
		like_a_volume_at_rest data --at-rest zstd:9
	}
}

ratio_on_calgary() {
	[ -e "$CORPUS/bib" ] || skip "no Calgary corpus at $CORPUS"
	cat "$CORPUS"/* >data
	truncate -s %512 data
	like_a_volume data lzw 6K
	like_a_volume data lz4 4K
	like_a_volume data zstd:3 64K
}

ratio_on_a_sample() {
	uneven 96 >data
	expect_equal "$(field '.results[0] | .precise and .sampled_bytes < 64 * 1048576' data \
		--codec lz4 --block-size 4K)" true
	like_a_volume data lz4 4K
	like_a_volume data lzw,lz4 6K
}

ratio_on_a_small_disk() {
	uneven 8 >data
	like_a_volume data lzw 6K 16M
	like_a_volume data lz4 64K 64M
}

# scattered COUNT STRIDE_KIB: a sparse file with 4 KiB of numbers at each stride.
scattered() {
	python3 - "$@" <<'END'
import sys
with open("sparse", "wb") as out:
    for i in range(int(sys.argv[1])):
        out.seek(i * int(sys.argv[2]) << 10)
        out.write(" ".join(map(str, range(i * 999, i * 999 + 2000))).encode()[:4096])
END
}

# Each piece of data needs a page of the block map, however little of it the piece uses.
ratio_on_scattered_data() {
	scattered 300 64
	cp --sparse=never sparse dense
	like_a_volume dense lzw 6K
	scattered 300 5000
	like_a_volume sparse lz4 4K
	like_a_volume sparse zstd 64K
	expect_near "$(field '.results[0].ratio_at_scale' sparse --codec lz4 --block-size 4K)" \
		"$(field '.results[0].ratio' sparse --codec lz4 --block-size 4K)" 3
}

ratio_on_little_data() {
	head -c 64K <(seq 100000) >data
	like_a_volume data lzw 6K
}

every_pair_is_tried() {
	expect_equal "$(field '[.results[] | "\(.codec)/\(.block_bytes)"] | join(" ")' "$TEXT" \
		--codec lzw,lz4 --block-size 4k --codec zstd:9 --block-size 64KiB)" \
		"lzw,lz4/4096 zstd:9/4096 lzw,lz4/65536 zstd:9/65536"
	expect_equal "$(field '.results | all(.ratio_at_scale > 1 and .encode_bytes_per_second > 0 and
		.decode_bytes_per_second > 0)' "$TEXT")" true
	expect_match "$(lzwsetup estimate "$TEXT")" 'difflz-overrun +6 KiB +0\.[0-9]{2} +[12]\.[0-9]{2} '
}

the_recommended_command_works() {
	local command

	seq 100000 >data
	lzwsetup estimate data --codec zstd:1 --block-size 8K >report
	read -ra command <<<"$(sed -n 's/^Recommended: //p' report)"
	expect_match "${command[*]}" '^lzwsetup format DEV --codec zstd:1 --block-size 8K --ratio '
	truncate -s 64M DEV
	"${command[@]}"
}

noise_gets_no_promise() {
	head -c 1M /dev/urandom >data
	lzwsetup estimate data >report
	expect_match "$(<report)" 'hardly compresses.*--block-size [0-9]+K$'
}

a_folder_is_its_files() {
	local figures='[.input_bytes, .results[].ratio] | @text'

	mkdir -p folder/b
	seq 30000 >folder/a
	cp "$TEXT" folder/b/$'odd "name"\n'
	touch folder/b/empty
	seq 7 7 9999 >folder/c
	cat folder/a folder/b/* folder/c >whole
	mkfifo folder/pipe
	ln -s . folder/loop
	ln -s nowhere folder/dangling
	expect_equal "$(field "$figures" folder --codec lzw)" "$(field "$figures" whole --codec lzw)"
}

a_sparse_image_is_its_data() {
	local options=(--codec lzw --block-size 6K)

	seq 300000 >data
	truncate -s 1T image || skip "the filesystem has no large sparse files"
	dd if=data of=image bs=1M seek=777777 conv=notrunc status=none
	expect_near "$(field '.results[0].ratio' image "${options[@]}")" \
		"$(field '.results[0].ratio' data "${options[@]}")" 1
	expect_equal "$(field '.input_bytes - .results[0].zero_bytes | . > 1900000 and . < 2100000' \
		image "${options[@]}")" true
}

bad_input_is_refused() {
	mkdir empty
	mkfifo pipe
	head -c 100000 /dev/zero >zeros
	expect_failure 'cannot read absent: No such file' lzwsetup estimate "$TEXT" absent
	expect_failure 'no data' lzwsetup estimate empty
	expect_failure 'only zeros' lzwsetup estimate zeros
	expect_failure 'pipe is not a file' lzwsetup estimate pipe
	expect_failure 'block-size' lzwsetup estimate "$TEXT" --block-size 5K
	expect_failure 'block-size' lzwsetup estimate "$TEXT" --block-size 4194308K
	expect_failure 'physical-size.*16 MiB' lzwsetup estimate "$TEXT" --physical-size 1M
	expect_failure 'physical-size' lzwsetup estimate "$TEXT" --physical-size big
	expect_failure 'unknown codec' lzwsetup estimate "$TEXT" --codec lzw --codec rar
}

run_test "the ratio at rest is within 3% of a volume's, and so is that of format 1" ratio_at_rest
run_test "an estimate of Calgary is within 3% of a volume's ratio" ratio_on_calgary
run_test "an estimate from a sample is within 3% of a volume's ratio" ratio_on_a_sample
run_test "an estimate for a small disk is within 3% of a volume's ratio" ratio_on_a_small_disk
run_test "an estimate of scattered data is within 3% of a volume's ratio" ratio_on_scattered_data
run_test "an estimate of little data is within 3% of a volume's ratio" ratio_on_little_data
run_test "estimate tries each codec at each block size" every_pair_is_tried
run_test "the recommended command formats a volume" the_recommended_command_works
run_test "no more room is promised for noise" noise_gets_no_promise
run_test "a folder is estimated as its files, end to end" a_folder_is_its_files
run_test "the data in a sparse terabyte is found" a_sparse_image_is_its_data
run_test "estimate names a bad path, size or codec" bad_input_is_refused
finish
