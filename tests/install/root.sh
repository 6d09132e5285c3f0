#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# root.sh: print the cache's folder for a Debian 12 system that has systemd, udev, DKMS, a kernel and
# what the build needs, but nothing of dm-lzw. It is made from this machine's apt sources, as root.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../../scripts/lib.sh"

PACKAGES="systemd-sysv udev kmod dmsetup e2fsprogs linux-image-amd64 linux-headers-amd64 dkms git"
PACKAGES+=" initramfs-tools dracut-core nbdkit qemu-utils"
PACKAGES+=" ccache $(awk '{ sub(/#.*/, "") } NF' "$ROOT"/mk/packages/{build,plugin}.* | sort -u | xargs)"

bootstrap() {
	local sources

	sources=$(debian_sources)
	say "making a Debian system in $PWD, once"
	rm -rf --one-file-system tree
	# shellcheck disable=SC2016
	mmdebstrap --mode=unshare --variant=apt --include="$PACKAGES" \
		--dpkgopt=force-unsafe-io \
		--essential-hook='mkdir -p "$1/etc/initramfs-tools/conf.d"' \
		--essential-hook='echo MODULES=list >"$1/etc/initramfs-tools/conf.d/small"' \
		--essential-hook='printf "%s\n" virtio_pci virtio_blk virtio_console ext4 crc32c \
			>"$1/etc/initramfs-tools/modules"' \
		bookworm tree - <<<"$sources"
}

# The tests come on a second disk, so that this image outlasts changes to them.
make_image() {
	local units=tree/etc/systemd/system unit

	ln -sfn "$1" tree
	echo guest >tree/etc/hostname
	echo '/dev/vda / ext4 defaults 0 0' >tree/etc/fstab
	mkdir -p tree/payload $units/multi-user.target.wants $units.conf.d
	printf '[Manager]\nDefaultTimeoutStartSec=600\nDefaultDeviceTimeoutSec=600\n' \
		>$units.conf.d/emulated.conf
	cat >$units/tests.service <<-'END'
		[Unit]
		After=multi-user.target
		[Service]
		Environment=HOME=/root
		ExecStartPre=mount /dev/vdb /payload
		ExecStart=/payload/tests/install/guest.sh
		StandardOutput=file:/dev/ttyS1
	END
	ln -sf ../tests.service $units/multi-user.target.wants
	# They would only take the emulator's time.
	for unit in {apt-daily,apt-daily-upgrade,dpkg-db-backup,e2scrub_all,fstrim}.timer \
		{e2scrub_reap,serial-getty@ttyS0}.service getty.target; do
		ln -sf /dev/null "$units/$unit"
	done
	install -m 644 tree/boot/vmlinuz-* vmlinuz
	install -m 644 tree/boot/initrd.img-* initrd.img
	rm -f root.img
	mke2fs -q -t ext4 -d tree/ root.img 4G
}

debian=$(cached debian "$PACKAGES" bootstrap)
cached debian-image "$(sha256sum <"$ROOT/tests/install/root.sh") $PACKAGES" make_image "$debian/tree"
