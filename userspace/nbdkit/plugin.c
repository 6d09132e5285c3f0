// SPDX-License-Identifier: GPL-2.0
/*
 * An nbdkit plugin that serves one volume, with the store that the module has.
 * "lzwsetup serve" runs it, behind the filter that aligns requests to sectors.
 */
#define NBDKIT_API_VERSION	2
/*
 * Connections run in parallel, but each serves one request at a time: nbdkit 1.32
 * aborts if a client goes away while several threads answer it.
 */
#define THREAD_MODEL		NBDKIT_THREAD_MODEL_SERIALIZE_REQUESTS

#include <linux/kernel.h>
#include <nbdkit-plugin.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "userspace/lib/disk.h"

/* One answer describes at most so many grains of data. The client asks for the rest. */
#define MAX_EXTENT_GRAINS	65536

static struct {
	char *path;
	bool read_only;
	struct disk disk;
	struct store_info info;		/* as of the start */

	/* Requests hold it for reading. The end takes it, and leaves no store. */
	pthread_rwlock_t gate;
	struct store *store;

	_Atomic u64 changes;		/* that have ended */
	_Atomic u64 flushed_changes;
} volume = { .gate = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP };

/* Starting and ending */

static int lzw_config(const char *key, const char *value)
{
	int flag;

	if (!strcmp(key, "file")) {
		free(volume.path);
		volume.path = nbdkit_absolute_path(value);
		return volume.path ? 0 : -1;
	}
	if (strcmp(key, "readonly")) {
		nbdkit_error("there is no parameter '%s'", key);
		return -1;
	}
	flag = nbdkit_parse_bool(value);
	volume.read_only = flag > 0;
	return min(flag, 0);
}

static int lzw_get_ready(void)
{
	struct store_error why = { "give the disk or the image, as file=DEV" };

	if (volume.path &&
	    !disk_open(&volume.disk, volume.path, volume.read_only ? DISK_READ_ALONE : DISK_WRITE_ALONE,
		       &why))
		return 0;
	nbdkit_error("%s", why.text);
	return -1;
}

/* Leaves the gate shut. nbdkit has no way to fail its exit, so this ends the process itself. */
static void commit_and_exit(void)
{
	int err;

	pthread_rwlock_wrlock(&volume.gate);
	err = disk_stop_store(volume.store);
	if (err)
		nbdkit_error("the last writes could not be stored: %s", strerror(-err));
	_exit(err ? EXIT_FAILURE : EXIT_SUCCESS);
}

/* nbdkit itself would wait for an idle client to leave. */
static void *await_quit(void *unused)
{
	while (!nbdkit_nanosleep(3600, 0))
		;
	commit_and_exit();
	return NULL;
}

static int lzw_after_fork(void)
{
	struct store_error why;
	pthread_t thread;

	if (disk_start_store(&volume.disk, volume.read_only, &volume.store, &why)) {
		volume.store = NULL;
		nbdkit_error("%s", why.text);
		return -1;
	}
	store_query(volume.store, &volume.info);
	if (pthread_create(&thread, NULL, await_quit, NULL)) {
		nbdkit_error("cannot start a thread");
		return -1;
	}
	return 0;
}

static void lzw_cleanup(void)
{
	if (volume.store)
		commit_and_exit();
}

/* What it offers */

static void *lzw_open(int read_only)
{
	return NBDKIT_HANDLE_NOT_NEEDED;
}

static int64_t lzw_get_size(void *handle)
{
	return volume.info.logical_bytes;
}

static int lzw_block_size(void *handle, uint32_t *minimum, uint32_t *preferred, uint32_t *maximum)
{
	*minimum = STORE_SECTOR_BYTES;
	*preferred = SZ_4K;
	*maximum = U32_MAX;
	return 0;
}

static int lzw_can_write(void *handle)
{
	return !volume.read_only;
}

static int lzw_can(void *handle)
{
	return 1;
}

/* Requests */

static int answer(int err)
{
	if (!err)
		return 0;
	nbdkit_set_error(-err);
	nbdkit_error("%s", strerror(-err));
	return -1;
}

static int transfer(enum store_op op, void *buffer, u32 bytes, u64 offset)
{
	int err;

	if ((offset | bytes) % STORE_SECTOR_BYTES)
		return answer(-EINVAL);
	pthread_rwlock_rdlock(&volume.gate);
	err = store_transfer(volume.store, op, offset / STORE_SECTOR_BYTES, bytes / STORE_SECTOR_BYTES,
			     buffer);
	pthread_rwlock_unlock(&volume.gate);
	if (op == STORE_WRITE || op == STORE_DISCARD)
		volume.changes++;
	return answer(err);
}

static int lzw_pread(void *handle, void *buffer, uint32_t bytes, uint64_t offset, uint32_t flags)
{
	return transfer(STORE_READ, buffer, bytes, offset);
}

/* For FUA, nbdkit follows it with a flush. */
static int lzw_pwrite(void *handle, const void *buffer, uint32_t bytes, uint64_t offset, uint32_t flags)
{
	return transfer(STORE_WRITE, (void *)buffer, bytes, offset);
}

/* What is discarded reads as zeros, so this serves for both. */
static int lzw_discard(void *handle, uint32_t bytes, uint64_t offset, uint32_t flags)
{
	return transfer(STORE_DISCARD, NULL, bytes, offset);
}

static int lzw_flush(void *handle, uint32_t flags)
{
	u64 changes = volume.changes;

	if (transfer(STORE_FLUSH, NULL, 0, 0))
		return -1;
	volume.flushed_changes = changes;
	return 0;
}

/* What is lost, or lies under a damaged page of the map, is data: reading it must fail. */
static int list_extents(struct nbdkit_extents *extents, u64 offset, u64 end)
{
	u64 grain_bytes = volume.info.grain_bytes;

	for (unsigned int i = 0; offset < end && i < MAX_EXTENT_GRAINS; i++) {
		struct store_grain grain;
		int err = store_next_grain(volume.store, offset / grain_bytes, &grain);
		u64 data = err == -ENOENT ? end : clamp(grain.grain_nr * grain_bytes, offset, end);
		u64 data_end = min((data / grain_bytes + 1) * grain_bytes, end);

		if (nbdkit_add_extent(extents, offset, data - offset, NBDKIT_EXTENT_HOLE | NBDKIT_EXTENT_ZERO) ||
		    nbdkit_add_extent(extents, data, data_end - data, 0))
			return -1;
		offset = data_end;
	}
	return 0;
}

static int lzw_extents(void *handle, uint32_t bytes, uint64_t offset, uint32_t flags,
		       struct nbdkit_extents *extents)
{
	int result;

	/* The map shows only what has been flushed. */
	if (volume.changes != volume.flushed_changes && lzw_flush(handle, 0))
		return -1;
	pthread_rwlock_rdlock(&volume.gate);
	result = list_extents(extents, offset, offset + bytes);
	pthread_rwlock_unlock(&volume.gate);
	return result;
}

static struct nbdkit_plugin plugin = {
	.name = "lzw",
	.longname = "dm-lzw volume",
	.config = lzw_config,
	.config_help = "file=<DEV>       The disk or the image file that holds the volume.\n"
		       "readonly=true    Write nothing to it.",
	.magic_config_key = "file",
	.get_ready = lzw_get_ready,
	.after_fork = lzw_after_fork,
	.cleanup = lzw_cleanup,
	.open = lzw_open,
	.get_size = lzw_get_size,
	.block_size = lzw_block_size,
	.can_write = lzw_can_write,
	.can_multi_conn = lzw_can,
	.can_fast_zero = lzw_can,
	.pread = lzw_pread,
	.pwrite = lzw_pwrite,
	.trim = lzw_discard,
	.zero = lzw_discard,
	.flush = lzw_flush,
	.extents = lzw_extents,
};

/* nbdkit finds it by this name. */
struct nbdkit_plugin *plugin_init(void);

NBDKIT_REGISTER_PLUGIN(plugin)
