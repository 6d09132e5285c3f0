# SPDX-License-Identifier: GPL-2.0
# How any source becomes a user program. Objects come in flavours, each under
# $(BUILD)/obj/FLAVOUR: "opt" as shipped, and "san" under ASan and UBSan.

CFLAGS ?= -O2 -g
PKG_CONFIG ?= pkg-config

NATIVE_CPPFLAGS := -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I. -Iuserspace/shim
NATIVE_CFLAGS := -std=gnu11 -pthread -fno-strict-aliasing -Wall -Wextra -Wshadow \
	-Wmissing-prototypes -Wno-unused-parameter -Wno-sign-compare
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

CODEC_SRCS := $(wildcard lzw/*.c driver/codec/*.c userspace/shim/codec/*.c)
STORE_SRCS := $(wildcard driver/store/*.c driver/store/*/*.c) \
	userspace/shim/rbtree.c userspace/shim/xxhash.c
THREAD_SRCS := userspace/shim/memory.c userspace/shim/threads.c
CODEC_LIBS := -llz4 -lzstd

# $(call objs,FLAVOUR,SOURCES)
objs = $(patsubst %.c,$(BUILD)/obj/$(1)/%.o,$(2))

COMPILE = $(CC) $(NATIVE_CPPFLAGS) $(CPPFLAGS) $(NATIVE_CFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<
LINK = $(CC) -pthread $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.o,$^)

# The nbdkit plugin is made of the same objects as the tool.
$(BUILD)/obj/opt/%.o: %.c mk/native.mk
	@mkdir -p $(@D)
	$(COMPILE) -fPIC -fno-semantic-interposition

$(BUILD)/obj/san/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) $(SANITIZE)

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
