; SPDX-License-Identifier: GPL-2.0
; Each job works on $SIZE bytes of $DEVICE, from $OFFSET on. Those that write destroy what is there.
filename=${DEVICE}
allow_file_create=0
size=${SIZE}
offset=${OFFSET}
ioengine=${ENGINE}
direct=${DIRECT}
thread
group_reporting
norandommap
randrepeat=0
random_generator=tausworthe64
scramble_buffers=0
verify_state_save=0
disk_util=0
