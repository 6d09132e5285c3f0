#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# install.sh install|uninstall: the work of mk/install.mk, which sets the variables. One list of
# files serves both ways. With DESTDIR, nothing outside it is changed. An lzwtab that the
# administrator has written is never replaced or removed, and no volume is closed.
set -euo pipefail
shopt -s extglob inherit_errexit nullglob
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"
cd "$ROOT"
umask 022

: "${BUILD:?}" "${MODULE:?}" "${VERSION:?}"
TIMER=lzwsetup-health.timer
PLUGIN=nbdkit-lzw-plugin.so

# each_file COMMAND: run COMMAND MODE SOURCE PATH for each of the tool's files.
each_file() {
	local unit stage initramfs=$PREFIX/share/initramfs-tools dracut=/usr/lib/dracut/modules.d/90lzw

	# initramfs-tools looks in two places, and dracut in one.
	[ "$PREFIX" = /usr ] || initramfs=/etc/initramfs-tools
	"$1" 755 "$BUILD/lzwsetup" "$PREFIX/sbin/lzwsetup"
	if [[ $1 = take || -e $BUILD/$PLUGIN ]]; then
		"$1" 644 "$BUILD/$PLUGIN" "$PREFIX/lib/lzwsetup/$PLUGIN"
	fi
	"$1" 644 dist/man/lzwsetup.8.in "$PREFIX/share/man/man8/lzwsetup.8"
	"$1" 644 dist/man/lzwtab.5.in "$PREFIX/share/man/man5/lzwtab.5"
	"$1" 644 dist/lzwsetup.bash "$PREFIX/share/bash-completion/completions/lzwsetup"
	"$1" 644 dist/69-lzwsetup.rules.in "$SYSLIBDIR/udev/rules.d/69-lzwsetup.rules"
	"$1" 755 dist/systemd/lzwsetup-generator.in \
		"$SYSLIBDIR/systemd/system-generators/lzwsetup-generator"
	for unit in dist/systemd/*.{service.in,timer}; do
		"$1" 644 "$unit" "$SYSLIBDIR/systemd/system/$(basename "$unit" .in)"
	done
	"$1" 755 dist/initramfs-tools/hook.in "$initramfs/hooks/lzw"
	for stage in local-top local-block; do
		"$1" 755 dist/initramfs-tools/script.in "$initramfs/scripts/$stage/lzw"
	done
	"$1" 755 dist/dracut/module-setup.sh.in $dracut/module-setup.sh
	"$1" 755 dist/dracut/lzw-open.sh.in $dracut/lzw-open.sh
}

# put MODE SOURCE PATH
put() {
	echo "installing $DESTDIR$3"
	if [[ $2 = *.in ]]; then
		sed -e "s|@SBINDIR@|$PREFIX/sbin|g" -e "s|@SYSLIBDIR@|$SYSLIBDIR|g" \
			-e "s|@VERSION@|$VERSION|g" "$2" |
			install -D -m "$1" /dev/stdin "$DESTDIR$3"
	else
		install -D -m "$1" "$2" "$DESTDIR$3"
	fi
}

# prune FOLDER: remove it and its parents while they are empty, up to one that systems come with.
prune() {
	local folder=$1

	while :; do
		case $folder in
		"$PREFIX"/@(sbin|lib|share|share/man) | /etc/systemd/system | /etc/udev/rules.d | '')
			return 0
			;;
		esac
		! is_packaged "$folder" || return 0
		rmdir "$DESTDIR$folder" 2>/dev/null || return 0
		folder=${folder%/*}
	done
}

# take MODE SOURCE PATH
take() {
	[ -e "$DESTDIR$3" ] || return 0
	echo "removing $DESTDIR$3"
	rm -- "$DESTDIR$3"
	prune "${3%/*}"
}

is_live() {
	[ -z "$DESTDIR" ]
}

is_packaged() {
	is_live && dpkg-query -S "$1" >/dev/null 2>&1
}

# Of every version, so that an upgrade leaves no old one behind.
remove_module() {
	local path

	for path in "$DESTDIR"/usr/src/dm-lzw-*/dkms.conf; do
		path=${path%/*}
		# A checkout may have such a name too.
		if [ -e "$path/Makefile" ] || is_packaged "$path"; then
			continue
		fi
		if is_live && [ -d "/var/lib/dkms/dm-lzw/${path##*/dm-lzw-}" ]; then
			dkms remove "dm-lzw/${path##*/dm-lzw-}" --all
		fi
		echo "removing $path"
		rm -r -- "$path"
	done
	for path in "$DESTDIR"/lib/modules/*/updates/dm-lzw.ko; do
		take 644 - "${path#"$DESTDIR"}"
		path=${path%/updates/*}
		! is_live || depmod "${path##*/}"
	done
}

install_with_dkms() {
	local source=/usr/src/dm-lzw-$VERSION build release

	put 644 dist/dkms.conf.in "$source/dkms.conf"
	find Kbuild compat.h lzw driver -type f \( -name Kbuild -o -name '*.[ch]' \) ! -name '*.mod.c' \
		-exec cp --parents --no-preserve=mode -t "$DESTDIR$source" {} +
	is_live || return 0

	dkms add "dm-lzw/$VERSION"
	for build in /lib/modules/*/build/Makefile; do
		release=${build%/build/Makefile}
		release=${release##*/}
		printf '%s\n' 6.1 "$release" | sort -VC || continue
		dkms install "dm-lzw/$VERSION" -k "$release"
	done
	[ -e "/lib/modules/$(uname -r)/build/Makefile" ] ||
		say "the running kernel has no module yet; install linux-headers-$(uname -r)"
}

install_plain() {
	local module=$BUILD/module/host/dm-lzw.ko release

	release=$(modinfo -F vermagic "$module")
	put 644 "$module" "/lib/modules/${release%% *}/updates/dm-lzw.ko"
	! is_live || depmod "${release%% *}"
}

systemd_runs() {
	is_live && [ -d /run/systemd/system ]
}

# The disks that are there gain their names, or lose them.
reload_services() {
	! systemd_runs || systemctl daemon-reload
	if is_live && [ -S /run/udev/control ]; then
		udevadm control --reload
		udevadm trigger --subsystem-match=block --action=change --settle
		[ ! -d /sys/module/dm_lzw ] || udevadm trigger --action=add /sys/module/dm_lzw
	fi
}

do_install() {
	if is_packaged "$PREFIX/sbin/lzwsetup" ||
		{ [ "$MODULE" != none ] && is_packaged "/usr/src/dm-lzw-*"; }; then
		die "dm-lzw is installed from packages; first run: apt remove lzwsetup dm-lzw-dkms"
	fi
	[ "$MODULE" != dkms ] || ! is_live || command -v dkms >/dev/null ||
		die "MODULE=dkms needs the program dkms; install it, or give MODULE=plain"

	each_file put
	[ -e "$DESTDIR/etc/lzwtab" ] || put 644 dist/lzwtab /etc/lzwtab
	case $MODULE in
	dkms) remove_module; install_with_dkms ;;
	plain) remove_module; install_plain ;;
	none) say "the module is not installed: that takes DKMS, or the kernel's headers" ;;
	esac

	[ -e "$BUILD/$PLUGIN" ] || say "'lzwsetup serve' will not work: its plugin takes nbdkit-plugin-dev"
	reload_services
	! systemd_runs || systemctl try-restart lzwsetup-autogrow.service
	if is_live && command -v systemctl >/dev/null; then
		systemctl enable $TIMER
	fi
	! systemd_runs || systemctl start $TIMER
	if is_live && [ "$MODULE" != none ] && [ -d /sys/module/dm_lzw ]; then
		say "the module that is loaded stays in use until 'modprobe -r dm-lzw' or a reboot"
	fi
}

do_uninstall() {
	! is_packaged "$PREFIX/sbin/lzwsetup" ||
		die "lzwsetup is installed from a package; run: apt purge lzwsetup dm-lzw-dkms"
	if is_live && [ -e "$SYSLIBDIR/systemd/system/$TIMER" ] && command -v systemctl >/dev/null; then
		! systemd_runs || systemctl stop $TIMER lzwsetup-autogrow.service 'lzwsetup-'{scrub,dedup}'@*'
		systemctl disable $TIMER lzwsetup-{scrub,dedup}@.timer
	fi

	each_file take
	# A prefix such as /opt/lzw is the project's own.
	if [ "$SYSLIBDIR" = /etc ]; then
		rmdir "$DESTDIR$PREFIX"{/share/man,/share,/sbin,/lib,} 2>/dev/null || true
	fi
	remove_module
	if cmp -s dist/lzwtab "$DESTDIR/etc/lzwtab"; then
		is_packaged /etc/lzwtab || rm "$DESTDIR/etc/lzwtab"
	elif [ -e "$DESTDIR/etc/lzwtab" ]; then
		say "keeping $DESTDIR/etc/lzwtab; take its volumes out of fstab before the next boot"
	fi
	reload_services
}

# The prefix stands in a unit, a udev rule and a script, which have no quoting in common.
[[ $PREFIX =~ ^/[A-Za-z0-9/._+-]*$ ]] ||
	die "PREFIX must be a full path of letters, digits and /._+-, not '$PREFIX'"
[[ $MODULE = @(dkms|plain|none) ]] || die "MODULE must be dkms, plain or none, not '$MODULE'"
! is_live || [ "$(id -u)" = 0 ] || die "only root can $1; use sudo, or give DESTDIR=folder"
PREFIX=${PREFIX%/}
# udev and systemd look under no other prefix.
case $PREFIX in
'' | /usr | /usr/local) : "${SYSLIBDIR:=$PREFIX/lib}" ;;
*) : "${SYSLIBDIR:=/etc}" ;;
esac
# What a parent make was told is not meant for the one that DKMS runs.
unset MAKEFLAGS MFLAGS MAKELEVEL
"do_$1"
