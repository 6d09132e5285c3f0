libdevmapper-dev
libblkid-dev
uuid-dev
libjson-c-dev
libmagic-dev
pkg-config
