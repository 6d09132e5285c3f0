; SPDX-License-Identifier: GPL-2.0
; Each job works on the first $SIZE bytes of $DEVICE. Those that write destroy what is there.
filename=${DEVICE}
allow_file_create=0
size=${SIZE}
ioengine=libaio
direct=1
thread
group_reporting
norandommap
randrepeat=0
random_generator=tausworthe64
scramble_buffers=0
verify_state_save=0
disk_util=0
