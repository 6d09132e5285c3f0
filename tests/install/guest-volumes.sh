# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The volumes of guest.sh, and what must hold of them however dm-lzw was installed:
#   data    found by UUID; its filesystem has the same label as the volume
#   o-d.d   found by a label that unit files could take for syntax; fstab has a UUID
#   image   a file on "data", under such a path
#   vault   on a disk from crypttab
#   later   a read-only image with noauto

UUID=0b9f5c1e-6a52-4f0d-9c4b-2f6f3d7a8e10
FS_UUID=5d1c7a40-93be-4c11-8f0a-6e2b9d47c3aa
# shellcheck disable=SC2016
LABEL='a "b" %n $HOME \é;'
# shellcheck disable=SC2016
IMAGE=/srv/data/$'100%i \'x\'\n$y'/'"i" ${z}.img'
MOUNTS=(/srv/{data,odd,image,vault})

# octal TEXT: as a field of lzwtab.
octal() {
	printf %s "$1" | od -An -v -to1 | tr -d '\n' | tr ' ' '\134'
}

write_tables() {
	{
		printf '\xef\xbb\xbf# As Windows saves it\r\n\r\n'
		printf 'data\tUUID=%s\tcache-size=2M\r\n' "${UUID^^}"
		printf 'broken /dev/vdz nofial\r\n'
		printf "o-d.d LABEL='%s'\r\n" "$LABEL"
		printf 'absent LABEL=absent nofail,x-systemd.device-timeout=1s\r\n'
		printf 'image %s\r\n' "$(octal "$IMAGE")"
		printf 'later /root/later.img noauto,read-only\r\n'
		printf 'vault /dev/mapper/secret'
	} >/etc/lzwtab
	echo 'secret /dev/vde /root/key plain,cipher=aes-xts-plain64,size=256' >/etc/crypttab
	cat >>/etc/fstab <<-END
		LABEL=data /srv/data ext4 discard 0 2
		UUID=$FS_UUID /srv/odd ext4 defaults 0 2
		/dev/mapper/image /srv/image ext4 defaults 0 2
		/dev/mapper/vault /srv/vault ext4 defaults 0 2
	END
	systemctl daemon-reload
}

retire_volumes() {
	systemctl stop 'lzwsetup@*'
	systemctl stop systemd-cryptsetup@secret
	expect_equal "$(dmsetup ls)" "No devices found"
	modprobe -r dm-lzw
	sed -i '\| /srv/|d' /etc/fstab
	rm /etc/crypttab
}

disks_are_recognised() {
	udevadm settle
	expect_equal "$(lsblk -dnro FSTYPE,LABEL,UUID /dev/vdc)" "lzw data $UUID"
	expect_equal "$(printf %b "$(lsblk -dnro LABEL /dev/vdd)")" "$LABEL"
	expect_equal "$(realpath /dev/disk/by-uuid/$UUID /dev/disk/by-id/lzw-{uuid-$UUID,label-data})" \
		$'/dev/vdc\n/dev/vdc\n/dev/vdc'
	expect_equal "$(lsblk -dnro FSTYPE /dev/vdb)" ext4
}

format_volumes() {
	lzwsetup format /dev/vdc --uuid $UUID --label data
	lzwsetup format /dev/vdd --label "$LABEL"
	lzwsetup format /root/later.img --physical-size 32M
	# udev hears of the close a moment after it.
	timeout 120 sh -c 'until ls /dev/disk/by-id/lzw-label-a*; do sleep 1; done'
	disks_are_recognised
}

fill_volumes() {
	local mount

	head -c 32 /dev/urandom >/root/key
	chmod 600 /root/key
	write_tables
	systemctl start lzwsetup@data 'lzwsetup@o\x2dd.d'
	mkfs.ext4 -q -L data /dev/mapper/data
	mkfs.ext4 -q -U $FS_UUID /dev/mapper/o-d.d
	systemctl start srv-data.mount systemd-cryptsetup@secret
	mkdir "${IMAGE%/*}"
	lzwsetup format "$IMAGE" --physical-size 64M --logical-size 96M
	lzwsetup format /dev/mapper/secret --label vault
	systemctl start lzwsetup@image lzwsetup@vault
	mkfs.ext4 -q /dev/mapper/image
	mkfs.ext4 -q /dev/mapper/vault
	systemctl start "${MOUNTS[@]}"
	for mount in "${MOUNTS[@]}"; do
		mountpoint "$mount"
		cp -r /usr/include/linux/netfilter /usr/bin/bash "$mount"
	done
}

unit_stops() {
	systemctl stop lzwsetup@vault
	[ ! -e /dev/mapper/vault ]
	expect_equal "$(findmnt /srv/vault)" ""
	systemctl start /srv/vault
	cmp /usr/bin/bash /srv/vault/bash
}

hand_opened_mounts() {
	systemctl stop lzwsetup@vault
	lzwsetup open LABEL=vault vault
	systemctl start /srv/vault
	systemctl stop /srv/vault
	lzwsetup close vault
	systemctl start /srv/vault
}

files_are_back() {
	local mount

	for mount in "${MOUNTS[@]}"; do
		expect_match "$(dmsetup table "$(findmnt -no SOURCE "$mount")")" ' lzw '
		diff -r /usr/include/linux/netfilter "$mount/netfilter"
		cmp /usr/bin/bash "$mount/bash"
	done
	expect_match "$(lsblk -nro NAME,FSTYPE,MOUNTPOINT /dev/vdc)" 'data ext4 /srv/data'
	note "$(lsblk -f /dev/vd[c-e])"
}

shutdown_was_orderly() {
	local log step

	log=$(journalctl -b -1 -o cat --since "@$(</payload/rebooted)" _PID=1)
	for step in 'srv-image.mount.*lzwsetup@image.*srv-data.mount.*lzwsetup@data' \
		'srv-odd.mount.*lzwsetup@o' 'srv-vault.mount.*lzwsetup@vault.*cryptsetup@secret'; do
		expect_match "$(grep 'Deactivated successfully' <<<"$log")" "$step"
	done
}

bad_line_is_named() {
	expect_match "$(journalctl -b -p warning -o cat)" "/etc/lzwtab:4: .*did you mean 'nofail'"
}

options_hold() {
	expect_match "$(dmsetup table data)" 'cache_kib 2048'
	[ ! -e /dev/mapper/later ]
	systemctl start dev-mapper-later.device
	expect_equal "$(blockdev --getro /dev/mapper/later)" 1
	systemctl stop lzwsetup@later
	expect_equal "$(losetup -j /root/later.img)" ""
}

health_warnings() {
	journalctl --sync
	journalctl -b -q -p warning -o cat -t lzwsetup | sed -n '/ on space/p'
}

# Only the timer's period is changed: it is the timer that starts the check.
timer_warns() {
	systemctl is-active lzwsetup-health.timer
	systemctl start lzwsetup-health
	expect_equal "$(health_warnings)" ""

	lzwsetup set image --low-water 50
	head -c 28M /dev/urandom >/srv/image/noise
	sync
	mkdir /run/systemd/system/lzwsetup-health.timer.d
	printf '[Timer]\nOnActiveSec=1\nAccuracySec=1\n' \
		>/run/systemd/system/lzwsetup-health.timer.d/soon.conf
	systemctl daemon-reload
	systemctl restart lzwsetup-health.timer
	timeout 120 sh -c 'until systemctl is-failed lzwsetup-health; do sleep 2; done'
	expect_match "$(health_warnings)" '^image is low on space'
	expect_match "$(lzwsetup health --json || echo "status $?")" '"low".*status 1'
	lzwsetup health data

	rm /srv/image/noise
	sync
	fstrim /srv/image
	lzwsetup set image --low-water 10
	systemctl start lzwsetup-health
}

# LVM sets these flags on its hidden devices, and on those that it is still setting up.
flagged_disks_are_not_read() {
	local flag

	lzwsetup format /root/flagged.img --physical-size 16M --label flagged
	for flag in DISABLE_DISK_RULES DISABLE_OTHER_RULES; do
		echo "ENV{DM_NAME}==\"flagged\", ENV{DM_UDEV_${flag}_FLAG}=\"1\"" \
			>/etc/udev/rules.d/56-flagged.rules
		udevadm control --reload
		dmsetup create flagged --table "0 32768 linear $(losetup -f --show /root/flagged.img) 0"
		udevadm settle
		expect_equal "$(udevadm info -q property --property ID_FS_TYPE --value /dev/mapper/flagged)" ""
		rm /etc/udev/rules.d/56-flagged.rules
		udevadm control --reload
		# The flags last until device-mapper itself raises an event.
		dmsetup suspend flagged
		dmsetup resume flagged
		udevadm settle
		expect_equal "$(udevadm info -q property --property ID_FS_USAGE --value /dev/mapper/flagged)" other
		dmsetup remove --retry flagged
		losetup -d "$(losetup -nO NAME -j /root/flagged.img)"
		udevadm settle
	done
}

suspended_disk_keeps_names() {
	local link

	dmsetup suspend secret
	udevadm trigger --settle /dev/mapper/secret
	link=$(realpath /dev/disk/by-id/lzw-label-vault)
	dmsetup resume secret
	expect_equal "$link" "$(realpath /dev/mapper/secret)"
}
