jq
e2fsprogs
fdisk
bsdutils

# To make the images that must not be overwritten, or imported in part
btrfs-progs
dosfstools
exfatprogs
f2fs-tools
genisoimage
ntfs-3g
qemu-utils
squashfs-tools
xfsprogs

# To pack images, and to use a volume over NBD
fio
libnbd-bin
nbdkit
xz-utils
