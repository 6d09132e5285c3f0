// SPDX-License-Identifier: GPL-2.0
/*
 * What a volume says of itself: the kernel log, events and the status line.
 * None of it needs I/O, so it works before the first resume and while suspended.
 */
#include <linux/sched/signal.h>
#include <linux/timekeeping.h>

#include "driver/target/target.h"

const char *const lzw_mode_names[] = {
	[STORE_READ_WRITE]	= "rw",
	[STORE_READ_ONLY]	= "ro",
	[STORE_DEGRADED]	= "degraded",
	[STORE_FAILED]		= "failed",
};

const char *const lzw_space_names[] = {
	[STORE_SPACE_OK]	= "ok",
	[STORE_SPACE_LOW]	= "low",
	[STORE_SPACE_FULL]	= "full",
};

const char *const lzw_sweep_names[] = {
	[STORE_SWEEP_NONE]	 = "none",
	[STORE_SWEEP_SCRUB]	 = "scrub",
	[STORE_SWEEP_RECOMPRESS] = "recompress",
};

const char *const lzw_sweep_state_names[] = {
	[STORE_SWEEP_IDLE]	= "idle",
	[STORE_SWEEP_RUNNING]	= "running",
	[STORE_SWEEP_DONE]	= "done",
	[STORE_SWEEP_STOPPED]	= "stopped",
	[STORE_SWEEP_FAILED]	= "failed",
};

void lzw_log_failure(const struct lzw_volume *v, const char *what, const char *cause)
{
	DMERR("%s: %s: " LZW_TEXT, lzw_name(v), what, (int)strlen(cause), cause);
}

static void log_report(struct store_host *host, enum store_report level, const char *text)
{
	struct lzw_volume *v = lzw_volume_of(host);
	int bytes = strlen(text);

	if (level == STORE_NOTICE)
		DMINFO("%s: " LZW_TEXT, lzw_name(v), bytes, text);
	else if (level == STORE_WARNING)
		DMWARN("%s: " LZW_TEXT, lzw_name(v), bytes, text);
	else if (level == STORE_ERROR || ___ratelimit(&v->damage_rate, DM_NAME ": " DM_MSG_PREFIX))
		DMERR("%s: " LZW_TEXT, lzw_name(v), bytes, text);
}

static void event_work(struct work_struct *work)
{
	dm_table_event(container_of(work, struct lzw_volume, event_work)->ti->table);
}

static void raise_event(struct store_host *host)
{
	struct lzw_volume *v = lzw_volume_of(host);

	lzw_retry_waiting(v);
	/* An event may wait for memory, so it stays off the queues that I/O depends on. */
	schedule_work(&v->event_work);
}

/* A suspend waits for a running message, with the filesystem frozen meanwhile. */
static bool interrupted(struct store_host *host)
{
	return READ_ONCE(lzw_volume_of(host)->suspending) || fatal_signal_pending(current);
}

static u64 seconds(struct store_host *host)
{
	return ktime_get_real_seconds();
}

void lzw_report_init(struct lzw_volume *v)
{
	INIT_WORK(&v->event_work, event_work);
	ratelimit_default_init(&v->damage_rate);
	v->host.report = log_report;
	v->host.event = raise_event;
	v->host.interrupted = interrupted;
	v->host.seconds = seconds;
}

void lzw_report_exit(struct lzw_volume *v)
{
	cancel_work_sync(&v->event_work);
}

static void emit_status(const struct store_info *info, char *result, unsigned int maxlen)
{
	char codecs[CODEC_LIST_TEXT_MAX];
	unsigned int sz = 0;

	codec_list_format(&info->codecs, codecs);
	DMEMIT("%s %s ", lzw_mode_names[info->mode], lzw_space_names[info->space]);
	DMEMIT("%llu/%llu ", info->data_bytes >> SECTOR_SHIFT, info->logical_bytes >> SECTOR_SHIFT);
	DMEMIT("%llu/%llu ", info->used_bytes >> SECTOR_SHIFT, info->disk_bytes >> SECTOR_SHIFT);
	DMEMIT("%llu ", (info->free_bytes + info->garbage_bytes) >> SECTOR_SHIFT);
	DMEMIT("%s %llu %llu ", codecs, info->checksum_errors, info->io_errors);
	DMEMIT("%s %s ", lzw_sweep_names[info->sweep], lzw_sweep_state_names[info->sweep_state]);
	DMEMIT("%llu/%llu", info->sweep_done_blocks, info->sweep_total_blocks);
}

static void emit_measurement(const struct lzw_volume *v, const struct store_info *info,
			     char *result, unsigned int maxlen)
{
	const struct lzw_options *options = &v->options;
	unsigned int sz = 0;

	DMEMIT_TARGET_NAME_VERSION(v->ti->type);
	DMEMIT(",device_name=%s,uuid=%*phN", v->dev->name, STORE_UUID_BYTES, info->identity.uuid);
	DMEMIT(",mode=%s,block_bytes=%llu", lzw_mode_names[info->mode], info->block_bytes);
	DMEMIT(",cache_kib=%u,buffer_kib=%u", options->cache_kib, options->buffer_kib);
	DMEMIT(",no_space_timeout=%u", options->no_space_timeout);
	DMEMIT(",no_discard_passdown=%c", options->no_discard_passdown ? 'y' : 'n');
	DMEMIT(",workers=%u;", options->workers);
}

void lzw_status(struct dm_target *ti, status_type_t type, unsigned int flags, char *result,
		unsigned int maxlen)
{
	struct lzw_volume *v = ti->private;
	struct store_info info;

	store_query(v->store, &info);
	switch (type) {
	case STATUSTYPE_INFO:
		emit_status(&info, result, maxlen);
		break;
	case STATUSTYPE_TABLE:
		lzw_emit_table(v, result, maxlen);
		break;
	case STATUSTYPE_IMA:
		emit_measurement(v, &info, result, maxlen);
		break;
	}
}
