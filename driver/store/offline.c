// SPDX-License-Identifier: GPL-2.0
/* What is done to a volume that is not open: plan, format, probe, rename and erase. */
#include <linux/log2.h>
#include <linux/slab.h>
#include <linux/string.h>
#include <linux/vmalloc.h>

#include "driver/store/format/volume.h"

struct offline {
	u8 buffer[SZ_64K];
	struct volume vol;
};

static struct offline *offline_create(struct store_error *why)
{
	struct offline *off = vzalloc(sizeof(*off));

	if (!off)
		store_refuse(why, -ENOMEM, "out of memory");
	return off;
}

static u32 format_version(const struct store_format *format)
{
	return format->version ?: STORE_FORMAT_VERSION;
}

/* As the superblock has it. */
static u32 format_grain_bytes(const struct store_format *format)
{
	return format_version(format) > 1 && format->block_bytes == 6 * SZ_1K ? SZ_4K : 0;
}

static bool try_segments(struct geometry *geo, const struct store_format *format, u64 disk_bytes,
			 u32 shift)
{
	u32 entries = clamp_t(u64, disk_bytes >> 13, 4096, DISK_MAX_ENTRIES);

	return geometry_init(geo, format->seed, format->block_bytes, format_grain_bytes(format),
			     shift, format->max_entries ?: entries) &&
	       geometry_segments(geo, disk_bytes) >= DISK_MIN_SEGMENTS &&
	       geometry_segments(geo, disk_bytes) <= DISK_MAX_SEGMENTS;
}

/* Small segments waste their ends, and large ones make the reserve large: take the best. */
static bool choose_geometry(struct geometry *geo, const struct store_format *format,
			    u64 disk_bytes)
{
	struct geometry next;
	u64 best = 0;
	u32 shift;

	for (shift = DISK_MIN_SEGMENT_SHIFT; shift <= DISK_MAX_SEGMENT_SHIFT; shift++) {
		u32 segments;
		u64 capacity;

		if ((format->segment_bytes && format->segment_bytes != BIT(shift)) ||
		    !try_segments(&next, format, disk_bytes, shift))
			continue;
		segments = geometry_segments(&next, disk_bytes);
		capacity = geometry_capacity(&next, segments, zones_in(segments));
		if (capacity > best) {
			best = capacity;
			*geo = next;
		}
	}
	return best;
}

static int check_format(const struct store_format *format, u64 disk_bytes,
			struct store_error *why)
{
	if (format->version > STORE_FORMAT_VERSION)
		return store_refuse(why, -EINVAL, "there is no format version %u; use 1 or 2",
				    format->version);
	if (format->at_rest.count && format->version == 1)
		return store_refuse(why, -EINVAL,
				    "format version 1 cannot repack data at rest; use version 2");
	if (format->at_rest.count && codec_list_check(&format->at_rest, why->text, sizeof(why->text)))
		return -EINVAL;
	if (!geometry_block_valid(format->block_bytes))
		return store_refuse(why, -EINVAL,
				    "a block cannot be %u bytes; use 4, 6, 8, 12, 16, 32 or 64 KiB",
				    format->block_bytes);
	if (disk_bytes < STORE_MIN_DISK_BYTES && !format->segment_bytes)
		return store_refuse(why, -ENOSPC,
				    "the disk has %llu bytes, and a volume needs at least 16 MiB",
				    disk_bytes);
	if (format->logical_sectors > STORE_MAX_LOGICAL_SECTORS)
		return store_refuse(why, -EINVAL, "the logical size can be at most 4 PiB");
	if (format->low_water_percent > 100)
		return store_refuse(why, -EINVAL, "the low-water mark can be at most 100%%");
	return growth_check(&format->growth, format_version(format), why) ?:
	       codec_list_check(&format->codecs, why->text, sizeof(why->text));
}

static void set_identity(struct volume *vol, const struct store_identity *identity)
{
	memcpy(vol->super.uuid, identity->uuid, STORE_UUID_BYTES);
	memset(vol->super.label, 0, STORE_LABEL_BYTES);
	strscpy(vol->super.label, identity->label, STORE_LABEL_BYTES);
}

static int plan(struct volume *vol, const struct store_format *format, u64 disk_bytes,
		struct store_error *why)
{
	u64 most;
	int r;

	r = check_format(format, disk_bytes, why);
	if (r)
		return r;
	vol->disk_bytes = round_down(disk_bytes, DISK_PAGE_BYTES);
	if (!choose_geometry(&vol->geo, format, vol->disk_bytes))
		return store_refuse(why, -EINVAL,
				    "no segment size suits a disk of %llu bytes; choose another size",
				    disk_bytes);

	vol->super.magic = cpu_to_le64(DISK_SUPER_MAGIC);
	vol->super.version = cpu_to_le32(format_version(format));
	vol->super.block_bytes = cpu_to_le32(vol->geo.block_bytes);
	vol->super.grain_bytes = cpu_to_le32(format_grain_bytes(format));
	vol->super.seed = cpu_to_le64(format->seed);
	vol->super.created = cpu_to_le64(format->created);
	vol->super.segment_shift = cpu_to_le32(vol->geo.segment_shift);
	vol->super.max_entries = cpu_to_le32(vol->geo.max_entries);
	set_identity(vol, &format->identity);

	vol->segments = geometry_segments(&vol->geo, vol->disk_bytes);
	vol->counts = space_counts_empty(&vol->geo, 0, vol->segments);
	vol->generation = 1;
	vol->next_frame = 1;
	vol->next_sequence = 1;
	vol->move_segment = DISK_NO_SEGMENT;
	vol->codecs = format->codecs;
	vol->at_rest = format->at_rest;
	vol->low_water_percent = format->low_water_percent;
	vol->growth = format->growth;

	most = volume_capacity(vol, vol->segments) / 2;
	vol->reserve_bytes = format->reserve_bytes;
	if (format->reserve_bytes == STORE_DEFAULT_RESERVE)
		vol->reserve_bytes = min_t(u64, vol->disk_bytes / 64, SZ_1G);
	if (vol->reserve_bytes > most)
		return store_refuse(why, -EINVAL,
				    "the emergency reserve can be at most %llu bytes on this disk",
				    most);

	vol->logical_sectors = format->logical_sectors ?: volume_safe_sectors(vol);
	if (!vol->logical_sectors)
		return store_refuse(why, -ENOSPC,
				    "the disk is too small for these settings; choose a smaller reserve");
	return 0;
}

int store_plan(const struct store_format *format, u64 disk_bytes, struct store_info *info,
	       struct store_error *why)
{
	struct offline *off = offline_create(why);
	int r;

	if (!off)
		return -ENOMEM;
	memset(info, 0, sizeof(*info));
	r = plan(&off->vol, format, disk_bytes, why);
	if (!r)
		volume_describe(&off->vol, 0, info);
	vfree(off);
	return r;
}

static int check_write(int error, struct store_error *why)
{
	if (error == -ENOSPC)
		return store_refuse(why, -EIO,
				    "cannot write to the disk, which has run out of space; give it room");
	if (error)
		return store_refuse(why, -EIO, "cannot write to the disk (error %d); check it", error);
	return 0;
}

int store_format(struct store_host *host, const struct store_format *format,
		 struct store_error *why)
{
	struct offline *off = offline_create(why);
	int r;

	if (!off)
		return -ENOMEM;
	r = plan(&off->vol, format, host->disk_bytes(host), why);
	if (!r)
		r = check_write(host_wipe(host, 0, DISK_END_BYTES, off->buffer, SZ_64K) ?:
				volume_wipe_tail(host, &off->vol, off->buffer, SZ_64K) ?:
				volume_write(host, &off->vol, true, off->buffer), why);
	vfree(off);
	return r;
}

int store_probe(struct store_host *host, struct store_info *info, struct store_error *why)
{
	struct offline *off = offline_create(why);
	int r;

	if (!off)
		return -ENOMEM;
	memset(info, 0, sizeof(*info));
	r = volume_read(host, &off->vol, false, off->buffer, why);
	if (!r)
		volume_describe(&off->vol, 0, info);
	vfree(off);
	return r;
}

int store_rename(struct store_host *host, const struct store_identity *identity,
		 struct store_error *why)
{
	struct offline *off = offline_create(why);
	struct volume *vol;
	int r;

	if (!off)
		return -ENOMEM;
	vol = &off->vol;
	r = volume_read(host, vol, true, off->buffer, why);
	if (!r) {
		set_identity(vol, identity);
		r = check_write(super_write(host, vol, tail_address(&vol->geo, vol->segments),
					    off->buffer) ?: host_flush(host) ?:
				super_write(host, vol, 0, off->buffer) ?: host_flush(host), why);
	}
	vfree(off);
	return r;
}

static int wipe_end(struct store_host *host, u64 address, void *buffer)
{
	u64 end = address + 2 * DISK_PAGE_BYTES;

	if (end > host->disk_bytes(host))
		return 0;
	return host_wipe(host, address, end, buffer, 2 * DISK_PAGE_BYTES);
}

static int erase(struct store_host *host, struct offline *off, struct store_error *why)
{
	struct volume *vol = &off->vol;
	bool in_head, in_tail = false;
	int r;

	if (host->disk_bytes(host) < DISK_PAGE_BYTES)
		return store_refuse(why, -ENODATA, "not a dm-lzw volume");
	r = host_io(host, STORE_READ, 0, DISK_PAGE_BYTES, off->buffer);
	if (r)
		return store_refuse(why, -EIO,
				    "cannot read the superblock (error %d); check the disk", r);

	/* The head goes last, and only if it is ours: it is what finds the tail. */
	r = super_decode(vol, off->buffer, 0, false, why);
	in_head = r != -ENODATA;
	r = r ? 0 : wipe_end(host, tail_address(&vol->geo, vol->segments), off->buffer);
	if (!r && !super_find_copy(host, vol, off->buffer)) {
		in_tail = true;
		r = wipe_end(host, le64_to_cpu(vol->super.address), off->buffer);
	}
	if (!in_head && !in_tail)
		return store_refuse(why, -ENODATA, "not a dm-lzw volume");
	if (!r && in_head)
		r = wipe_end(host, 0, off->buffer);
	return check_write(r ?: host_flush(host), why);
}

int store_erase(struct store_host *host, struct store_error *why)
{
	struct offline *off = offline_create(why);
	int r;

	if (!off)
		return -ENOMEM;
	r = erase(host, off, why);
	vfree(off);
	return r;
}
