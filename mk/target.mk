# SPDX-License-Identifier: GPL-2.0
# The programs that the target's guest tests run.

GUEST_HELPERS := $(addprefix $(BUILD)/tests/guest/,pattern log-replay set-version starved-load)

$(GUEST_HELPERS): $(BUILD)/tests/guest/%: $(BUILD)/obj/opt/tests/guest/%.o
	@mkdir -p $(@D)
	$(LINK)

$(BUILD)/tests/guest/set-version: $(call objs,opt,userspace/shim/xxhash.c)

GUEST_DEPS += $(GUEST_HELPERS)
