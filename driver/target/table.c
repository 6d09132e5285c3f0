// SPDX-License-Identifier: GPL-2.0
/*
 * The table line, and the life cycle of a volume.
 *
 * A reload constructs the new table while the old one is live, and destroys the
 * old one after the new one has resumed. So only the stretch from preresume to
 * postsuspend may write, and the constructor refuses all that it can: a device
 * whose preresume fails stays suspended, with its I/O hanging.
 */
#include <linux/module.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <linux/utsname.h>

#include "driver/target/target.h"

#define MAX_OPTION_WORDS	9
#define MIN_MEMORY_KIB		(STORE_MIN_CACHE_BYTES / SZ_1K)
#define MAX_CACHE_KIB		(STORE_MAX_CACHE_BYTES / SZ_1K)
#define MAX_BUFFER_KIB		(SZ_256M / SZ_1K)

static int parse_option(struct lzw_volume *v, struct dm_arg_set *args)
{
	static const struct dm_arg cache = {
		MIN_MEMORY_KIB, MAX_CACHE_KIB, "cache_kib takes a number from 256 to 1048576"
	};
	static const struct dm_arg buffer = {
		MIN_MEMORY_KIB, MAX_BUFFER_KIB, "buffer_kib takes a number from 256 to 262144"
	};
	static const struct dm_arg workers = {
		1, STORE_MAX_WORKERS, "workers takes a number from 1 to 256"
	};
	static const struct dm_arg timeout = {
		0, LZW_MAX_SECONDS, "no_space_timeout takes a number from 0 to 86400"
	};
	struct lzw_options *options = &v->options;
	const char *name = dm_shift_arg(args);

	if (!strcasecmp(name, "cache_kib"))
		return dm_read_arg(&cache, args, &options->cache_kib, &v->ti->error);
	if (!strcasecmp(name, "buffer_kib"))
		return dm_read_arg(&buffer, args, &options->buffer_kib, &v->ti->error);
	if (!strcasecmp(name, "workers"))
		return dm_read_arg(&workers, args, &options->workers, &v->ti->error);
	if (!strcasecmp(name, "no_space_timeout"))
		return dm_read_arg(&timeout, args, &options->no_space_timeout, &v->ti->error);
	if (!strcasecmp(name, "no_discard_passdown")) {
		options->no_discard_passdown = true;
		return 0;
	}

	lzw_log_failure(v, "unknown option", name);
	v->ti->error = "The options are cache_kib, buffer_kib, workers, no_space_timeout and no_discard_passdown";
	return -EINVAL;
}

static int parse_options(struct lzw_volume *v, unsigned int argc, char **argv)
{
	static const struct dm_arg count = {
		0, MAX_OPTION_WORDS, "The device must be followed by the number of option words, 0 to 9"
	};
	struct dm_arg_set args = { .argc = argc, .argv = argv };
	unsigned int words;
	int r;

	if (!argc)
		return 0;

	r = dm_read_arg(&count, &args, &words, &v->ti->error);
	if (r)
		return r;
	if (words != args.argc) {
		v->ti->error = "The number of option words is not as stated; count names and values alike";
		return -EINVAL;
	}

	while (args.argc && !r)
		r = parse_option(v, &args);
	return r;
}

void lzw_emit_table(const struct lzw_volume *v, char *result, unsigned int maxlen)
{
	const struct lzw_options *options = &v->options;
	unsigned int pairs = !!options->cache_kib + !!options->buffer_kib + !!options->workers +
			     !!options->no_space_timeout;
	unsigned int words = 2 * pairs + options->no_discard_passdown;
	unsigned int sz = 0;

	DMEMIT("%s", v->dev->name);
	if (words)
		DMEMIT(" %u", words);
	if (options->cache_kib)
		DMEMIT(" cache_kib %u", options->cache_kib);
	if (options->buffer_kib)
		DMEMIT(" buffer_kib %u", options->buffer_kib);
	if (options->workers)
		DMEMIT(" workers %u", options->workers);
	if (options->no_space_timeout)
		DMEMIT(" no_space_timeout %u", options->no_space_timeout);
	if (options->no_discard_passdown)
		DMEMIT(" no_discard_passdown");
}

/* ti->error must outlive the volume, so the store's own words go to the log before it. */
static char *refusal(int error)
{
	switch (error) {
	case -ENODATA:
		return "The disk holds no volume; see lzwsetup format";
	case -EUCLEAN:
		return "The volume is damaged; see lzwsetup check and lzwsetup repair";
	case -EPROTONOSUPPORT:
		return "The volume needs a newer release of dm-lzw";
	case -ENXIO:
		return "The disk is smaller than its volume; grow it back to its size";
	case -ENOMEM:
		return "Cannot allocate the volume's memory; try a smaller cache_kib or buffer_kib";
	default:
		return "Cannot open the volume; the line before this in dmesg says why";
	}
}

static int create_store(struct lzw_volume *v)
{
	struct store_options options = {
		.read_only = v->read_only,
		.workers = v->options.workers ?: store_default_workers(num_online_cpus()),
		.cache_bytes = v->options.cache_kib * SZ_1K,
		.buffer_bytes = v->options.buffer_kib * SZ_1K,
	};
	struct store_error why;
	int r;

	strscpy(options.host_name, utsname()->nodename, sizeof(options.host_name));
	r = store_create(&v->store, &v->host, &options, &why);
	if (r) {
		lzw_log_failure(v, "cannot open the volume", why.text);
		v->store = NULL;
		v->ti->error = refusal(r);
	}
	return r;
}

static bool table_fits(const struct lzw_volume *v)
{
	struct store_info info;

	store_query(v->store, &info);
	if (v->ti->len <= info.logical_bytes >> SECTOR_SHIFT)
		return true;

	DMERR("%s: the table has %llu sectors, but the volume only %llu", lzw_name(v),
	      v->ti->len, info.logical_bytes >> SECTOR_SHIFT);
	return false;
}

static int lzw_ctr(struct dm_target *ti, unsigned int argc, char **argv)
{
	struct lzw_volume *v;
	int r;

	if (!argc) {
		ti->error = "The table names no device; lzwsetup table prints a whole one";
		return -EINVAL;
	}

	v = kzalloc(sizeof(*v), GFP_KERNEL);
	if (!v) {
		ti->error = refusal(-ENOMEM);
		return -ENOMEM;
	}
	v->ti = ti;
	lzw_control_init(v);
	mutex_init(&v->error_lock);
	lzw_report_init(v);

	r = parse_options(v, argc - 1, argv + 1);
	if (r)
		goto free_volume;

	r = dm_get_device(ti, argv[0], dm_table_get_mode(ti->table), &v->dev);
	if (r) {
		ti->error = r == -EBUSY ? "Cannot open the disk, which is in use; unmount it first" :
					  "Cannot open the disk; check its name with lsblk";
		goto free_volume;
	}

	v->read_only = !(dm_table_get_mode(ti->table) & BLK_OPEN_WRITE) ||
		       bdev_read_only(v->dev->bdev);
	r = lzw_claim_disk(v);
	if (r)
		goto put_device;

	r = lzw_disk_init(v);
	if (r)
		goto release_disk;

	r = lzw_bio_init(v);
	if (r)
		goto exit_disk;

	r = create_store(v);
	if (r)
		goto exit_bio;

	if (!table_fits(v)) {
		ti->error = "The table is longer than the volume; see lzwsetup table";
		r = -EINVAL;
		goto exit_bio;
	}

	ti->private = v;
	return 0;

exit_bio:
	lzw_report_exit(v);
	lzw_bio_exit(v);
	if (v->store)
		store_destroy(v->store);
exit_disk:
	lzw_disk_exit(v);
release_disk:
	lzw_release_disk(v);
put_device:
	dm_put_device(ti, v->dev);
free_volume:
	kfree(v);
	return r;
}

static void lzw_dtr(struct dm_target *ti)
{
	struct lzw_volume *v = ti->private;

	/* First, so that a shutdown no longer finds it. */
	lzw_release_disk(v);
	lzw_control_exit(v);
	lzw_report_exit(v);
	lzw_bio_exit(v);
	store_destroy(v->store);
	lzw_disk_exit(v);
	dm_put_device(ti, v->dev);
	kfree(v);
}

static int lzw_preresume(struct dm_target *ti)
{
	struct lzw_volume *v = ti->private;
	/* The filesystem above is frozen: reclaim that wrote to it would never end. */
	unsigned int noio = memalloc_noio_save();
	struct store_error why;

	lzw_inherit(v);
	lzw_set_suspending(v, false);

	down_write(&v->run_lock);
	if (store_start(v->store, &why))
		lzw_log_failure(v, "cannot load the volume, so all I/O will fail", why.text);
	else if (!table_fits(v))
		DMERR("%s: the volume has shrunk since the table was loaded; I/O past its end will fail until a reload",
		      lzw_name(v));
	WRITE_ONCE(v->running, true);
	WRITE_ONCE(v->has_run, true);
	up_write(&v->run_lock);

	memalloc_noio_restore(noio);
	return 0;
}

static void lzw_presuspend(struct dm_target *ti)
{
	lzw_set_suspending(ti->private, true);
}

static void lzw_presuspend_undo(struct dm_target *ti)
{
	lzw_set_suspending(ti->private, false);
}

static void lzw_postsuspend(struct dm_target *ti)
{
	struct lzw_volume *v = ti->private;
	unsigned int noio = memalloc_noio_save();

	down_write(&v->run_lock);
	if (v->running && store_stop(v->store)) {
		DMERR("%s: acknowledged writes have not reached the disk; the next flush will fail",
		      lzw_name(v));
		atomic_set(&v->lost_writes, 1);
	}
	WRITE_ONCE(v->running, false);
	up_write(&v->run_lock);

	memalloc_noio_restore(noio);
}

static int lzw_iterate_devices(struct dm_target *ti, iterate_devices_callout_fn fn, void *data)
{
	struct lzw_volume *v = ti->private;
	struct store_info info;

	store_query(v->store, &info);
	return fn(ti, v->dev, 0, info.disk_bytes >> SECTOR_SHIFT, data);
}

static struct target_type lzw_target = {
	.name		 = "lzw",
	.version	 = {1, 2, 0},
	.features	 = DM_TARGET_SINGLETON,
	.module		 = THIS_MODULE,
	.ctr		 = lzw_ctr,
	.dtr		 = lzw_dtr,
	.map		 = lzw_map,
	.preresume	 = lzw_preresume,
	.presuspend	 = lzw_presuspend,
	.presuspend_undo = lzw_presuspend_undo,
	.postsuspend	 = lzw_postsuspend,
	.status		 = lzw_status,
	.message	 = lzw_message,
	.iterate_devices = lzw_iterate_devices,
	.io_hints	 = lzw_io_hints,
};

static int __init dm_lzw_init(void)
{
	int r = lzw_claims_init();

	if (r)
		return r;
	r = dm_register_target(&lzw_target);
	if (r)
		lzw_claims_exit();
	return r;
}

static void __exit dm_lzw_exit(void)
{
	dm_unregister_target(&lzw_target);
	lzw_claims_exit();
}

module_init(dm_lzw_init);
module_exit(dm_lzw_exit);

MODULE_DESCRIPTION(DM_NAME " target for transparent compression");
MODULE_LICENSE("GPL");
