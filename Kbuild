# SPDX-License-Identifier: GPL-2.0
# make -C /lib/modules/$(uname -r)/build M=$PWD modules

dm-lzw-folders := driver/target driver/store driver/codec lzw
dm-lzw-sources := $(foreach folder,$(dm-lzw-folders),$(sort $(wildcard $(src)/$(folder)/*.c)))

obj-m += dm-lzw.o
dm-lzw-y := $(patsubst $(src)/%.c,%.o,$(dm-lzw-sources))

# $(call dm-lzw-header,HEADER,MACRO): defines MACRO for compat.h if this kernel has HEADER.
dm-lzw-header = $(shell $(CC) $(NOSTDINC_FLAGS) $(LINUXINCLUDE) $(KBUILD_CPPFLAGS) -include $(1) \
	-E -x c /dev/null >/dev/null 2>&1 && echo -D$(2))

ccflags-y := -I$(src) $(call dm-lzw-header,asm/unaligned.h,HAVE_ASM_UNALIGNED_H)

# These align their functions to 1 KiB. Within one section, the assembler would fill the gaps with
# jumps, which objtool reports as unreachable.
CFLAGS_lzw/decode.o := -ffunction-sections
CFLAGS_lzw/encode.o := -ffunction-sections
CFLAGS_lzw/parse.o := -ffunction-sections
