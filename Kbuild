# SPDX-License-Identifier: GPL-2.0
# make -C /lib/modules/$(uname -r)/build M=$PWD modules

dm-lzw-folders := driver/target driver/store driver/codec lzw
dm-lzw-sources := $(foreach folder,$(dm-lzw-folders),$(sort $(wildcard $(src)/$(folder)/*.c)))

obj-m += dm-lzw.o
dm-lzw-y := $(patsubst $(src)/%.c,%.o,$(dm-lzw-sources))

ccflags-y += -I$(src)
