jq
fdisk
