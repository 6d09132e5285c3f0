# SPDX-License-Identifier: GPL-2.0
# What runs in a QEMU guest, tests aside.

KERNELS ?= 6.1 6.12
KERNEL ?= 6.12
# These get only the core guest tests.
CORE_KERNELS ?= $(if $(filter test,$(MAKECMDGOALS)),newest)
# These do not get the slow ones.
BRIEF_KERNELS ?= $(if $(filter test,$(MAKECMDGOALS)),6.1)

.PHONY: guest guest-programs demo shell

guest: ## Build what qemu/run.sh needs for KERNELS
	@scripts/deps.sh build boot guest $(if $(filter debug,$(KERNELS)),debug)
	@$(MAKE) -s $(SUBMAKE_FLAGS) guest-programs KERNELS="$(KERNELS) $(CORE_KERNELS)"

.SECONDEXPANSION:
guest-programs: tools $(KERNELS:%=module-%) $$(GUEST_DEPS)

demo: ## In a guest, store more files than a disk can hold (DATA=folder for yours)
	@scripts/deps.sh build boot
	@$(MAKE) -s $(SUBMAKE_FLAGS) tools module-$(KERNEL)
	@BUILD=$(BUILD) qemu/demo.sh $(KERNEL)

shell: ## Get a prompt in a guest with the module, the tool and two blank disks
	@$(MAKE) --no-print-directory guest KERNELS=$(KERNEL)
	@BUILD=$(BUILD) qemu/run.sh --kernel $(KERNEL) --disk 1G --disk 1G --timeout 0 \
		--interactive -- bash --rcfile qemu/bashrc
