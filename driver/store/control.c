// SPDX-License-Identifier: GPL-2.0
/* Control calls that change a setting. Each is durable when it returns. */
#include "driver/store/internal.h"

int control_check(struct store *s, struct store_error *why)
{
	switch (s->mode) {
	case STORE_READ_WRITE:
		return 0;
	case STORE_READ_ONLY:
		return store_refuse(why, -EROFS, "the volume is open read-only");
	default:
		return store_refuse(why, -EIO,
				    "the volume is read-only after an error; close it and run lzwsetup check");
	}
}

int control_commit(struct store *s, struct store_error *why)
{
	return checkpoint_write(s) ? control_check(s, why) : 0;
}

int store_checkpoint(struct store *s, struct store_error *why)
{
	int flushed = store_transfer(s, STORE_FLUSH, 0, 0, NULL), r;

	store_own(s);
	r = control_check(s, why) ?: flushed ?: control_commit(s, why);
	store_disown(s);
	return r;
}

int store_set_codecs(struct store *s, const struct codec_list *codecs, struct store_error *why)
{
	int r;

	store_own(s);
	r = codec_list_check(codecs, why->text, sizeof(why->text)) ?: control_check(s, why);
	if (!r) {
		s->vol.codecs = *codecs;
		r = control_commit(s, why);
	}
	store_disown(s);
	return r;
}

int store_set_low_water(struct store *s, unsigned int percent, struct store_error *why)
{
	int r;

	if (percent > 100)
		return store_refuse(why, -EINVAL, "the low-water mark can be at most 100%%");
	store_own(s);
	r = control_check(s, why);
	if (!r) {
		s->vol.low_water_percent = percent;
		r = control_commit(s, why);
	}
	store_disown(s);
	return r;
}

static int set_reserve(struct store *s, u64 bytes, struct store_error *why)
{
	struct volume *vol = &s->vol;
	u64 closed = volume_closed_reserve(vol);
	u64 promised = (u64)s->cache.nr_reserved * volume_group_cost(vol);
	u64 available = store_available(s);
	u64 most = min((volume_capacity(vol, vol->segments) + closed) / 2,
		       closed + available - min(available, promised));

	if (bytes > max(most, closed))
		return store_refuse(why, -ENOSPC,
				    "the emergency reserve can be at most %llu bytes now",
				    max(most, closed));
	vol->reserve_bytes = bytes;
	vol->reserve_halves_open = 0;
	return control_commit(s, why);
}

int store_set_reserve(struct store *s, u64 bytes, struct store_error *why)
{
	int r;

	store_own(s);
	r = control_check(s, why) ?: set_reserve(s, bytes, why);
	store_disown(s);
	return r;
}

static int release_reserve(struct store *s, struct store_error *why)
{
	struct volume *vol = &s->vol;

	if (!vol->reserve_bytes)
		return store_refuse(why, -ENOSPC, "the volume has no emergency reserve");
	if (vol->reserve_halves_open == 2)
		return store_refuse(why, -ENOSPC,
				    "all of the emergency reserve is open; discard data or grow the disk");

	vol->reserve_halves_open++;
	if (reserve_can_close(s)) {
		vol->reserve_halves_open--;
		return store_refuse(why, -EALREADY,
				    "the volume is not full, so the emergency reserve stays closed");
	}
	store_report(s, STORE_NOTICE, "%s of the emergency reserve is open",
		     vol->reserve_halves_open == 1 ? "half" : "all");
	return control_commit(s, why);
}

int store_release_reserve(struct store *s, struct store_error *why)
{
	int r;

	store_own(s);
	r = control_check(s, why) ?: release_reserve(s, why);
	store_disown(s);
	return r;
}
