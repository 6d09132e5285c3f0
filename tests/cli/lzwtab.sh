#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Reading lzwtab, and the units made from it. systemd itself says how it reads those.
# shellcheck disable=SC2016
# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

UUID=0b9f5c1e-6a52-4f0d-9c4b-2f6f3d7a8e10
EXAMPLE=$PWD/dist/lzwtab

# volumes JQ_FILTER: applied to each volume of the file "tab".
volumes() {
	lzwsetup lzwtab tab --json | jq -r ".volumes[] | $1"
}

generate() {
	mkdir -p units
	lzwsetup lzwtab "$PWD/tab" --generate units
}

# as_systemd_reads UNIT: its dump of the unit. Any complaint of systemd's fails the test.
as_systemd_reads() {
	command -v systemd-analyze >/dev/null || skip "systemd-analyze is not installed"
	export SYSTEMD_UNIT_PATH=$PWD/units
	systemd-analyze verify --man=no "$1" >../complaints 2>&1
	[ ! -s ../complaints ] || fail "$(<../complaints)"
	SYSTEMD_LOG_LEVEL=debug systemd-analyze verify --man=no "$1" 2>/dev/null
}

editors_do_not_matter() {
	local text

	for text in 'a /x ro\nb /y\n' 'a /x ro\nb /y' 'a /x ro\r\nb /y\r\n' 'a /x ro\rb /y\r' \
		'\xef\xbb\xbfa /x ro\n\xef\xbb\xbfb /y\n' '\t a\t\t/x \tro \t\nb /y -\n' \
		'# c\n\n \t\n  # "d\na /x ro # e\n\r\nb /y #\xe9\n#' 'a "/x" ro,\nb /y defaults\n'; do
		printf %b "$text" >tab
		expect_equal "$(volumes '[.name, .device, .options[]] | join(" ")')" \
			$'a /x read-only\nb /y'
	done
}

fields_are_decoded() {
	cat >tab <<-'END'
		a LABEL="old logs"
		b 'LABEL=say "hi"'
		c LABEL=Ann's
		d /with\040space\134040#
		e /dev/disk/by-label/a\x20b
		f LABEL='x # y'
	END
	expect_equal "$(volumes .device)" "$(printf '%s\n' 'LABEL=old logs' 'LABEL=say "hi"' \
		"LABEL=Ann's" '/with space\040#' '/dev/disk/by-label/a\x20b' 'LABEL=x # y')"
}

# bad_line LINE REGEX
bad_line() {
	printf 'first /dev/sda\r\n\r\n%b\r\nlast /dev/sdz\r\n' "$1" >tab
	rm -rf units
	expect_status 1 generate 2>errors
	expect_match "$(<errors)" "/tab:3: skipped: .*$2"
	expect_equal "$(echo units/*.service)" "units/lzwsetup@first.service units/lzwsetup@last.service"
}

bad_lines_stop_nothing_else() {
	bad_line 'x' 'has no disk'
	bad_line 'x sdb' 'not a full path'
	bad_line 'x ""' 'not a full path'
	bad_line 'x/y /dev/sdb' 'cannot name a device'
	bad_line '%i /dev/sdb' 'cannot name a device'
	bad_line 'x UUID=12' 'not a UUID'
	bad_line 'x LABEL=' 'needs a value'
	bad_line "x LABEL=$(printf %064d 0)" 'at most 63 bytes'
	bad_line 'x LABEL="a b' 'not closed'
	bad_line 'x /dev/sdb none luks' 'no key file'
	bad_line 'x /dev/sdb nofial' "did you mean 'nofail'"
	bad_line 'x /dev/sdb force' 'two hosts'
	bad_line 'x /x.img initramfs' 'only a disk'
	bad_line 'x /dev/sdb x-initrd.attach,noauto' 'do not go together'
	bad_line 'x /dev/sdb cache-size' 'needs a value'
	bad_line 'x /dev/sdb cache-size=1' 'bad value'
	bad_line 'x /dev/sdb cache-size=1M,cache-size=2M' 'given twice'
	bad_line 'x /dev/sdb no-discard-passdown=0' 'takes no value'
	bad_line 'x /dev/sdb x-systemd.device-timeout=1\\012User=x' 'not a time'
	bad_line 'first /dev/sdb' 'line 1 has the name'
	bad_line 'x /dev//sda' 'line 1 has the disk'
	bad_line 'x /dev/mapper/x' 'lie on itself'
	bad_line 'x /srv/../x.img' "without '.'"
	bad_line 'x /dev/sd\\000b' 'can hold'
	bad_line 'x LABEL=caf\xe9' 'not UTF-8'
	bad_line 'x LABEL=na\xef' 'not UTF-8'
	bad_line 'x /dev/sd\0b' 'NUL byte'
	bad_line 'x /dev/sdb\xc2\xa0ro' 'no-break space'
	bad_line "x /dev/$(printf %0250d 0)" 'too long'
}

other_files_are_refused() {
	printf '\xff\xfea\0 \0/\0x\0' >wide
	truncate -s 2M large
	refused 1 'wide is in UTF-16; save it as UTF-8' lzwtab wide
	refused 1 'large has more than' lzwtab large
	refused 1 'cannot open absent' lzwtab absent
	refused 1 'cannot read \.' lzwtab .
	echo 'a /x' >tab
	refused 1 'cannot write absent/' lzwtab tab --generate absent
}

example_works() {
	expect_match "$(lzwsetup lzwtab "$EXAMPLE")" 'names no volume'
	sed -E 's/^# (data|logs)/\1/' "$EXAMPLE" >tab
	expect_equal "$(volumes .name)" $'data\nlogs'
}

units_are_ordered() {
	local dump disk line

	echo "my-data UUID=${UUID^^} ro,cache-size=2M,x-systemd.device-timeout=5min" >tab
	generate
	dump=$(as_systemd_reads 'lzwsetup@my\x2ddata.service')
	disk=$(systemd-escape -p "/dev/disk/by-id/lzw-uuid-$UUID").device
	for line in "Requires: $disk" "After: $disk" 'Before: local-fs.target' \
		'Before: blockdev@dev-mapper-my\x2ddata.target' 'Conflicts: umount.target' \
		"open --read-only --cache-size=2M -- UUID=${UUID^^} my-data" 'close -- my-data'; do
		grep -qF "$line" <<<"$dump" || fail "no '$line'"
	done
	[ -f 'units/dev-mapper-my\x2ddata.device.requires/lzwsetup@my\x2ddata.service' ]
	grep -x JobRunningTimeoutSec=5min "units/$disk.d"/*.conf
}

options_choose_the_target() {
	printf '%s\n' 'auto /dev/a' 'manual /dev/b noauto' 'net /dev/c _netdev' 'spare /dev/d nofail' >tab
	generate
	cd units
	expect_equal "$(echo local-fs.target.wants/* remote-fs.target.wants/*)" "$(echo \
		local-fs.target.wants/lzwsetup@{auto,spare}.service \
		remote-fs.target.wants/lzwsetup@net.service)"
	expect_equal "$(grep '^Before=.*-fs.target' ./*.service | xargs)" \
		"./lzwsetup@auto.service:Before=local-fs.target ./lzwsetup@net.service:Before=remote-fs.target"
	grep '^After=network-online.target' lzwsetup@net.service
}

# The dump quotes a word as the shell's double quotes do, but with C's escapes for control bytes.
text_stays_text() {
	local device word

	for device in LABEL= /dev/ /srv/; do
		for word in '%n 100%' '$HOME ${x}' $'\nUser=x' '"a" '\''b'\' $'\\x41\e\xff\\' ';'; do
			printf 'x %s\n' "$(printf %s "$device$word/i" | od -An -v -to1 -w999 |
				tr ' ' '\134')" >tab
			rm -rf units
			generate
			expect_equal "$(grep -c '^User=' units/*.service)" 0
			as_systemd_reads lzwsetup@x.service >dump
			expect_equal "$(printf %b "$(LC_ALL=C sed -nE '
				s/.*Command Line: .* open -- "?(.*\/i)"? x$/\1/; T
				s/\\\$\\\$/$/g; s/\\"/"/g; s/\\([0-7]{3})/\\0\1/g; p' dump)")" \
				"$device$word/i"
		done
	done
}

images_wait_for_their_filesystem() {
	local dump

	echo 'x "/srv/my disk/100%/a.img"' >tab
	generate
	dump=$(as_systemd_reads lzwsetup@x.service)
	expect_match "$dump" 'RequiresMountsFor: /srv/my disk '
	grep -F "After: $(systemd-escape -p '/srv/my disk/100%').mount" <<<"$dump"
}

run_test "comments, blanks, tabs, CRLF, a byte-order mark and no last newline change nothing" \
	editors_do_not_matter
run_test "quotes and octal escapes are decoded, and nothing else is" fields_are_decoded
run_test "a bad line is named with its fault, and the others still count" bad_lines_stop_nothing_else
run_test "a file that is no lzwtab is refused" other_files_are_refused
run_test "the example opens nothing, and its lines are valid" example_works
run_test "a unit comes after its disk, before its mounts, and stops at shutdown" units_are_ordered
run_test "noauto, nofail and _netdev choose what waits for a volume" options_choose_the_target
run_test "quotes, %, \$ and control characters stay text in a unit" text_stays_text
run_test "an image file waits for the filesystem that holds it" images_wait_for_their_filesystem
finish
