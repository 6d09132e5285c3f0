# SPDX-License-Identifier: GPL-2.0
# The store's tests on real threads and files. They also run on other architectures.

STORE_TEST_SRCS := tests/unit/store.c tests/unit/test.c userspace/lib/disk.c \
	$(STORE_SRCS) $(CODEC_SRCS) $(THREAD_SRCS)

$(BUILD)/tests/store: $(call objs,san,$(STORE_TEST_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(SANITIZE) $(CODEC_LIBS)

NATIVE_TESTS += $(BUILD)/tests/store
NATIVE_TEST_DEPS += $(BUILD)/tests/store
