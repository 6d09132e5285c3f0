# SPDX-License-Identifier: GPL-2.0
# Each part of the build has a file in mk/. A part adds its test programs and
# scripts to NATIVE_TESTS, what they need built to NATIVE_TEST_DEPS, and what
# guests need built to GUEST_DEPS. "make help" lists each target that has a ##.

BUILD ?= build
JOBS ?= $(shell nproc)

# For targets that must install packages before a makefile asks about them.
SUBMAKE_FLAGS = --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(JOBS))

.DEFAULT_GOAL := all
.SECONDARY:

include mk/native.mk
include $(filter-out mk/native.mk mk/test.mk,$(sort $(wildcard mk/*.mk)))
include mk/test.mk

.PHONY: all deps clean help

all: tools $(if $(HAVE_NBDKIT),plugin) ## Build the tool, and the module for the running kernel
ifneq ($(wildcard $(KDIR)/Makefile),)
all: module
else
	@echo "Built the tool but not the module: there are no kernel headers in $(KDIR)."
	@echo "Install linux-headers-$$(uname -r) or give KDIR=folder; \"make demo\" needs neither."
endif

deps: ## Install the packages that the build needs
	@scripts/deps.sh build plugin

clean: ## Remove what was built; the cached kernels stay
	rm -rf -- "$(BUILD)"

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-18s%s\n", $$1, $$2 }' \
		Makefile mk/*.mk | sort
