# SPDX-License-Identifier: GPL-2.0
# lzwsetup: $(BUILD)/lzwsetup as shipped, and $(BUILD)/san/lzwsetup for the tests.
# Every source in its folders is linked in, and registers its own verbs.

TOOL_PACKAGES := devmapper blkid uuid json-c libmagic mount smartcols zlib liblzma
TOOL_LIBS = $(shell $(PKG_CONFIG) --libs $(TOOL_PACKAGES)) $(CODEC_LIBS)
TOOL_SRCS := $(wildcard userspace/lzwsetup/*.c userspace/lzwsetup/*/*.c \
	userspace/fsck/*.c userspace/fsck/*/*.c userspace/lib/*.c)
TOOL_ALL_SRCS := $(TOOL_SRCS) $(STORE_SRCS) $(CODEC_SRCS) $(THREAD_SRCS)

.PHONY: tools
tools: $(BUILD)/lzwsetup ## Build lzwsetup, which needs no kernel headers

$(BUILD)/lzwsetup: $(call objs,opt,$(TOOL_ALL_SRCS))
	$(LINK) $(TOOL_LIBS)

$(BUILD)/san/lzwsetup: $(call objs,san,$(TOOL_ALL_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(SANITIZE) $(TOOL_LIBS)

# The plugin of "lzwsetup serve". The tool looks for it beside itself.
PLUGIN := nbdkit-lzw-plugin.so
PLUGIN_SRCS := userspace/nbdkit/plugin.c userspace/lib/disk.c $(STORE_SRCS) $(CODEC_SRCS) $(THREAD_SRCS)
HAVE_NBDKIT = $(shell $(PKG_CONFIG) --exists nbdkit && echo yes)

.PHONY: plugin
plugin: $(BUILD)/$(PLUGIN) ## Build the nbdkit plugin that "lzwsetup serve" needs

$(BUILD)/$(PLUGIN): $(call objs,opt,$(PLUGIN_SRCS)) userspace/nbdkit/plugin.syms
	$(LINK) -shared -Wl,--version-script=userspace/nbdkit/plugin.syms $(CODEC_LIBS)

$(BUILD)/san/$(PLUGIN): $(BUILD)/$(PLUGIN)
	@mkdir -p $(@D)
	cp $< $@

NATIVE_TESTS += $(filter-out %/lib.sh,$(wildcard tests/cli/*.sh))
NATIVE_TEST_DEPS += $(BUILD)/san/lzwsetup $(BUILD)/san/$(PLUGIN)

$(BUILD)/tests/guest/before-resume.so: tests/guest/before-resume.c
	@mkdir -p $(@D)
	$(CC) $(NATIVE_CPPFLAGS) $(NATIVE_CFLAGS) $(CFLAGS) -shared -fPIC -o $@ $<

GUEST_DEPS += $(BUILD)/tests/guest/before-resume.so
