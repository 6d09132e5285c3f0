# SPDX-License-Identifier: GPL-2.0
# The LZW core's tests and benchmark.

LZW_SRCS := $(wildcard lzw/*.c)
LZW_TEST_SRCS := tests/unit/lzw-test.c tests/unit/test.c
LZW_TESTS := $(BUILD)/tests/lzw $(BUILD)/tests/lzw-portable

# A 32-bit machine and a big-endian one, each as COMPILER:EMULATOR.
LZW_CROSS := i686:i386 s390x:s390x

$(BUILD)/obj/lzw-portable/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) $(SANITIZE) -DLZW_PORTABLE

$(BUILD)/tests/lzw: $(call objs,san,$(LZW_SRCS))
$(BUILD)/tests/lzw-portable: $(call objs,lzw-portable,$(LZW_SRCS))
$(LZW_TESTS): $(call objs,san,$(LZW_TEST_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(SANITIZE)

$(BUILD)/tests/lzw-bench: $(call objs,opt,tests/bench/lzw-bench.c $(LZW_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(CODEC_LIBS)

NATIVE_TESTS += $(LZW_TESTS)
NATIVE_TEST_DEPS += $(LZW_TESTS)

.PHONY: bench-lzw test-lzw-cross

bench-lzw: ## Measure the LZW core beside LZ4, zstd and compress, on each set or on DATA
	@scripts/deps.sh build test bench
	@$(MAKE) -s $(BUILD)/tests/lzw-bench
	@BUILD=$(BUILD) CORPUS="$(CORPUS)" tests/bench/lzw.sh $(LZW_BENCH_FLAGS)

test-lzw-cross: ## Run the LZW core's tests as a 32-bit and as a big-endian program
	@scripts/deps.sh cross
	@mkdir -p $(BUILD)/tests
	@set -e; for machine in $(LZW_CROSS); do \
		arch=$${machine%:*}; echo "# $$arch"; \
		$$arch-linux-gnu-gcc $(NATIVE_CPPFLAGS) $(NATIVE_CFLAGS) -O2 -static \
			-o $(BUILD)/tests/lzw-$$arch $(LZW_TEST_SRCS) $(LZW_SRCS); \
		CORPUS="$(CORPUS)" qemu-$${machine#*:} $(BUILD)/tests/lzw-$$arch; \
	done
