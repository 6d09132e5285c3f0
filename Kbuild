# SPDX-License-Identifier: GPL-2.0
# make -C /lib/modules/$(uname -r)/build M=$PWD modules

dm-lzw-folders := driver/target driver/store \
	$(addprefix driver/store/,upkeep io log meta runtime format) driver/codec lzw
dm-lzw-sources := $(foreach folder,$(dm-lzw-folders),$(sort $(wildcard $(src)/$(folder)/*.c)))

obj-m += dm-lzw.o
dm-lzw-y := $(patsubst $(src)/%.c,%.o,$(dm-lzw-sources))

# $(call dm-lzw-probe,MACRO,HEADER,EXPRESSION): defines MACRO for compat.h if, on this kernel,
# EXPRESSION compiles after HEADER.
dm-lzw-probe = $(shell echo 'int probe = sizeof($(3));' | $(CC) $(NOSTDINC_FLAGS) $(LINUXINCLUDE) \
	$(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS) -DKBUILD_MODNAME='"probe"' -include $(2) -w -fsyntax-only \
	-x c - >/dev/null 2>&1 && echo -D$(1))

ccflags-y := -I$(src)
ccflags-y += $(call dm-lzw-probe,HAVE_ASM_UNALIGNED_H,asm/unaligned.h,0)
ccflags-y += $(call dm-lzw-probe,HAVE_WQ_PERCPU,linux/workqueue.h,WQ_PERCPU)
ccflags-y += $(call dm-lzw-probe,HAVE_WZEROES_UNMAP,linux/blkdev.h,\
	((struct queue_limits *)0)->max_hw_wzeroes_unmap_sectors)

# These align their functions to 1 KiB. Within one section, the assembler would fill the gaps with
# jumps, which objtool reports as unreachable.
CFLAGS_lzw/decode.o := -ffunction-sections
CFLAGS_lzw/encode.o := -ffunction-sections
CFLAGS_lzw/parse.o := -ffunction-sections
