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

# ThreadSanitizer cannot share a program with ASan, so the stress test has objects of its own.
STRESS_TEST := $(BUILD)/tests/store-stress
STRESS_SRCS := $(addprefix tests/unit/,store_stress.c store_stress_disk.c test.c) \
	tests/sim/content.c $(STORE_SRCS) $(CODEC_SRCS) $(THREAD_SRCS)

$(BUILD)/obj/tsan/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) -fsanitize=thread

$(STRESS_TEST): $(call objs,tsan,$(STRESS_SRCS))
	@mkdir -p $(@D)
	$(LINK) -fsanitize=thread $(CODEC_LIBS)

NATIVE_TESTS += $(STRESS_TEST)
NATIVE_TEST_DEPS += $(STRESS_TEST)

.PHONY: stress

stress: $(STRESS_TEST) ## Run the store on real threads under ThreadSanitizer for five minutes
	STRESS_SECONDS=$(or $(STRESS_SECONDS),300) $<
