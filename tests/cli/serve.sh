#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzwsetup serve, with the clients that people use.
# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

URI='nbd+unix:///?socket=socket'

# serve [OPTION]...: sets SERVER.
serve() {
	[ -e volume ] || lzwsetup format volume --physical-size 32M --logical-size 64M
	lzwsetup serve volume --socket socket "$@" &
	SERVER=$!
	trap 'kill $(jobs -pr) 2>/dev/null || true' EXIT
	eventually nbdinfo --size "$URI"
}

stop() {
	kill "$SERVER"
	wait "$SERVER"
	[ ! -e socket ]
}

# io COMMAND...: qemu-io's.
io() {
	local command options=()

	for command; do
		options+=(-c "$command")
	done
	qemu-io -f raw -t writeback "${options[@]}" "$URI" >log
	expect_equal "$(grep -c failed log)" 0
}

nbdkit_of() {
	tr -d ' ' <"/proc/$1/task/$1/children"
}

copies_in_and_out() {
	local feature

	serve
	for feature in flush fua trim zero fast-zero multi-conn; do
		nbdinfo --can "$feature" "$URI"
	done
	expect_equal "$(stat -c %a socket)" 600
	{ text $((9 * MIB)) && noise "$MIB"; } >raw
	truncate -s 64M raw
	nbdcopy raw "$URI"
	qemu-img compare -f raw -F raw raw "$URI"
	noise "$MIB" | dd of=raw bs=1M seek=40 conv=notrunc status=none
	qemu-img convert -n -f raw -O raw raw "$URI"
	nbdcopy "$URI" copy
	cmp raw copy
	stop
	lzwsetup check volume
	lzwsetup export volume - | cmp - raw
}

fio_verifies() {
	serve
	fio --name=serve --ioengine=nbd --uri="$URI" --size=8M --rw=randwrite --bsrange=512-64k \
		--iodepth=16 --buffer_compress_percentage=50 --verify=crc32c --fsync=64
	stop
	lzwsetup check volume
}

data_extents() {
	nbdinfo --map --json "$URI" | jq -c 'map(select(.type == 0) | [.offset, .length])'
}

# The client stays, and has flushed nothing.
start_idle_client() {
	mkfifo commands
	qemu-io -f raw -t unsafe "$URI" <commands >client.log &
	exec 8>commands
	echo "$1" >&8
	eventually grep -q wrote client.log
}

extents_follow_writes() {
	serve
	expect_equal "$(data_extents)" '[]'
	start_idle_client 'write -P 7 1M 64K'
	expect_equal "$(data_extents)" '[[1048576,65536]]'
	io 'discard 1M 8K' 'write -z 1080K 8K' 'write -P 9 67108861 3' 'read -P 0 1M 8K' \
		'read -P 7 1032K 48K' 'read -P 0 1080K 8K' 'read -P 0 67108352 509' 'read -P 9 67108861 3'
	expect_equal "$(data_extents)" '[[1056768,49152],[67104768,4096]]'
	stop
}

damage_is_an_error_and_no_hole() {
	text "$MIB" >raw
	lzwsetup import raw volume
	spoil volume $(($(figure volume .block.address --block 7) + 40))
	expect_status 5 lzwsetup repair volume
	serve --read-only
	expect_equal "$(data_extents)" '[[0,1048576]]'
	expect_failure 'Input/output error' nbdcopy "$URI" copy
	stop
}

full_volume_says_so() {
	serve
	noise $((40 * MIB)) >raw
	expect_failure 'No space left' nbdcopy raw "$URI"
	io 'discard 0 64M' 'write -P 1 0 1M' 'read -P 1 0 1M'
	stop
}

signal_commits_with_a_client_there() {
	serve
	start_idle_client 'write -P 97 512 1K'
	stop
	expect_equal "$(figure volume '.open_by // ""')" ""
	expect_equal "$(lzwsetup export volume - | tr -d '\0' | wc -c)" 1024
}

read_only_writes_nothing() {
	text "$MIB" >raw
	lzwsetup import raw volume
	cp volume before
	serve --read-only
	nbdinfo --is read-only "$URI"
	expect_failure 'read-only' nbdcopy raw "$URI"
	nbdcopy "$URI" - | cmp - raw
	stop
	cmp volume before
}

refusals() {
	serve
	lzwsetup format other --physical-size 16M
	touch plain
	expect_status 5 lzwsetup serve volume --socket second
	expect_status 5 lzwsetup serve volume --socket second --read-only
	expect_status 5 lzwsetup export volume raw
	expect_failure 'socket exists' lzwsetup serve other --socket socket
	expect_failure 'plain exists' lzwsetup serve other --socket plain
	expect_status 4 lzwsetup serve plain --socket second
	expect_status 2 lzwsetup serve other
	expect_status 2 lzwsetup serve other --socket "$(printf '%0200d' 0)"
	[ ! -e second ]
	[ -f plain ]
	nbdinfo --size "$URI"
	stop
}

listens_only_there() {
	serve
	expect_equal "$(find "/proc/$(nbdkit_of "$SERVER")/fd" -lname 'socket:*' -printf '%l\n' | tr -dc '0-9\n' |
		grep -cwFf - <(cat /proc/net/{tcp,udp}*))" 0
	stop
}

outlives_its_clients() {
	local round

	serve
	io 'write -P 1 0 16M'
	for round in {1..10}; do
		timeout -s KILL "0.0$round" nbdcopy --request-size=4096 --no-extents "$URI" null: || true
	done
	io 'read -P 1 0 16M'
	stop
}

# survives_a_kill_under_load nbdkit|lzwsetup STATUS
survives_a_kill_under_load() {
	local round victim

	for round in 1 2 3; do
		serve
		fio --name=load --thread --ioengine=nbd --uri="$URI" --offset=16M --size=16M --rw=randwrite --bs=4k \
			--iodepth=16 --buffer_compress_percentage=50 --time_based --runtime=600 >/dev/null 2>&1 &
		io "write -P $round ${round}M 1M" flush
		sleep 0.$((round * 2))
		io "write -f -P $round $((round + 8))M 4K"
		victim=$SERVER
		[ "$1" = lzwsetup ] || victim=$(nbdkit_of "$SERVER")
		kill -KILL "$victim"
		expect_status "$2" wait "$SERVER"
		eventually flock -n volume true
		kill -KILL $! 2>/dev/null || true
		lzwsetup check volume
	done
	serve
	io 'read -P 1 1M 1M' 'read -P 2 2M 1M' 'read -P 3 3M 1M' 'read -P 1 9M 4K' 'read -P 2 10M 4K' \
		'read -P 3 11M 4K'
	stop
}

run_test "nbdcopy and qemu-img copy to and from a volume" copies_in_and_out
run_test "fio verifies what it wrote" fio_verifies
run_test "extents follow writes, trims and zeroes, flushed or not" extents_follow_writes
run_test "lost data is an error, and never a hole" damage_is_an_error_and_no_hole
run_test "a full volume says so, and a trim gives room" full_volume_says_so
run_test "SIGTERM commits and exits, though a client stays" signal_commits_with_a_client_there
run_test "--read-only writes nothing" read_only_writes_nothing
run_test "a volume or a socket that is in use is refused" refusals
run_test "it has no network socket" listens_only_there
run_test "it outlives clients that are killed in mid-request" outlives_its_clients
run_test "what was flushed survives a kill of nbdkit under load" survives_a_kill_under_load nbdkit 1
run_test "a kill of the tool ends nbdkit too, and the socket is reused" survives_a_kill_under_load lzwsetup 137
finish
