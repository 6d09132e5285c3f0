# SPDX-License-Identifier: GPL-2.0
# The tests of check and repair, and the fuzzer that opens volumes.

FSCK_SRCS := $(wildcard userspace/fsck/*.c userspace/fsck/*/*.c) tests/unit/fsck_disk.c \
	$(STORE_SRCS) $(CODEC_SRCS) $(THREAD_SRCS)
FSCK_TEST_SRCS := tests/unit/test.c tests/unit/fsck_volume.c $(FSCK_SRCS)
FSCK_TESTS := $(addprefix $(BUILD)/tests/fsck_,check errors repair share random)
FSCK_ROUNDS ?= 3000

$(FSCK_TESTS): $(BUILD)/tests/%: $(call objs,san,tests/unit/%.c $(FSCK_TEST_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(SANITIZE) $(CODEC_LIBS)

$(BUILD)/tests/fsck-soak: $(call objs,opt,tests/unit/fsck_random.c $(FSCK_TEST_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(CODEC_LIBS)

# A million links are too slow under the sanitizers.
$(BUILD)/tests/share: $(call objs,opt,tests/unit/share.c $(FSCK_TEST_SRCS) \
		$(addprefix userspace/lzwsetup/,dedup/sorter.c cli/text.c cli/progress.c))
	@mkdir -p $(@D)
	$(LINK) $(CODEC_LIBS)

# A copy of the tool under which an image file can fail. mk/tool.mk is read after this file.
FAULTY_TOOL_SRCS = tests/unit/fsck_faults.c $(TOOL_ALL_SRCS)
FAULTY_TOOL_LIBS = -Wl,--wrap=pread64,--wrap=pwrite64,--wrap=usleep $(TOOL_LIBS)

.SECONDEXPANSION:
$(BUILD)/tests/lzwsetup-faulty: $$(call objs,san,$$(FAULTY_TOOL_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(SANITIZE) $(FAULTY_TOOL_LIBS)

$(BUILD)/tests/volume-fuzz: override CC = $(CLANG)

$(BUILD)/obj/volume-fuzz/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) $(SANITIZE) -fsanitize=fuzzer-no-link -fno-sanitize-coverage=trace-cmp

# The codecs have a fuzzer of their own, whose objects serve here too.
$(BUILD)/tests/volume-fuzz: $(call objs,codec-fuzz,$(CODEC_SRCS)) $(call objs,volume-fuzz, \
		$(wildcard tests/fuzz/volume*.c) $(filter-out $(CODEC_SRCS),$(FSCK_SRCS)))
	@mkdir -p $(@D)
	$(LINK) $(SANITIZE) -fsanitize=fuzzer $(CODEC_LIBS)

NATIVE_TESTS += $(FSCK_TESTS) $(BUILD)/tests/share tests/fuzz/volume.sh
NATIVE_TEST_DEPS += $(FSCK_TESTS) $(BUILD)/tests/share \
	$(BUILD)/tests/lzwsetup-faulty $(BUILD)/tests/volume-fuzz

.PHONY: fuzz fuzz-volume soak-repair
fuzz: fuzz-volume

fuzz-volume: $(BUILD)/tests/volume-fuzz ## Fuzz opening, check and repair for FUZZ_SECONDS
	BUILD=$(abspath $(BUILD)) FUZZ_SECONDS=$(FUZZ_SECONDS) tests/fuzz/volume.sh

soak-repair: $(BUILD)/tests/fsck-soak ## Repair FSCK_ROUNDS volumes with random damage
	FSCK_ROUNDS=$(FSCK_ROUNDS) $<
