#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The guest's side of boot.sh, run at each of three boots: install the packages; find the volumes,
# remove the packages and install from git; find the volumes again, and remove that too.

# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/install/guest-volumes.sh
. "$(dirname "$0")/guest-volumes.sh"

export PATH=/usr/lib/ccache:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
export CCACHE_DIR=/payload/ccache CCACHE_MAXSIZE=300M CCACHE_NOINODECACHE=1
# mke2fs drops the nanoseconds of the time by which ccache would know the compiler, and systemd sets LANG.
export CCACHE_COMPILERCHECK=content CCACHE_SLOPPINESS=include_file_mtime,include_file_ctime,locale
export LC_ALL=C.UTF-8 DEBIAN_FRONTEND=noninteractive
CLONE=/root/dm-lzw

clone() {
	git clone -q file:///payload/dm-lzw.git $CLONE
}

rehearse() {
	local release source

	set -ex
	release=$(ls /lib/modules)
	dpkg -x /payload/dm-lzw-dkms_*.deb /
	source=$(cd /usr/src && echo dm-lzw-*)
	dkms build "dm-lzw/${source##*-}" -k "$release"
	dkms remove "dm-lzw/${source##*-}" --all
	clone
	make -s -C $CLONE -j"$(nproc)" KDIR="/lib/modules/$release/build"
	make -s -C $CLONE install DESTDIR=/
	dkms build "dm-lzw/${source##*-}" -k "$release"
}

# DKMS makes itself a signing key, and systemd notes when a timer ran.
list_files() {
	find /boot /etc /opt /usr /var/lib -xdev \( -path /var/lib/apt -o -path /var/lib/dpkg -o \
		-path /var/lib/systemd/timers -o -path '/var/lib/dkms/mok.*' \) -prune -o -print | sort
}

nothing_is_left() {
	list_files | diff /payload/files -
	expect_equal "$(dkms status)" ""
	expect_failure 'not found' modprobe dm-lzw
	udevadm settle
	expect_equal "$(find /dev/disk -name 'lzw-*')" ""
	expect_equal "$(systemctl list-units --no-legend --state=active 'lzwsetup*')" ""
}

built_by_dkms() {
	expect_match "$(dkms status)" "^dm-lzw/[0-9.]+, $(uname -r), x86_64: installed$"
	expect_match "$(modinfo -n dm-lzw)" /updates/dkms/
	systemctl is-active lzwsetup-health.timer
}

packages_install() {
	apt-get install -y -o DPkg::Path="$PATH" /payload/*.deb
	expect_equal "$(command -v lzwsetup)" /usr/sbin/lzwsetup
	built_by_dkms
}

clone_builds() {
	clone
	make -s -C $CLONE -j2
	expect_equal "$(git -C $CLONE status --porcelain)" ""
}

packages_are_not_overwritten() {
	expect_failure 'installed from packages' make -s -C $CLONE install
	expect_failure 'installed from a package' make -s -C $CLONE uninstall PREFIX=/usr
	dpkg --verify dm-lzw-dkms
}

packages_purge() {
	retire_volumes
	apt-get purge -y lzwsetup dm-lzw-dkms
	nothing_is_left
}

clone_installs() {
	make -s -C $CLONE install
	expect_equal "$(command -v lzwsetup)" /usr/local/sbin/lzwsetup
	built_by_dkms
	disks_are_recognised
	write_tables
	systemctl start lzwsetup@data 'lzwsetup@o\x2dd.d' "${MOUNTS[@]}"
}

clone_uninstalls() {
	retire_volumes
	cp $CLONE/dist/lzwtab /etc/lzwtab
	make -s -C $CLONE uninstall
	nothing_is_left
}

plain_install_works() {
	make -s -C $CLONE install MODULE=plain PREFIX=/opt/lzw
	disks_are_recognised
	echo "data UUID=$UUID" >>/etc/lzwtab
	systemctl daemon-reload
	systemctl start lzwsetup@data
	e2fsck -fn /dev/mapper/data
	systemctl stop lzwsetup@data
	modprobe -r dm-lzw
	cp $CLONE/dist/lzwtab /etc/lzwtab
	make -s -C $CLONE uninstall PREFIX=/opt/lzw
	nothing_is_left
}

boot_1() {
	list_files >/payload/files
	run_test "the packages install, and DKMS builds the module" packages_install
	run_test "udev recognises a disk as soon as it is formatted" format_volumes
	run_test "lzwtab and fstab take effect without a reboot" fill_volumes
	run_test "stopping a volume's unit unmounts and closes it" unit_stops
	run_test "a volume that was opened by hand mounts" hand_opened_mounts
}

after_reboot() {
	run_test "$1: after a reboot, the volumes are mounted with their files" files_are_back
	run_test "$1: lsblk shows each disk's type, label and UUID" disks_are_recognised
	run_test "$1: the shutdown unmounted each volume, then closed it" shutdown_was_orderly
	run_test "$1: the journal names the bad line of lzwtab" bad_line_is_named
	run_test "$1: options take effect, and noauto waits to be asked" options_hold
	run_test "$1: the timer warns of a low volume in the journal" timer_warns
}

boot_2() {
	after_reboot packages
	run_test "a disk that device-mapper has flagged is not read" flagged_disks_are_not_read
	run_test "a suspended disk keeps its names" suspended_disk_keeps_names
	run_test "a clone from a git URL builds, and stays clean" clone_builds
	run_test "make install and uninstall leave the packages alone" packages_are_not_overwritten
	run_test "purging the packages leaves nothing behind" packages_purge
	run_test "make install has DKMS build the module, and udev name the disks" clone_installs
}

boot_3() {
	after_reboot "make install"
	run_test "make uninstall leaves nothing behind" clone_uninstalls
	run_test "without DKMS and under /opt, it installs, opens and uninstalls" plain_install_works
}

if [ "${1-}" = rehearse ]; then
	rehearse
	exit
fi

echo >>/payload/boots
boot=$(wc -l </payload/boots)
note "boot $boot: $(systemd-analyze time | head -n 1)"
"boot_$boot"
[ "$TEST_FAILURES" = 0 ] || journalctl -b --no-pager >/dev/console
if [ "$boot" = 3 ]; then
	note "all boots done"
	systemctl poweroff
else
	date +%s >/payload/rebooted
	systemctl reboot
fi
