# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the target's tests share. A test has one volume, $VOLUME, usually on $DISK: a small piece of
# /dev/vda whose table can be swapped for a faulty one. Each test starts with no devices and an
# empty kernel log.

# shellcheck source=tests/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

PATH=$BUILD/tests/guest:$PATH
VOLUME=/dev/mapper/volume
DISK=/dev/mapper/disk
MIB=$((1 << 20))
MIB_SECTORS=2048
declare -A INFO

test_teardown() {
	local name state

	[ ! -s /run/jobs ] || xargs kill </run/jobs 2>/dev/null
	: >/run/jobs
	for state in /sys/block/dm-*/dm; do
		[[ -e $state && $(<"$state/suspended") = 1 ]] || continue
		name=$(<"$state/name")
		dmsetup resume "$name"
	done
	[[ $(</proc/mounts) != *' /mnt '* ]] || umount /mnt
	dmsetup remove_all
	dmesg -C
}

# in_background COMMAND...: as "&", but it is ended with the test. Its id is $!.
in_background() {
	"$@" &
	echo $! >>/run/jobs
}

# expect ARITHMETIC: give it expanded numbers, so that a failure shows them.
expect() {
	(($1)) || fail "this is not so: $1"
}

expect_logged() {
	expect_match "$(dmesg -t)" "$1"
}

need_corpus() {
	[ -d "$CORPUS" ] || skip "no Calgary corpus in $CORPUS"
}

# Disks

# make_disk MIB [DEVICE]
make_disk() {
	DISK_SECTORS=$(($1 * MIB_SECTORS))
	DISK_BELOW=${2:-/dev/vda}
	blkdiscard -f -l "$1M" "$DISK_BELOW" 2>/dev/null
	dmsetup create disk --table "0 $DISK_SECTORS linear $DISK_BELOW 0"
}

# set_disk TARGET [ARGUMENT]...: swap the disk's table under the volume.
set_disk() {
	dmsetup load disk --table "0 $DISK_SECTORS $*"
	dmsetup resume --nolockfs disk
}

fail_disk_writes() {
	modprobe dm-flakey
	set_disk flakey "$DISK_BELOW" 0 0 1 1 error_writes
}

mend_disk() {
	set_disk linear "$DISK_BELOW" 0
}

# The disk takes requests and answers none, until wake_disk.
hang_disk() {
	dmsetup suspend --nolockfs disk
}

wake_disk() {
	dmsetup resume disk
}

# queue DEVICE LIMIT...
queue() {
	local node limit values=()

	node=dm-$(dmsetup info -c --noheadings -o minor "$1")
	for limit in "${@:2}"; do
		values+=("$(<"/sys/block/$node/queue/$limit")")
	done
	echo "${values[*]}"
}

# requests DEVICE reads|writes|discards|flushes: how many it has completed.
requests() {
	local -A column=([reads]=0 [writes]=4 [discards]=11 [flushes]=15)
	local stat

	read -ra stat <"/sys/dev/block/$(stat -Lc %Hr:%Lr "$1")/stat"
	echo "${stat[${column[$2]}]}"
}

# use_lvm DEVICE: make the volume group "group" on it.
use_lvm() {
	export LVM_SYSTEM_DIR=$PWD LVM_SUPPRESS_FD_WARNINGS=1
	rm -rf /dev/group
	cat >lvm.conf <<-END
		devices { obtain_device_list_from_udev = 0 filter = [ "a|^$1\$|", "r|.*|" ] }
		activation { udev_sync = 0 udev_rules = 0 monitoring = 0 }
		backup { backup = 0 archive = 0 }
	END
	vgcreate -y group "$1"
}

# scsi_disk PARAMETER...: sets SCSI to the name of a new disk.
scsi_disk() {
	modprobe -r scsi_debug
	modprobe sd_mod
	modprobe scsi_debug dev_size_mb=16 delay=0 "$@"
	eventually compgen -G '/sys/bus/pseudo/drivers/scsi_debug/adapter0/host*/target*/*/block/*' >path
	SCSI=$(basename "$(<path)")
	eventually test -b "/dev/$SCSI"
}

# copy_as_crashed TARGET: the disk at one instant. A checkpoint in mid-copy would leave a state that
# no crash can.
copy_as_crashed() {
	hang_disk
	dd if="$DISK_BELOW" of="$1" bs=1M count=$((DISK_SECTORS / MIB_SECTORS)) iflag=direct conv=fsync
	wake_disk
}

# The volume

# format DEVICE [FORMAT_OPTION]...: sets TABLE.
format() {
	VOLUME_DISK=$1
	lzwsetup format --force "$@"
	TABLE=$(lzwsetup table "$1")
}

open_volume() {
	dmsetup create volume --table "$TABLE"
}

# reload_volume [TABLE_OPTION]...
# shellcheck disable=SC2120
reload_volume() {
	dmsetup load volume --table "$TABLE $# $*"
	dmsetup resume volume
}

# new_volume DISK_MIB LOGICAL_SIZE [FORMAT_OPTION]...
new_volume() {
	make_disk "$1"
	format "$DISK" --logical-size "${@:2}"
	open_volume
}

# What is read after this comes from the disk, not from a cache.
reopen() {
	dmsetup remove volume
	open_volume
}

close_and_check() {
	dmsetup remove volume
	lzwsetup check "$VOLUME_DISK"
}

message() {
	dmsetup message volume 0 "$@"
}

# expect_refusal REGEX MESSAGE...
expect_refusal() {
	expect_failure 'failed' message "${@:2}"
	expect_match "$(message last_error)" "$1"
}

read_info() {
	local answer line

	answer=$(message info)
	for line in $answer; do
		INFO[${line%%=*}]=${line#*=}
	done
}

# info_is KEY VALUE
info_is() {
	read_info
	[ "${INFO[$1]}" = "$2" ]
}

# info_above KEY NUMBER
info_above() {
	read_info
	[ "${INFO[$1]}" -gt "$2" ]
}

# expect_info KEY VALUE
expect_info() {
	info_is "$@" || fail "$1 is '${INFO[$1]}', not '$2'"
}

# run_sweep MESSAGE...
run_sweep() {
	message "$@"
	eventually sweep_has_ended
	expect_equal "${INFO[sweep]} ${INFO[sweep_state]}" "$1 done"
}

sweep_has_ended() {
	! info_is sweep_state running
}

event_number() {
	dmsetup info -c --noheadings -o events volume
}

# expect_event_after NUMBER
expect_event_after() {
	timeout 120 dmsetup wait volume "$1"
}

# put, verify KIND[:SEED] OFFSET BYTES: see pattern.c.
put() {
	pattern write "$@" "$VOLUME"
}

verify() {
	pattern verify "$@" "$VOLUME"
}

# discard OFFSET BYTES
discard() {
	blkdiscard -f -o "$1" -l "$2" "$VOLUME" 2>&1
}

# Filesystems, on the volume

make_filesystem() {
	case $1 in
	ext4) mkfs.ext4 -qF -b 4096 -E lazy_itable_init=0 "$VOLUME" ;;
	xfs) mkfs.xfs -qf "$VOLUME" ;;
	btrfs) mkfs.btrfs -qf "$VOLUME" ;;
	esac
	mount -t "$1" "$VOLUME" /mnt
}

check_filesystem() {
	case $1 in
	ext4) e2fsck -fn "$VOLUME" ;;
	xfs) xfs_repair -n -P -m 64 "$VOLUME" ;;
	btrfs) btrfs check --check-data-csum "$VOLUME" ;;
	esac
}

# Load

# Every size from a sector to 1 MiB, at any sector; each pass is read back.
FIO_VERIFY=(fio --filename="$VOLUME" --thread --ioengine=libaio --direct=1 --iodepth=8
	--rw=randwrite --randrepeat=0 --blockalign=512 --verify=crc32c --verify_fatal=1
	--verify_state_save=0 --group_reporting
	--bssplit=512/15:1536/10:4k/20:6k/10:20k/15:100k/15:257k/10:1m/5)

# Two jobs write, flush and verify the volume's first 8 MiB until stop_load.
start_load() {
	read_info
	in_background "${FIO_VERIFY[@]}" --trigger-file=stop --name=load --numjobs=2 --size=4m \
		--offset_increment=4m --loops=1000000 --fsync=32 --buffer_compress_percentage=40
	LOAD=$!
	eventually info_above user_written_bytes "${INFO[user_written_bytes]}"
}

# Wait until the load has gone on by another MiB.
let_load_run() {
	read_info
	eventually load_is_past $((INFO[user_written_bytes] + MIB))
}

load_is_past() {
	kill -0 "$LOAD" || fail "the load has ended"
	info_above user_written_bytes "$1"
}

stop_load() {
	: >stop
	wait "$LOAD"
}
