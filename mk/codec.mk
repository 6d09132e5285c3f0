# SPDX-License-Identifier: GPL-2.0
# The codecs' tests, fuzzer and benchmark.

CLANG ?= clang
FUZZ_SECONDS ?= 60

CODEC_TEST_SRCS := $(CODEC_SRCS) userspace/shim/memory.c tests/unit/codec_samples.c
CODEC_TESTS := $(BUILD)/tests/codec_table $(BUILD)/tests/codec_streams

$(CODEC_TESTS): $(BUILD)/tests/%: \
		$(call objs,san,tests/unit/%.c tests/unit/test.c $(CODEC_TEST_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(SANITIZE) $(CODEC_LIBS)

$(BUILD)/tests/codec-fuzz: override CC = $(CLANG)

$(BUILD)/obj/codec-fuzz/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) $(SANITIZE) -fsanitize=fuzzer-no-link -fno-sanitize-coverage=trace-cmp

$(BUILD)/tests/codec-fuzz: $(call objs,codec-fuzz,tests/fuzz/codec.c $(CODEC_TEST_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(SANITIZE) -fsanitize=fuzzer $(CODEC_LIBS)

$(BUILD)/tests/codec-bench: $(call objs,opt,tests/bench/codecs.c $(CODEC_TEST_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(CODEC_LIBS)

NATIVE_TESTS += $(CODEC_TESTS) tests/fuzz/codec.sh
NATIVE_TEST_DEPS += $(CODEC_TESTS) $(BUILD)/tests/codec-fuzz $(BUILD)/lzwsetup

.PHONY: fuzz fuzz-codec bench-codecs
fuzz: fuzz-codec ## Run each fuzzer for FUZZ_SECONDS

fuzz-codec: $(BUILD)/tests/codec-fuzz
	BUILD=$(abspath $(BUILD)) FUZZ_SECONDS=$(FUZZ_SECONDS) tests/fuzz/codec.sh

bench-codecs: $(BUILD)/tests/codec-bench
	@BUILD=$(BUILD) tests/bench/codecs.sh
