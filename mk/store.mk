# SPDX-License-Identifier: GPL-2.0
# The store's tests on real threads and files. They also run on other architectures.

STORE_TESTS := $(BUILD)/tests/store $(BUILD)/tests/compat
STORE_TEST_SRCS := tests/unit/test.c userspace/lib/disk.c \
	$(STORE_SRCS) $(CODEC_SRCS) $(THREAD_SRCS)

$(STORE_TESTS): $(BUILD)/tests/%: $(call objs,san,tests/unit/%.c $(STORE_TEST_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(SANITIZE) $(CODEC_LIBS)

NATIVE_TESTS += $(STORE_TESTS)
NATIVE_TEST_DEPS += $(STORE_TESTS)
