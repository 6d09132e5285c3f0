#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Records a release: its interface, and volumes that its module wrote. Run it in a guest of that
# release's build, and add what it leaves in $RESULTS as a new folder here:
#   BUILD=/path/to/its/build qemu/run.sh --disk 1G --results DIR -- $PWD/tests/released/record.sh
set -euo pipefail

VOLUME=/dev/mapper/volume
"$(dirname "$0")/interface.sh" >"$RESULTS/interface.txt"

# put FIRST_SECTOR SECTORS MARK: each sector differs, and the image still packs small.
put() {
	seq -f "$3%0510.0f" "$1" $(($1 + $2 - 1)) |
		dd of=$VOLUME bs=64K seek=$(($1 * 512)) iflag=fullblock oflag=direct,seek_bytes status=none
}

# begin FORMAT_OPTION...
begin() {
	blkdiscard -f /dev/vda 2>/dev/null
	dmsetup create disk --table '0 49152 linear /dev/vda 0'
	lzwsetup format /dev/mapper/disk --force "$@" >/dev/null
	lzwsetup open /dev/mapper/disk volume
}

# keep NAME: the disk as it is now, and the sum of what the volume holds.
keep() {
	echo "$sum $1" >>"$RESULTS/sums.txt"
	dd if=/dev/vda bs=1M count=24 iflag=direct status=none | zstd -q -12 >"$RESULTS/$1.img.zst"
}

take_sum() {
	sum=$(dd if=$VOLUME bs=1M iflag=direct status=none | sha256sum | cut -d ' ' -f 1)
}

# end NAME
end() {
	take_sum
	lzwsetup close volume
	keep "$1"
	dmsetup remove disk
}

begin --label clean
put 0 6000 a
put 1001 7 b
blkdiscard -f -o 1M -l 100K $VOLUME 2>/dev/null
end clean

begin --logical-size 32M
put 0 6000 a
dmsetup message volume 0 checkpoint
take_sum
# The last writes restore what the sum was taken of. Only the log has them when the disk stops.
put 100 3000 b
dmsetup message volume 0 checkpoint
put 100 3000 a
sync $VOLUME
dmsetup suspend --nolockfs disk
keep crashed
dmsetup resume disk
lzwsetup close volume
dmsetup remove disk

begin --logical-size 64M --codec none
put 0 60000 a 2>/dev/null || lzwsetup reserve volume --release >/dev/null
put 100000 4000 b 2>/dev/null || dmsetup status volume | grep -q ' full '
end full

begin --logical-size 8M --codec none
lzwsetup resize volume --physical-size 16M >/dev/null
put 0 16384 a
lzwsetup resize volume --physical-size max --logical-size 20M >/dev/null
put 16384 16384 b
blkdiscard -f -o 2M -l 10M $VOLUME 2>/dev/null
lzwsetup resize volume --physical-size 17M --logical-size 15M --force >/dev/null
end resized

begin
sector=0
for codec in lzw lz4 zstd lz1 difflz difflz-overrun none; do
	lzwsetup set volume --codec $codec >/dev/null
	put $sector 1000 a
	sync $VOLUME
	[ $codec != lz4 ] || lzwsetup recompress volume --codec lzw,zstd:9 --wait >/dev/null
	sector=$((sector + 996))
done
end mixed
