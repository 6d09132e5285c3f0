#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The guest's side of root-volume.sh. Its root is a volume that is set to take the size it earns.

# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

export PATH=/usr/lib/ccache:/usr/sbin:/usr/bin:/sbin:/bin CCACHE_DIR=/payload/ccache
export LC_ALL=C.UTF-8 DEBIAN_FRONTEND=noninteractive

# What docs/administration.md tells an administrator to do.
prepare() {
	local release

	set -exo pipefail
	release=$(ls /lib/modules)
	echo RESUME=none >/etc/initramfs-tools/conf.d/resume
	dpkg -i /payload/*.deb
	[[ $(lsinitramfs "/boot/initrd.img-$release") != *dm-lzw* ]]

	echo 'system LABEL=system initramfs,cache-size=4M' >>/etc/lzwtab
	echo '/dev/mapper/system / ext4 discard 0 1' >/etc/fstab
	update-initramfs -u -k "$release"
	dracut --no-hostonly --drivers 'virtio_pci virtio_blk ext4 crc32c_generic' /boot/dracut.img "$release"
	sed -i '/^ExecStartPre/d; s/guest\.sh/guest-root.sh/' /etc/systemd/system/tests.service
}

# logged UNIT REGEX
logged() {
	journalctl -b -o cat -u "$1" | grep -E "$2"
}

root_is_a_volume() {
	expect_match "$(dmsetup table "$(findmnt -no SOURCE /)")" ' lzw .*cache_kib 4096'
	expect_match "$(findmnt -no OPTIONS /)" ^rw
	expect_equal "$(systemctl list-units --failed --no-legend)" ""
}

root_has_grown() {
	eventually logged lzwsetup-autogrow 'system has grown to .*filesystem too'
	(($(df --output=size -BM / | tail -n 1 | tr -dc 0-9) > 1600))
}

image_grows_at_the_event() {
	lzwsetup format /run/image --physical-size 16M --logical-size 1G --low-water 50 \
		--auto-grow disk --grow-step 16M --grow-limit 32M
	lzwsetup open /run/image my-data
	head -c 4M /dev/urandom >noise
	cat noise noise | dd of=/dev/mapper/my-data bs=1M iflag=fullblock conv=fsync
	eventually logged lzwsetup-autogrow 'my-data now spans 32 MiB'
	head -c 10M /dev/urandom | dd of=/dev/mapper/my-data bs=1M seek=8 iflag=fullblock conv=fsync
	eventually logged lzwsetup-autogrow 'has reached its limit'
}

# timer_fires VERB REGEX: only its period is changed.
timer_fires() {
	local unit=lzwsetup-$1@my\\x2ddata

	mkdir "/run/systemd/system/$unit.timer.d"
	printf '[Timer]\nOnActiveSec=1\nAccuracySec=1\nRandomizedDelaySec=0\n' \
		>"/run/systemd/system/$unit.timer.d/soon.conf"
	systemctl enable --now "$unit.timer"
	eventually logged "$unit.service" "$2"
	expect_equal "$(systemctl show -P IOSchedulingClass "$unit.service")" 3
	systemctl disable --now "$unit.timer"
}

# With no privilege, and nothing of the checkout.
volume_is_served() {
	chmod 777 . ..
	setpriv --reuid=65534 --regid=65534 --clear-groups bash -exc '
		head -c 1M /bin/bash >raw
		qemu-img convert -O qcow2 raw image
		lzwsetup import image volume
		lzwsetup serve volume --socket socket &
		until [ -S socket ]; do sleep 1; kill -0 $!; done
		qemu-img compare -f raw -F raw raw "nbd+unix:///?socket=socket"
		kill $!
		wait $!'
}

if [ "${1-}" = prepare ]; then
	prepare
	exit
fi

maker=$(sed 's/.*test=\([^ ]*\).*/\1/; q' /proc/cmdline)
run_test "$maker: systemd boots from a volume" root_is_a_volume
if [ "$maker" = initramfs-tools ]; then
	run_test "the root filesystem has grown by what it has earned" root_has_grown
	run_test "the service extends an image file, and logs when it cannot" image_grows_at_the_event
	run_test "the timer scrubs a volume, at idle priority" timer_fires scrub 'done; .* 0 errors'
	run_test "the timer deduplicates a volume, at idle priority" timer_fires dedup 'Shared 4 MiB'
	run_test "a user imports qcow2 and serves it, with the installed plugin" volume_is_served
	# With no sync: the shutdown must see to that.
	cp /bin/bash /root/written
else
	run_test "what was written just before the last shutdown is there" cmp /bin/bash /root/written
fi
[ "$TEST_FAILURES" = 0 ] || journalctl -b --no-pager >/dev/console
note 'done'
systemctl poweroff
