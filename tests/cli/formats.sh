#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# import and export with images that are compressed, or are the disks of virtual machines.
# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

make_raw() {
	truncate -s 8M raw
	text $((2 * MIB)) | dd of=raw bs=4096 seek=3 conv=notrunc status=none
	noise "$MIB" | dd of=raw bs=512 seek=13001 conv=notrunc status=none
}

# holds VOLUME FILE
holds() {
	lzwsetup export "$1" - | cmp - "$2"
}

# convert FORMAT [OPTION]...
convert() {
	qemu-img convert -f raw -O "$@" raw image
}

compressed_is_unpacked() {
	make_raw
	"$1" <raw >image
	lzwsetup import image volume
	holds volume raw
	# Two streams in a row, from a pipe that brings the magic number in two parts.
	{ head -c 1000001 raw | "$1" && tail -c +1000002 raw | "$1"; } >image
	{ head -c 1 image && sleep 0.1 && tail -c +2 image; } |
		lzwsetup import - piped --physical-size 16M
	holds piped raw
}

damaged_compressed_is_refused() {
	make_raw
	"$1" <raw >image
	lzwsetup format volume --physical-size 16M
	head -c -1 image >short
	refused 3 "cannot read short as $1.*cut short" import short volume --force
	spoil image $(($(stat -c %s image) - 5000))
	refused 3 "cannot read image as $1" import image volume --force
	expect_failure 'cut short' lzwsetup import - piped --physical-size 16M < <(cat short)
	[ ! -e piped ]
}

virtual_is_read() {
	make_raw
	convert "$@"
	qemu-img convert -f "$1" -O raw image wanted
	# QEMU would take this name for a protocol.
	mv image 'file:a,b'
	lzwsetup import 'file:a,b' volume
	holds volume wanted
	cmp -n $((8 * MIB)) raw wanted
}

damaged_virtual_is_refused() {
	make_raw
	convert "$@"
	cp image whole
	truncate -s $(($(stat -c %s image) * 2 / 3)) image
	expect_failure 'damaged|cut short' lzwsetup import image volume
	head -c 300 whole >image
	expect_failure 'damaged|cut short' lzwsetup import image volume
	[ ! -e volume ]
}

damaged_cluster_fails_the_import() {
	make_raw
	convert qcow2 -c
	dd if=/dev/zero of=image bs=4096 seek=82 count=8 conv=notrunc status=none
	refused 3 'cannot read image as qcow2' import image volume
}

external_files_need_consent() {
	local image

	make_raw
	qemu-img create -q -f qcow2 -b raw -F raw overlay
	qemu-img convert -O qcow2 -o data_file=data raw split
	qemu-img convert -O vmdk -o subformat=monolithicFlat raw flat.vmdk
	for image in overlay split flat.vmdk; do
		refused 1 "needs the file '.*(raw|data|flat-flat.vmdk)'.*--allow-external" import "$image" volume --force
		lzwsetup import "$image" volume --allow-external
		holds volume raw
		rm volume
	done
	rm raw
	expect_failure 'Could not open|cannot' lzwsetup import overlay volume --allow-external
	[ ! -e volume ]
}

from_overrules_the_magic() {
	make_raw
	convert qcow2
	truncate -s %512 image
	lzwsetup import image volume --from raw
	holds volume image
	refused 3 'cannot read raw as xz' import raw other --from XZ
	refused 1 'cannot be read as vdi' import raw other --from vdi
	refused 2 "did you mean 'qcow2'" import raw other --from qcow
}

what_cannot_be_read_is_named() {
	make_raw
	convert qcow2
	expect_failure 'qcow2 image.*give its path' lzwsetup import - volume --physical-size 16M < <(cat image)
	xz -0 image
	refused 1 'holds a qcow2 file.*unpack it first' import image.xz volume
	qemu-img create -q -f qcow2 --object secret,id=key,data=x \
		-o encrypt.format=aes,encrypt.key-secret=key secret 1M
	refused 1 'is encrypted' import secret volume
	truncate -s 32M filesystem
	mkfs.ext4 -q filesystem
	head -c 20M filesystem | zstd >short
	refused 1 'short was cut short.*ext4' import short volume
}

qcow2_is_written() {
	make_raw
	chmod 600 raw
	lzwsetup import raw volume --logical-size 1T --physical-size 16M
	lzwsetup export volume image --to qcow2
	qemu-img check -f qcow2 image
	qemu-img compare -f raw -F qcow2 raw image
	expect_equal "$(qemu-img info --output=json image | jq '."virtual-size"')" $((1 << 40))
	expect_equal "$(stat -c %a image)" 600
	(($(stat -c %s image) < 4 * MIB))
	refused 1 'exists; use --force' export volume image --to qcow2
	refused 1 'holds the volume itself' export volume volume --to qcow2 --force
	refused 2 'only to a file' export volume - --to qcow2
	refused 2 'writes raw or qcow2' export volume other --to vdi
	expect_match "$(lzwsetup export volume plain.qcow2 2>&1)" 'will be a raw image'
	cmp -n $((8 * MIB)) raw plain.qcow2
}

damage_leaves_no_qcow2() {
	make_raw
	lzwsetup import raw volume
	spoil volume $(($(figure volume .block.address --block 7) + 40))
	refused 3 'is damaged at byte' export volume image --to qcow2
}

for packer in gzip xz zstd; do
	run_test "a raw image in $packer is unpacked, from a file or a pipe" compressed_is_unpacked $packer
	run_test "damaged $packer is refused before the disk is touched" damaged_compressed_is_refused $packer
done
for format in qcow2 'qcow2 -c' vmdk 'vmdk -o subformat=streamOptimized' 'vhdx -o block_size=1M' vpc vdi; do
	read -ra words <<<"$format"
	run_test "an image in $format is read" virtual_is_read "${words[@]}"
	run_test "an image in $format that was cut short is refused" damaged_virtual_is_refused "${words[@]}"
done
run_test "a cluster that does not decompress fails the import" damaged_cluster_fails_the_import
run_test "an image that names another file needs --allow-external" external_files_need_consent
run_test "--from overrules the magic number" from_overrules_the_magic
run_test "an image that cannot be read as it comes is named" what_cannot_be_read_is_named
run_test "export writes a sparse qcow2 file, on request" qcow2_is_written
run_test "an export that meets damage leaves no qcow2 file" damage_leaves_no_qcow2
finish
