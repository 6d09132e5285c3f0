# SPDX-License-Identifier: GPL-2.0
# The module, built in $(BUILD)/module/KERNEL. Kbuild decides what is out of date.

KDIR ?= /lib/modules/$(shell uname -r)/build

# Type information for BPF is slow to make, and slow for an emulated guest to load.
GUEST_KBUILD_FLAGS := CONFIG_DEBUG_INFO_BTF_MODULES=

.PHONY: module FORCE

module: ## Build the module for the running kernel, or the one in KDIR
	+@scripts/module.sh "$(KDIR)" $(BUILD)/module/host
	@echo "Built $(BUILD)/module/host/dm-lzw.ko"

# module-6.1, module-6.12, module-newest and module-debug are for the guest kernels.
module-%: FORCE
	+@kernel=$$(scripts/kernel.sh $*) && \
		scripts/module.sh "$$kernel/build" $(BUILD)/module/$* $(GUEST_KBUILD_FLAGS)
