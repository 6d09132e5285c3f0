// SPDX-License-Identifier: GPL-2.0
/*
 * Reads and writes an image through qemu-nbd. libnbd is loaded on demand: it brings TLS and
 * XML libraries with it, which udev and the initramfs should not have to load.
 */
#include <dlfcn.h>
#include <libnbd.h>
#include <linux/sizes.h>

#include "userspace/lzwsetup/image/virtual.h"
#include "userspace/lzwsetup/system/system.h"

#define LIBRARY	"libnbd.so.0"

#define RESOLVE(library, name)	resolve(library, "nbd_" #name, &nbd.name)

static struct {
	typeof(&nbd_create) create;
	typeof(&nbd_close) close;
	typeof(&nbd_get_error) get_error;
	typeof(&nbd_add_meta_context) add_meta_context;
	typeof(&nbd_connect_systemd_socket_activation) connect_systemd_socket_activation;
	typeof(&nbd_get_size) get_size;
	typeof(&nbd_pread) pread;
	typeof(&nbd_pwrite) pwrite;
	typeof(&nbd_flush) flush;
	typeof(&nbd_block_status) block_status;
	typeof(&nbd_shutdown) shutdown;
} nbd;

static bool resolve(void *library, const char *name, void *call)
{
	void *address = dlsym(library, name);

	memcpy(call, &address, sizeof(address));
	return address;
}

static bool load_library(void)
{
	void *library = dlopen(LIBRARY, RTLD_NOW);

	return library && RESOLVE(library, create) && RESOLVE(library, close) &&
	       RESOLVE(library, get_error) && RESOLVE(library, add_meta_context) &&
	       RESOLVE(library, connect_systemd_socket_activation) && RESOLVE(library, get_size) &&
	       RESOLVE(library, pread) && RESOLVE(library, pwrite) && RESOLVE(library, flush) &&
	       RESOLVE(library, block_status) && RESOLVE(library, shutdown);
}

enum status virtual_prepare(void)
{
	if (!load_library())
		return fail(STATUS_FAILED, "the images of virtual machines take " LIBRARY "; install libnbd0");
	if (program_run(WORDS("qemu-img", "--version"), 0, NULL))
		return fail(STATUS_FAILED, "the images of virtual machines take qemu-img and qemu-nbd; install qemu-utils");
	return STATUS_OK;
}

const char *virtual_error(void)
{
	return nbd.get_error() ?: "qemu-nbd has ended";
}

static enum status connect_to(struct virtual_disk *disk, const char *path, enum image_format format,
			      bool writable)
{
	const char *const *words = WORDS("qemu-nbd", "--format", qemu_driver(format),
					 writable ? "--cache=writeback" : "--read-only", path);
	s64 bytes = -1;

	disk->nbd = need(nbd.create());
	if (!nbd.add_meta_context(disk->nbd, LIBNBD_CONTEXT_BASE_ALLOCATION) &&
	    !nbd.connect_systemd_socket_activation(disk->nbd, (char **)words))
		bytes = nbd.get_size(disk->nbd);
	disk->bytes = bytes;
	if (bytes >= 0)
		return STATUS_OK;
	complain("qemu-nbd cannot open %s as %s", path, image_format_name(format));
	virtual_close(disk);
	return STATUS_FAILED;
}

enum status virtual_open(struct virtual_disk *disk, const char *path, enum image_format format,
			 bool allow_external)
{
	char full[PATH_MAX];

	if (!realpath(path, full))
		return fail(STATUS_FAILED, "cannot open %s: %m", path);
	return virtual_prepare() ?: virtual_vet(full, format, allow_external) ?:
	       connect_to(disk, full, format, false);
}

enum status virtual_create(struct virtual_disk *disk, const char *path, enum image_format format,
			   u64 bytes)
{
	char full[PATH_MAX], size[32];

	if (!realpath(path, full))
		return fail(STATUS_FAILED, "cannot open %s: %m", path);
	snprintf(size, sizeof(size), "%llu", bytes);
	if (program_run(WORDS("qemu-img", "create", "-q", "-f", qemu_driver(format), full, size), 0, NULL))
		return fail(STATUS_FAILED, "cannot make %s a %s image", path, image_format_name(format));
	return connect_to(disk, full, format, true);
}

void virtual_close(struct virtual_disk *disk)
{
	if (!disk->nbd)
		return;
	nbd.shutdown(disk->nbd, 0);
	nbd.close(disk->nbd);
	disk->nbd = NULL;
}

bool virtual_read(struct virtual_disk *disk, void *data, u32 bytes, u64 offset)
{
	return !nbd.pread(disk->nbd, data, bytes, offset, 0);
}

bool virtual_write(struct virtual_disk *disk, const void *data, u32 bytes, u64 offset)
{
	return !nbd.pwrite(disk->nbd, data, bytes, offset, 0);
}

bool virtual_flush(struct virtual_disk *disk)
{
	return !nbd.flush(disk->nbd, 0);
}

/* Keeps the length and the flags of the first extent. */
static int take_extent(void *first, const char *context, uint64_t offset, uint32_t *entries,
		       size_t count, int *error)
{
	if (count >= 2 && !strcmp(context, LIBNBD_CONTEXT_BASE_ALLOCATION))
		memcpy(first, entries, 2 * sizeof(*entries));
	return 0;
}

u64 virtual_stretch(struct virtual_disk *disk, u64 offset, bool *zeros)
{
	u64 bytes = min_t(u64, disk->bytes - offset, SZ_1G);
	u32 first[2] = { };
	const nbd_extent_callback callback = { .callback = take_extent, .user_data = first };

	/* Where it cannot tell, reading will. */
	if (nbd.block_status(disk->nbd, bytes, offset, callback, LIBNBD_CMD_FLAG_REQ_ONE) || !first[0]) {
		*zeros = false;
		return offset + bytes;
	}
	*zeros = first[1] & LIBNBD_STATE_ZERO;
	return offset + min_t(u64, first[0], bytes);
}
