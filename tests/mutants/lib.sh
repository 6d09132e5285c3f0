# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# For a list of mutants. Each is an edit to a copy of the source, after which a
# test must fail. The list sets MUTANT_SOURCES to the folders that it edits, names
# its programs with "program", calls "mutant" for each, and ends with "finish".
#
# make sets COMPILE to the compiler and its flags. $TEST_FILTER picks mutants by their words.

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT
status=0
programs=()
declare -A objects_of libs_of arguments_of

report() {
	echo "$1 - $2"
	[ "$1" = ok ] || status=1
	[ -z "${3-}" ] || echo "# ${3//$'\n'/$'\n'# }"
}

# failure_of FILTER COMMAND...: prints how the command failed, if it did.
failure_of() {
	local output

	output=$(TEST_FILTER=$1 timeout "${TEST_TIMEOUT:-900}" "${@:2}" 2>&1) && return
	grep -m1 -A1 '^not ok' <<<"$output" | sed 's/^not ok - //; s/^# //' | grep . ||
		echo "a crash or a hang of ${2##*/}"
}

# program NAME PATH OBJECTS LIBS [ARGUMENT]...: it must pass, or any mutant would count as caught.
program() {
	local failure

	programs+=("$1")
	objects_of[$1]=$3
	libs_of[$1]=$4
	arguments_of[$1]=${*:5}
	failure=$(failure_of '' "$2" "${@:5}")
	if [ -n "$failure" ]; then
		report "not ok" "the program \"$1\" passes without a mutant" "$failure"
		finish
	fi
	report ok "the program \"$1\" passes without a mutant"
}

# edit OLD NEW [OLD NEW]...: prints the one file that has each OLD once, and leaves
# the edited copy under $work/tree. Any white space matches any other, and a .c
# file goes before a header.
edit() {
	# shellcheck disable=SC2016,SC2086 # perl's variables, and a list of folders
	find $MUTANT_SOURCES -name '*.[ch]' | perl -e '
		my ($tree, @edits) = @ARGV;
		my @found;
		FILE: for my $path (map { chomp; $_ } <STDIN>) {
			open(my $file, "<", $path) or die "$path: $!\n";
			my $text = do { local $/; <$file> };
			for (my $i = 0; $i < @edits; $i += 2) {
				my $old = join("\\s+", map { quotemeta } split(" ", $edits[$i]));
				next FILE if (() = $text =~ /$old/g) != 1;
				$text =~ s/$old/$edits[$i + 1]/;
			}
			push(@found, [$path, $text]);
		}
		@found = grep { $_->[0] =~ /c$/ } @found if @found > 1;
		die @found . " files have each text of this mutant once; bring it up to date\n"
			if @found != 1;
		my ($path, $text) = @{$found[0]};
		system("mkdir", "-p", "$tree/$path" =~ s|/[^/]*$||r) == 0 or exit(1);
		open(my $copy, ">", "$tree/$path") or die "$tree/$path: $!\n";
		print $copy $text;
		print $path;' "$work/tree" "$@"
}

# build PROGRAM FILE: compiles afresh each object that FILE is a part of.
# shellcheck disable=SC2086 # lists of words
build() {
	local object source stale inputs=()

	stale=$(printf "%s\n" ${objects_of[$1]} | sed "s/o$/d/" | xargs grep -lwF "$2")
	for object in ${objects_of[$1]}; do
		if [[ $stale == *"${object%.o}.d"* ]]; then
			source=${object#*/obj/*/}
			object=${source%.o}.c
			[ "$object" != "$2" ] || object=$work/tree/$2
		fi
		inputs+=("$object")
	done
	$COMPILE -iquote "$work/tree" -iquote "${2%/*}" -w -O1 -g0 -o "$work/$1" "${inputs[@]}" \
		${libs_of[$1]}
}

# mutant WORDS PROGRAM[:TEST] OLD NEW [OLD NEW]...
# TEST is a part of the name of the test that should catch it. If that does not,
# every program is run in full.
mutant() {
	local name="a test fails without $1" file attempt program filter caught

	[[ $1 == *"${TEST_FILTER-}"* ]] || return 0
	rm -rf "$work/tree"
	if ! file=$(edit "${@:3}" 2>&1); then
		report "not ok" "$name" "$file"
		return
	fi
	for attempt in "$2" "${programs[@]/#/+}"; do
		[ "$attempt" != "+$2" ] || continue
		IFS=: read -r program filter <<<"${attempt#+}"
		if ! build "$program" "$file"; then
			report "not ok" "$name" "the mutant of $file does not build"
			return
		fi
		# shellcheck disable=SC2086 # a list of words
		caught=$(failure_of "$filter" "$work/$program" ${arguments_of[$program]})
		if [ -n "$caught" ]; then
			[ "$attempt" = "$2" ] || caught+=$'\n'"but not by $2, which the list names"
			report ok "$name" "caught by $caught"
			return
		fi
	done
	report "not ok" "$name" "the mutant of $file passes every test"
}

finish() {
	exit $status
}
