# SPDX-License-Identifier: GPL-2.0
# Installing, the Debian packages, and their tests. docs/install.md has the variables.

PREFIX ?= /usr/local
VERSION := $(shell sed -n 's/^\#define LZWSETUP_VERSION.*"\(.*\)"/\1/p' userspace/lzwsetup/main.c)

HAVE_DKMS = $(shell PATH=$$PATH:/usr/sbin:/sbin; command -v dkms)
MODULE ?= $(if $(HAVE_DKMS),dkms,$(if $(wildcard $(KDIR)/Makefile),plain,none))

# Through the environment, so that no shell reads a path.
install uninstall: export DESTDIR := $(DESTDIR)
install uninstall: export PREFIX := $(PREFIX)
install uninstall: export SYSLIBDIR := $(SYSLIBDIR)
INSTALL_SCRIPT = BUILD=$(BUILD) VERSION=$(VERSION) MODULE=$(MODULE) scripts/install.sh

.PHONY: install uninstall deb test-install

.SECONDEXPANSION:
install: tools $$(if $$(HAVE_NBDKIT),plugin) $$(if $$(filter plain,$$(MODULE)),module) ## Install the tool and the module
	@$(INSTALL_SCRIPT) install

uninstall: ## Remove what "make install" put there
	@$(INSTALL_SCRIPT) uninstall

deb: ## Build the packages dm-lzw-dkms and lzwsetup
	@scripts/deps.sh build plugin deb
	@BUILD=$(BUILD) VERSION=$(VERSION) JOBS=$(JOBS) scripts/deb.sh

test-install: deb ## Install both ways in a guest with Debian, systemd and udev, and reboot it
	@scripts/deps.sh install
	@TEST_TIMEOUT=7200 $(RUN_TESTS) tests/install/packages.sh tests/install/boot.sh \
		tests/install/root-volume.sh

NATIVE_TESTS += tests/install/manual.sh tests/install/staged.sh
NATIVE_TEST_DEPS += $(BUILD)/lzwsetup $(BUILD)/nbdkit-lzw-plugin.so
