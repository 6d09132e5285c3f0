#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run.sh [SCRIPT]...: run guest test scripts (by default all) on each of $KERNELS, and print TAP.
# On each of $CORE_KERNELS, it runs those that are marked as core tests. It leaves out those that
# are marked as slow on each of $BRIEF_KERNELS.
#
# A script's "# guest-KEY: VALUE" lines say what machine it needs. Scripts that need the same one
# share a boot, in which tests/guest/boot.sh runs them in turn. A script that takes the guest down
# fails, and the rest go on in a new boot.
set -u
cd "$(dirname "$0")/../.." || exit
# shellcheck source=tests/tap.sh
. tests/tap.sh

export BUILD=${BUILD:-$PWD/build}

declare -A DEFAULT=(
	[disks]='1G 1G 1G 256M,sector=4096' [memory]=1024 [cpus]=2 [timeout]=300 [boots]=1
	[kernels]='6.1 6.12 newest debug' [options]='' [core]=no [slow]=no
)
# With all scripts in one boot, the other CPUs would have nothing to do at the end.
SCRIPTS_PER_BOOT=4
BOOT_SECONDS=90
DEBUG_SLOWDOWN=6

# setting SCRIPT KEY
setting() {
	local value

	value=$(sed -n "s/^# guest-$2: *//p" "$1")
	echo "${value:-${DEFAULT[$2]}}"
}

# Scripts share a boot if this prints the same for them.
machine_of() {
	local key

	[ "$(setting "$1" boots)" = 1 ] || echo "$1"
	for key in disks memory cpus options; do
		setting "$1" $key
	done
}

# Name the kernel in each result, and make all else a comment.
label() {
	LC_ALL=C sed -uE "s/^(not ok|ok|#)( -)? /&[$1] /; t; s/^/# [$1] /"
}

# boot KERNEL RESULTS NUMBER SCRIPT...: one boot. Disks stay in RESULTS for the next.
boot() {
	local kernel=$1 results=$2 number=$3 slowdown=1 total options jobs=() script seconds
	local disks memory i

	shift 3
	memory=$(setting "$1" memory)
	if [ "$kernel" = debug ]; then
		slowdown=$DEBUG_SLOWDOWN
		# KASAN's shadow and quarantine, lockdep and kmemleak take their share.
		memory=$((memory + memory / 4 + 128))
	fi
	total=$((BOOT_SECONDS * slowdown))
	for script; do
		seconds=$(($(setting "$script" timeout) * slowdown))
		total=$((total + seconds))
		jobs+=("$script" "$seconds")
	done
	read -ra options <<<"$(setting "$1" options)"
	read -ra disks <<<"$(setting "$1" disks)"
	for i in "${!disks[@]}"; do
		options+=(--disk "${disks[i]},file=$results/disk$i.img")
	done
	qemu/run.sh --kernel "$kernel" --cpus "$(setting "$1" cpus)" --memory "$memory" \
		--timeout "$total" --results "$results" "${options[@]}" --env "GUEST_BOOT=$number" \
		--env "TEST_FILTER=${TEST_FILTER-}" --env "FLUSH_POINTS=${FLUSH_POINTS-}" \
		-- bash tests/guest/boot.sh "${jobs[@]}"
}

# run_machine KERNEL SCRIPT...
run_machine() {
	local kernel=$1 results boots number status started

	shift
	while [ $# -gt 0 ]; do
		results=$BUILD/test-logs/$kernel-$(basename "$1" .sh)
		boots=$(setting "$1" boots)
		rm -rf "$results"
		for ((number = 1; number <= boots; number++)); do
			boot "$kernel" "$results" $number "$@"
			status=$?
			mv "$results"/kernel{,-$number}.log
			[ ! -e "$results/running.log" ] || awk 1 "$results/running.log"
			rm -f "$results/running.log"
			[[ $status = 137 && $number != "$boots" ]] && status=0
			[ $status = 0 ] || break
		done
		rm -f "$results"/disk*.img
		[ $status != 0 ] || return 0

		started=$(cat "$results/started" 2>/dev/null) || started=$#
		echo "not ok - the guest ended with status $status, having started: ${*:1:started}"
		echo "its logs are in $results"
		shift "$started"
	done 2>&1 | label "$kernel"
}

scripts=("$@")
[ $# -gt 0 ] || scripts=(tests/guest/[0-9]*.sh)

KERNELS=${KERNELS:-6.1 6.12}
for kernel in $(xargs -n 1 <<<"$KERNELS ${CORE_KERNELS-}" | awk '!seen[$0]++'); do
	declare -A sharing=()
	machines=()
	for script in "${scripts[@]}"; do
		selected "$script" || continue
		[[ " $(setting "$script" kernels) " = *" $kernel "* ]] || continue
		[[ " $KERNELS " = *" $kernel "* || $(setting "$script" core) = yes ]] || continue
		[[ " ${BRIEF_KERNELS-} " != *" $kernel "* || $(setting "$script" slow) = no ]] || continue
		machine=$(machine_of "$script")
		[ -n "${sharing[$machine]-}" ] || machines+=("$machine")
		sharing[$machine]+=$script$'\n'
	done
	for machine in "${machines[@]}"; do
		mapfile -t batch <<<"${sharing[$machine]%$'\n'}"
		for ((first = 0; first < ${#batch[@]}; first += SCRIPTS_PER_BOOT)); do
			in_parallel run_machine "$kernel" "${batch[@]:first:SCRIPTS_PER_BOOT}"
		done
	done
done
wait
