# SPDX-License-Identifier: GPL-2.0
# The store on a simulated disk: random power cuts, directed tests, and mutants.

SOAK_CUTS ?= 1000000
SOAK_SEED ?= 1000

# These take the place of THREAD_SRCS, and of the disk.
SIM_SRCS := $(addprefix tests/sim/,fiber.c scheduler.c kernel.c arena.c media.c disk.c \
	content.c model.c rig.c audit.c coverage.c) tests/unit/test.c \
	$(STORE_SRCS) $(CODEC_SRCS)
SIM_RANDOM_SRCS := $(addprefix tests/sim/,main.c run.c client.c admin.c) $(SIM_SRCS)
SIM_DIRECTED_SRCS := tests/sim/script.c $(wildcard tests/sim/test_*.c) $(SIM_SRCS)
SIM_LIBS := -Wl,--wrap=codec_workspace_create,--wrap=codec_workspace_destroy \
	-Wl,--wrap=codec_decode $(CODEC_LIBS)
SIM_TESTS := $(BUILD)/tests/sim-directed $(BUILD)/tests/sim

# The C library copies pages faster than the code that GCC inlines.
$(call objs,opt,tests/sim/media.c): NATIVE_CFLAGS += -fno-builtin-memcpy

$(BUILD)/tests/sim: $(call objs,san,$(SIM_RANDOM_SRCS))
$(BUILD)/tests/sim-directed: $(call objs,san,$(SIM_DIRECTED_SRCS))
$(SIM_TESTS):
	@mkdir -p $(@D)
	$(LINK) $(SANITIZE) $(SIM_LIBS)

$(BUILD)/tests/sim-fast: $(call objs,opt,$(SIM_RANDOM_SRCS))
$(BUILD)/tests/sim-directed-fast: $(call objs,opt,$(SIM_DIRECTED_SRCS))
$(SIM_TESTS:=-fast):
	@mkdir -p $(@D)
	$(LINK) $(SIM_LIBS)


NATIVE_TESTS += $(SIM_TESTS)
NATIVE_TEST_DEPS += $(SIM_TESTS)

.PHONY: soak test-mutants test-mutants-ordering test-mutants-guards

soak: $(BUILD)/tests/sim-fast ## Cut a simulated disk's power a million times
	$< --seed $(SOAK_SEED) --cuts $(SOAK_CUTS) --keep-going

test-mutants: test-mutants-ordering test-mutants-guards ## Take out each ordering rule and each guard, and see a test fail

test-mutants-ordering: $(SIM_TESTS:=-fast)
	@COMPILE="$(CC) $(NATIVE_CPPFLAGS) $(NATIVE_CFLAGS) $(CFLAGS)" LIBS="$(SIM_LIBS)" \
		RANDOM_PROGRAM=$(BUILD)/tests/sim-fast \
		RANDOM_OBJECTS="$(call objs,opt,$(SIM_RANDOM_SRCS))" \
		DIRECTED_PROGRAM=$(BUILD)/tests/sim-directed-fast \
		DIRECTED_OBJECTS="$(call objs,opt,$(SIM_DIRECTED_SRCS))" tests/mutants/ordering.sh

test-mutants-guards: $(call objs,san,$(filter-out driver/store/%,$(SIM_DIRECTED_SRCS)))
	@COMPILE="$(CC) $(NATIVE_CPPFLAGS) $(NATIVE_CFLAGS) $(SANITIZE)" LIBS="$(SIM_LIBS)" \
		OBJECTS="$^" JOBS=$(JOBS) tests/mutants/guards.py
