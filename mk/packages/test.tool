jq
e2fsprogs
fdisk
bsdutils
