# SPDX-License-Identifier: GPL-2.0
# The side-by-side benchmark. docs/performance.md lists the variables that choose what runs.

BENCH = BUILD=$(BUILD) tests/bench/bench.py

$(BUILD)/tests/real-data.so: tests/bench/real-data.c
	@mkdir -p $(@D)
	$(CC) $(NATIVE_CPPFLAGS) $(NATIVE_CFLAGS) $(CFLAGS) $(LDFLAGS) -fPIC -shared -o $@ $< -ldl

.PHONY: bench bench-report bench-docs

bench: ## Measure dm-lzw beside dm-vdo and dm-linear in a guest (ONLY=, DEVICES=, RUNS=, DATA=)
	@scripts/deps.sh build guest bench
	@$(MAKE) -s $(SUBMAKE_FLAGS) tools module-6.12 $(BUILD)/tests/real-data.so \
		$(BUILD)/tests/lzw-bench
	@$(BENCH) run

bench-report: ## Print the benchmark's results again
	@$(BENCH) report

bench-docs: ## Write the benchmark's results into docs/performance.md
	@$(BENCH) docs
