#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Run one command in one boot of a guest. A run succeeds only if the command did and the kernel
# reported nothing.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../scripts/lib.sh"

usage() {
	cat <<'END'
usage: qemu/run.sh [OPTION]... [--] COMMAND [ARGUMENT]...

Runs COMMAND as root in a guest that sees this machine's files but cannot change them. It has the
module and the tool that "make guest" left in $BUILD.

  --kernel NAME      6.1, 6.12 (default), newest or debug
  --cpus N           default 2
  --memory MIB       default 1024
  --disk SPEC        add a disk: /dev/vda, then /dev/vdb, and so on. SPEC is a list with commas:
                       SIZE          such as 1G; the disk is sparse, and takes discards
                       file=PATH     keep the disk in this image, made of SIZE if there is none
                       sector=BYTES  the sector size, default 512
                       bps=RATE      throttle to this many bytes a second, such as 10M
                       iops=N        throttle to this many requests a second
                       readonly
  --no-indirect      no indirect descriptors, for which virtio allocates with each request
  --layer DIR        show its files too, where this machine has none of that name
  --results DIR      a folder that the guest can write to, as $RESULTS; gets the kernel.log
  --env NAME=VALUE   set a variable in the guest
  --timeout SECONDS  default 600; 0 for none
  --interactive      connect the terminal; otherwise the input is /dev/null

Exits with COMMAND's status; 124 on a timeout; 125 if the guest died or its kernel reported a
fault; 137 if COMMAND ran guest-power-cut or guest-shut-down.
END
}

# A line of the kernel log that matches is a fault, whatever the command made of it.
REPORTS='BUG:|kernel BUG|WARNING:|Oops|Kernel panic|general protection|KASAN:|UBSAN:|Call Trace:'
REPORTS+='|blocked for more than|detected stall|unreferenced object|INFO: (task|trying|possible)'

# Emulation caches translated code by address, so randomised addresses slow down every exec.
CMDLINE='console=ttyS0 loglevel=5 panic=-1 oops=panic reboot=triple printk.devkmsg=on norandmaps'
CMDLINE+=' mitigations=off init_on_alloc=0 cryptomgr.notests no_timer_check tsc=reliable audit=0'

# Interrupt routes from ACPI take the debug kernel minutes to compute, and virtio uses MSI anyway.
CMDLINE+=' pci=noacpi'

kernel=6.12 cpus=2 memory=1024 timeout=600 results='' layer='' terminal=''
disks=() variables=() qemu=()

parse_options() {
	while [[ ${1-} = -* ]]; do
		case $1 in
		--) shift && break ;;
		-h | --help) usage && exit ;;
		--interactive)
			terminal=$(stty size) || die "--interactive needs a terminal"
			shift && continue
			;;
		--kernel | --cpus | --memory | --timeout | --results | --layer) declare -g "${1#--}=${2?}" ;;
		--disk) disks+=("${2?}") ;;
		--no-indirect)
			qemu+=(-global virtio-device.indirect_desc=off)
			shift && continue
			;;
		--env) variables+=("${2?}") ;;
		*) die "unknown option $1; see --help" ;;
		esac
		shift 2
	done
	[ $# -gt 0 ] || die "no command to run; see --help"
	command=("$@")
}

# The modules that reach the host's root, unpacked for busybox and numbered in loading order.
copy_boot_modules() {
	local path number=10

	modprobe -C /dev/null -d "$kernel_dir" -S "$(<"$kernel_dir/release")" --show-depends -a \
		virtio_pci virtio_blk virtio_console 9pnet_virtio 9p overlay |
		sed -n 's/^insmod \(.*[^ ]\) *$/\1/p' | awk '!seen[$0]++' |
		while read -r path; do
			xz -dcf "$path" >"$1/$number.ko"
			number=$((number + 1))
		done
}

# Print the script that gives qemu/init its variables and its command.
describe_job() {
	local module=$BUILD/module/$kernel/dm-lzw.ko needs=dm-mod word

	[ ! -e "$module" ] || needs+=" $(modinfo -F depends "$module" | tr , ' ')"
	printf export
	for word in "PATH=$BUILD:$ROOT/qemu/bin:/usr/sbin:/usr/bin:/sbin:/bin" HOME=/root LC_ALL=C \
		"TERM=${TERM:-dumb}" DM_DISABLE_UDEV=1 "ROOT=$ROOT" "BUILD=$BUILD" \
		"CORPUS=$(realpath -m "${CORPUS:-$ROOT/../shared/corpus/calgary}")" \
		"RESULTS=$results" "GUEST_DIR=$(pwd -P)" "GUEST_TERMINAL=$terminal" \
		"GUEST_LAYER=$layer" "GUEST_KERNEL=$kernel" "GUEST_KERNEL_DIR=$kernel_dir" "GUEST_MODULE=$module" \
		"GUEST_MODULE_NEEDS=$needs" "${variables[@]}"; do
		quote "$word"
	done
	printf '\nset --'
	for word in "${command[@]}"; do
		quote "$word"
	done
	echo
}

# Not printf's %q, whose output only bash reads.
quote() {
	printf " '%s'" "${1//\'/\'\\\'\'}"
}

make_initramfs() {
	local tree=$work/initramfs

	mkdir -p "$tree"/{bin,modules}
	cp "$(command -v busybox)" "$tree/bin/busybox"
	cp "$ROOT/qemu/init" "$tree"
	copy_boot_modules "$tree/modules"
	describe_job >"$tree/job"
	(cd "$tree" && find . | busybox cpio -o -H newc 2>/dev/null) >"$work/initramfs.cpio"
}

# add_disk ID SPEC
add_disk() {
	local file=$work/$1.img size='' sector=512 drive='' part parts

	IFS=, read -ra parts <<<"$2"
	for part in "${parts[@]}"; do
		case $part in
		[0-9]*) size=$part ;;
		file=*) file=${part#*=} ;;
		sector=*) sector=${part#*=} ;;
		bps=*) drive+=,throttling.bps-total=$(numfmt --from=auto "${part#*=}") ;;
		iops=*) drive+=,throttling.iops-total=${part#*=} ;;
		readonly) drive+=,readonly=on ;;
		*) die "--disk $2: unknown part '$part'; see --help" ;;
		esac
	done
	if [ ! -e "$file" ]; then
		[ -n "$size" ] || die "--disk $2: give a size, or an image that exists"
		truncate -s "$size" "$file"
	fi
	# The guest sees a write cache and sends flushes, but the host need not wait for its disk.
	qemu+=(-drive "if=none,id=$1,format=raw,cache=unsafe,discard=unmap,file.filename=$file$drive"
		-device "virtio-blk-pci,drive=$1,logical_block_size=$sector,physical_block_size=$sector")
}

# add_share TAG PATH [OPTIONS]
add_share() {
	qemu+=(-virtfs "local,mount_tag=$1,path=${2//,/,,},security_model=none,multidevs=remap${3-}")
}

add_machine() {
	local options accel

	options=$("$ROOT/qemu/accel.sh" "$kernel")
	read -ra accel <<<"$options"
	qemu+=("${accel[@]}" -nodefaults -display none -no-reboot -smp "$cpus" -m "$memory"
		-kernel "$kernel_dir/vmlinux" -initrd "$work/initramfs.cpio" -append "$CMDLINE"
		-serial "file:$log" -device virtio-serial-pci -device "virtconsole,chardev=console")
}

boot() {
	local run=(timeout --foreground -k 5 "$timeout" qemu-system-x86_64 "${qemu[@]}")

	if [ -n "$terminal" ]; then
		"${run[@]}" -chardev stdio,id=console,signal=off
	else
		# A pipe of our own: QEMU drops output when a stdio console would block.
		# In the background, so that a signal to this script ends QEMU too.
		"${run[@]}" -chardev file,id=console,path=/dev/stdout </dev/null | cat &
		wait $!
	fi
}

# conclude QEMU_STATUS
conclude() {
	if grep -aqE "$REPORTS" "$log"; then
		say "the kernel reported a fault:"
		grep -aE -m1 -B5 -A100 "$REPORTS" "$log" | tr -d '\r' >&2
		exit 125
	elif [ "$1" = 124 ]; then
		say "the guest timed out after $timeout s; its kernel log ends:"
		tail -n 20 "$log" >&2
		exit 124
	elif [ ! -s "$work/control/status" ]; then
		say "the guest died (QEMU's status: $1); its kernel log ends:"
		tail -n 20 "$log" >&2
		exit 125
	fi
	exit "$(<"$work/control/status")"
}

clean_up() {
	jobs -pr | xargs -r kill
	rm -rf "$work"
}

parse_options "$@"
command -v qemu-system-x86_64 >/dev/null || die "QEMU is missing; run: make guest"
BUILD=$(realpath -m "${BUILD:-$ROOT/build}")
kernel_dir=$("$ROOT/scripts/kernel.sh" "$kernel")

work=$(mktemp -d "${TMPDIR:-/var/tmp}/dm-lzw-guest.XXXXXX")
trap clean_up EXIT
results=$(realpath -m "${results:-$work/results}")
log=$results/kernel.log
mkdir -p "$results" "$work/control"
: >"$log"

make_initramfs
add_machine
add_share root / ,readonly=on
[ -z "$layer" ] || add_share layer "$layer" ,readonly=on
add_share control "$work/control"
add_share results "$results"
for i in "${!disks[@]}"; do
	add_disk "disk$i" "${disks[i]}"
done

status=0
boot || status=$?
conclude "$status"
