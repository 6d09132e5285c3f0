# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Bash completion for lzwsetup(8). Verbs, options and operands are read from its --help, so this
# file knows only the kinds of values. It needs nothing from the bash-completion package.

# _lzwsetup_offer PREFIX WORD...: not "compgen -W", which would run a $(...) in a volume's name.
_lzwsetup_offer() {
	local word

	for word in "${@:2}"; do
		[[ $word != "$1"* ]] || COMPREPLY+=("$word")
	done
}

_lzwsetup_files() {
	compopt -o filenames 2>/dev/null
	mapfile -t -O ${#COMPREPLY[@]} COMPREPLY < <(compgen "${2:--f}" -- "$1")
}

# From sysfs, which needs no root.
_lzwsetup_volumes() {
	local dm

	for dm in /sys/block/dm-*/dm; do
		[[ -r $dm/uuid && $(<"$dm/uuid") = LZW-* ]] || continue
		compopt -o filenames 2>/dev/null
		_lzwsetup_offer "$1" "$(<"$dm/name")"
	done
}

# _lzwsetup_value OPTION FORM TYPED: the form is as in "SIZE|max", where lower case is literal.
_lzwsetup_value() {
	local choices choice done_part=${3%"${3##*,}"}

	case $1 in
	--codec | --at-rest)
		for choice in lzw lz4 zstd lz1 difflz difflz-overrun none; do
			_lzwsetup_offer "$3" "$done_part$choice"
		done
		;;
	--from) _lzwsetup_offer "$3" gzip xz zstd qcow2 vmdk vhdx vhd vdi ;;
	--output)
		for choice in NAME STATE SIZE DATA USED AVAILABLE RATIO DISK LABEL DISKSIZE UUID CODEC; do
			_lzwsetup_offer "$3" "$done_part$choice"
		done
		;;
	--format-version) _lzwsetup_offer "$3" 1 2 ;;
	--block-size) _lzwsetup_offer "$3" 4K 6K 8K 12K 16K 32K 64K ;;
	esac
	IFS='|' read -ra choices <<<"$2"
	for choice in "${choices[@]}"; do
		case $choice in
		DIR) _lzwsetup_files "$3" -d ;;
		FILE) _lzwsetup_files "$3" ;;
		[[:lower:]]*) _lzwsetup_offer "$3" "$choice" ;;
		esac
	done
}

# _lzwsetup_operand VERB FORM TYPED
_lzwsetup_operand() {
	[[ $2 != *NAME* || $1 = open ]] || _lzwsetup_volumes "$3"
	[[ $2 != *@(DEV|RAW|PATH|FILE)* ]] || _lzwsetup_files "$3"
}

_lzwsetup() {
	local typed=${COMP_WORDS[COMP_CWORD]} verb=${COMP_WORDS[1]} program help word form
	local words=() operands=() option='' count=0 i
	local -A forms=()

	COMPREPLY=()
	program=$(PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin command -v -- "$1") || return

	if ((COMP_CWORD == 1)) || [[ $verb = help ]]; then
		mapfile -t words < <("$program" --help | awk '/^  [a-z]/ { print $1 }')
		((COMP_CWORD > 1)) || words+=(help --help --version)
		_lzwsetup_offer "$typed" "${words[@]}"
		return
	fi

	help=$("$program" help "$verb" 2>/dev/null) || return
	word=${help%%$'\n'*}
	read -ra operands <<<"${word% \[OPTION*}"
	operands=("${operands[@]:3}")
	# A value's form follows its option after one space, and the text after more.
	while read -r word form; do
		forms[$word]=$form
	done < <(sed -nE '/^Options:/,$ s/^  (--[a-z-]+)( [^ ]+)?.*/\1\2/p' <<<"$help")

	# Bash breaks words at = and at :, so these may be parts of the word before them.
	for ((i = 2; i < COMP_CWORD; i++)); do
		word=${COMP_WORDS[i]}
		if [[ $word = [=:] ]]; then
			[[ $option ]] || ((++i))
		elif [[ $option ]]; then
			option=''
		elif [[ $word = --* ]]; then
			[[ -z ${forms[$word]-} ]] || option=$word
		else
			((++count))
		fi
	done

	if [[ $option ]]; then
		_lzwsetup_value "$option" "${forms[$option]}" "${typed#=}"
	elif ((i > COMP_CWORD)) || [[ $typed = [=:] ]]; then
		return
	elif [[ $typed = -* ]]; then
		_lzwsetup_offer "$typed" "${!forms[@]}"
	elif ((count < ${#operands[@]})); then
		_lzwsetup_operand "$verb" "${operands[count]}" "$typed"
	elif [[ ${operands[*]} = *... ]]; then
		_lzwsetup_operand "$verb" "${operands[-1]}" "$typed"
	else
		_lzwsetup_offer "$typed" "${!forms[@]}"
	fi
}

complete -F _lzwsetup lzwsetup
