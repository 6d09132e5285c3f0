libdevmapper-dev
libblkid-dev
uuid-dev
libjson-c-dev
pkg-config
