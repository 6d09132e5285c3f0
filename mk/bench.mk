# SPDX-License-Identifier: GPL-2.0
# The side-by-side benchmark, and the model of a large volume. docs/benchmarks.md lists the
# variables that choose what runs.

BENCH = BUILD=$(BUILD) CORPUS="$(CORPUS)" tests/bench/bench.py

$(BUILD)/tests/real-data.so: tests/bench/real-data.c
	@mkdir -p $(@D)
	$(CC) $(NATIVE_CPPFLAGS) $(NATIVE_CFLAGS) $(CFLAGS) $(LDFLAGS) -fPIC -shared -o $@ $< -ldl

SCALE_SRCS := $(wildcard tests/bench/scale/*.c) $(addprefix tests/sim/,fiber.c scheduler.c kernel.c) \
	userspace/shim/memory.c $(STORE_SRCS) $(CODEC_SRCS)
SCALE_WRAPPED := xxh64 codec_encode codec_decode kvzalloc kvfree sim_wait

# The C library clears pages faster than the code that GCC inlines.
$(call objs,opt,$(wildcard tests/bench/scale/*.c)): \
	NATIVE_CFLAGS += -fno-builtin-memset

$(BUILD)/tests/bench-scale: $(call objs,opt,$(SCALE_SRCS))
	@mkdir -p $(@D)
	$(LINK) -no-pie $(SCALE_WRAPPED:%=-Wl,--wrap=%) $(CODEC_LIBS) -lm

NATIVE_TESTS += tests/bench/scale.sh tests/bench/report.sh
NATIVE_TEST_DEPS += $(BUILD)/tests/bench-scale

.PHONY: bench bench-report bench-docs bench-scale bench-sharing

bench: ## Measure dm-lzw beside dm-vdo, btrfs and ZFS in a guest (ONLY=, DEVICES=, RUNS=, DATA=)
	@scripts/deps.sh build boot guest bench
	@$(MAKE) -s $(SUBMAKE_FLAGS) tools module-6.12 $(BUILD)/tests/real-data.so \
		$(BUILD)/tests/lzw-bench
	@$(BENCH) run

bench-sharing: ## Measure how fast shared data is read, and how the time of dedup grows
	@scripts/deps.sh build boot guest bench
	@$(MAKE) -s $(SUBMAKE_FLAGS) tools module-6.12
	@BUILD=$(BUILD) tests/bench/sharing.sh
	@BUILD=$(BUILD) tests/bench/dedup-scale.sh

bench-report: ## Print the benchmark's results again
	@$(BENCH) report

bench-docs: ## Write the benchmark's results into the manual
	@$(BENCH) docs

bench-scale: ## Run the store on a modelled disk of 100 GiB and 1 TiB (ONLY=, SCALE_OPTIONS=)
	@scripts/deps.sh build
	@$(MAKE) -s $(SUBMAKE_FLAGS) $(BUILD)/tests/bench-scale
	@set -f; $(BUILD)/tests/bench-scale $(SCALE_OPTIONS) $(ONLY)
