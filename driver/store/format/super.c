// SPDX-License-Identifier: GPL-2.0
/*
 * The superblock and the checkpoint as bytes: one validator for each. Nothing
 * that passes them can make the store allocate or index out of bounds.
 */
#include <linux/string.h>

#include "driver/store/format/volume.h"

#define CHECKSUM_END	12	/* both structures begin with a magic number and a checksum */

static __le32 super_checksum(const struct disk_super *super)
{
	return cpu_to_le32((u32)xxh64((const u8 *)super + CHECKSUM_END,
				      sizeof(*super) - CHECKSUM_END, 0));
}

static int refuse_feature(const struct disk_super *super, unsigned int set, __le32 features,
			  const char *advice, struct store_error *why)
{
	unsigned int bit = 32 * set + __ffs(le32_to_cpu(features));
	char name[DISK_FEATURE_NAME_BYTES] = "unnamed";
	unsigned int i, j;

	for (i = 0; i < DISK_FEATURE_NAMES; i++) {
		const char *text = super->feature_names[i].name;

		if (super->feature_names[i].bit != bit || !text[0])
			continue;
		for (j = 0; j < sizeof(name) - 1 && text[j]; j++)
			name[j] = text[j] >= ' ' && text[j] <= '~' ? text[j] : '?';
		name[j] = '\0';
	}
	return store_refuse(why, -EPROTONOSUPPORT,
			    "the volume uses the unknown feature '%s' (bit %u); %s",
			    name, bit, advice);
}

int super_decode(struct volume *vol, const void *page, u64 address, bool writable,
		 struct store_error *why)
{
	const struct disk_super *super = page;
	u64 segments = le64_to_cpu(super->segments);
	u32 version = le32_to_cpu(super->version);

	if (le64_to_cpu(super->magic) != DISK_SUPER_MAGIC)
		return store_refuse(why, -ENODATA, "not a dm-lzw volume; run lzwsetup format");
	if (super->checksum != super_checksum(super) || le64_to_cpu(super->address) != address)
		return store_refuse(why, -EUCLEAN,
				    "the superblock is damaged; run lzwsetup repair");
	if (!version || version > STORE_FORMAT_VERSION)
		return store_refuse(why, -EPROTONOSUPPORT,
				    "the volume has format version %u, and this release reads up to version %u; use a newer one",
				    version, STORE_FORMAT_VERSION);
	if (super->incompat_features)
		return refuse_feature(super, 2, super->incompat_features, "use a newer release",
				      why);
	if (super->ro_compat_features && writable)
		return refuse_feature(super, 1, super->ro_compat_features,
				      "open it read-only, or use a newer release", why);

	if (!geometry_init(&vol->geo, le64_to_cpu(super->seed), le32_to_cpu(super->block_bytes),
			   version > 1 ? le32_to_cpu(super->grain_bytes) : 0,
			   le32_to_cpu(super->segment_shift), le32_to_cpu(super->max_entries)) ||
	    segments < DISK_MIN_SEGMENTS || segments > DISK_MAX_SEGMENTS)
		return store_refuse(why, -EUCLEAN,
				    "the superblock gives impossible sizes; run lzwsetup repair");

	vol->super = *super;
	vol->super.label[STORE_LABEL_BYTES - 1] = '\0';
	vol->segments = segments;
	return 0;
}

int super_write(struct store_host *host, const struct volume *vol, u64 address, void *page)
{
	struct disk_super *super = page;

	memset(page, 0, DISK_PAGE_BYTES);
	*super = vol->super;
	super->address = cpu_to_le64(address);
	super->segments = cpu_to_le64(vol->segments);
	super->checksum = super_checksum(super);
	return host_io(host, STORE_WRITE, address, DISK_PAGE_BYTES, page);
}

int super_find_copy(struct store_host *host, struct volume *vol, void *page)
{
	u64 disk_bytes = host->disk_bytes(host);
	struct geometry guess;
	struct store_error why;

	for (guess.segment_shift = DISK_MIN_SEGMENT_SHIFT;
	     guess.segment_shift <= DISK_MAX_SEGMENT_SHIFT; guess.segment_shift++) {
		u64 segments = geometry_segments(&guess, disk_bytes);
		u64 address = tail_address(&guess, segments);

		if (segments >= DISK_MIN_SEGMENTS && segments <= DISK_MAX_SEGMENTS &&
		    !host_io(host, STORE_READ, address, DISK_PAGE_BYTES, page) &&
		    !super_decode(vol, page, address, false, &why))
			return 0;
	}
	return -ENODATA;
}

static __le32 checkpoint_checksum(const struct geometry *geo, const struct disk_checkpoint *cp)
{
	return cpu_to_le32(geometry_checksum(geo, DISK_SALT_CHECKPOINT,
					     (const u8 *)cp + CHECKSUM_END,
					     sizeof(*cp) - CHECKSUM_END));
}

bool checkpoint_intact(const struct geometry *geo, const void *page)
{
	const struct disk_checkpoint *cp = page;

	return le64_to_cpu(cp->magic) == DISK_CHECKPOINT_MAGIC &&
	       cp->checksum == checkpoint_checksum(geo, cp);
}

static void codecs_decode(struct codec_list *list, const struct disk_codec_list *disk)
{
	list->count = disk->count;
	memcpy(list->choice, disk->choice, sizeof(list->choice));
}

static void codecs_encode(const struct codec_list *list, struct disk_codec_list *disk)
{
	disk->count = list->count;
	memcpy(disk->choice, list->choice, list->count * sizeof(list->choice[0]));
}

static bool packing_decode(struct volume_usage *usage, const struct disk_checkpoint *cp,
			   u64 disk_bytes)
{
	usage->rested.grains = le64_to_cpu(cp->rested.grains);
	usage->rested.bytes = le64_to_cpu(cp->rested.bytes);
	usage->trapped_bytes = le64_to_cpu(cp->trapped_bytes);
	usage->surcharge_bytes = le64_to_cpu(cp->surcharge_bytes);
	return usage->rested.grains <= DISK_MAX_GRAINS && usage->rested.bytes <= disk_bytes &&
	       usage->trapped_bytes <= disk_bytes && usage->surcharge_bytes <= disk_bytes;
}

static bool sharing_decode(struct volume *vol, const struct disk_checkpoint *cp)
{
	struct volume_usage *usage = &vol->usage;

	usage->links.grains = le64_to_cpu(cp->links.grains);
	usage->links.bytes = le64_to_cpu(cp->links.bytes);
	usage->unrecorded_links = le64_to_cpu(cp->unrecorded_links);
	usage->shared_grains = le64_to_cpu(cp->shared_grains);
	vol->shared_leaves = le64_to_cpu(cp->shared_leaves);
	return usage->links.grains <= DISK_MAX_GRAINS && usage->links.bytes <= vol->disk_bytes &&
	       usage->shared_grains <= DISK_MAX_GRAINS && vol->shared_leaves <= DISK_MAX_GRAINS;
}

static bool usage_decode(struct volume *vol, const struct disk_checkpoint *cp)
{
	struct volume_usage *usage = &vol->usage;
	unsigned int i;

	memset(usage, 0, sizeof(*usage));
	for (i = 0; i < CODEC_COUNT; i++) {
		usage->codec[i].grains = le64_to_cpu(cp->usage[i].grains);
		usage->codec[i].bytes = le64_to_cpu(cp->usage[i].bytes);
		if (usage->codec[i].grains > DISK_MAX_GRAINS ||
		    usage->codec[i].bytes > vol->disk_bytes)
			return false;
		usage->all.grains += usage->codec[i].grains;
		usage->all.bytes += usage->codec[i].bytes;
	}
	usage->lost_grains = le64_to_cpu(cp->lost_grains);
	vol->shared_leaves = 0;
	if (volume_packs(vol) && !(packing_decode(usage, cp, vol->disk_bytes) && sharing_decode(vol, cp)))
		return false;
	return usage->all.grains <= DISK_MAX_GRAINS && usage->lost_grains <= DISK_MAX_GRAINS &&
	       usage->all.bytes <= vol->disk_bytes;
}

/* No value can do harm, so none makes the checkpoint invalid. */
static void upkeep_decode(struct volume *vol, const struct disk_checkpoint *cp)
{
	vol->growth = (struct store_growth){ };
	vol->scrubs = (struct volume_scrubs){ };
	if (!volume_packs(vol))
		return;
	vol->growth.kinds = le64_to_cpu(cp->growth.kinds) & STORE_GROW_ALL;
	vol->growth.step_bytes = min_t(u64, le64_to_cpu(cp->growth.step_bytes), S64_MAX);
	vol->growth.limit_bytes = min_t(u64, le64_to_cpu(cp->growth.limit_bytes), S64_MAX);
	vol->scrubs.running = le64_to_cpu(cp->scrubs.running);
	vol->scrubs.next_grain = min(le64_to_cpu(cp->scrubs.next_grain), DISK_MAX_GRAINS);
	vol->scrubs.done_grains = min(le64_to_cpu(cp->scrubs.done_grains), DISK_MAX_GRAINS);
	vol->scrubs.errors = le64_to_cpu(cp->scrubs.errors);
	vol->scrubs.last_seconds = le64_to_cpu(cp->scrubs.last_seconds);
	vol->scrubs.last_grains = min(le64_to_cpu(cp->scrubs.last_grains), DISK_MAX_GRAINS);
	vol->scrubs.last_errors = le64_to_cpu(cp->scrubs.last_errors);
}

static void upkeep_encode(const struct volume *vol, struct disk_checkpoint *cp)
{
	if (!volume_packs(vol))
		return;
	cp->growth.kinds = cpu_to_le64(vol->growth.kinds);
	cp->growth.step_bytes = cpu_to_le64(vol->growth.step_bytes);
	cp->growth.limit_bytes = cpu_to_le64(vol->growth.limit_bytes);
	cp->scrubs.running = cpu_to_le64(vol->scrubs.running);
	cp->scrubs.next_grain = cpu_to_le64(vol->scrubs.next_grain);
	cp->scrubs.done_grains = cpu_to_le64(vol->scrubs.done_grains);
	cp->scrubs.errors = cpu_to_le64(vol->scrubs.errors);
	cp->scrubs.last_seconds = cpu_to_le64(vol->scrubs.last_seconds);
	cp->scrubs.last_grains = cpu_to_le64(vol->scrubs.last_grains);
	cp->scrubs.last_errors = cpu_to_le64(vol->scrubs.last_errors);
}

static bool counts_decode(struct volume *vol, const struct disk_checkpoint *cp)
{
	struct space_counts *counts = &vol->counts;
	u64 zones = zones_in(vol->segments);

	counts->free_homes = le64_to_cpu(cp->free_homes);
	counts->free = le32_to_cpu(cp->free_segments);
	counts->map = le32_to_cpu(cp->map_segments);
	counts->stuck = le32_to_cpu(cp->stuck_segments);
	return (u64)counts->free + counts->map + counts->stuck <= vol->segments &&
	       counts->map >= zones &&
	       counts->free_homes <=
			(u64)counts->map * vol->geo.segment_homes - zones * DISK_SPACE_LEVELS;
}

static bool holds_frames(const struct volume *vol, u32 segment_nr)
{
	return segment_nr < vol->segments && segment_nr % DISK_ZONE_SEGMENTS;
}

static bool log_decode(struct volume *vol, const struct disk_checkpoint *cp)
{
	u32 i;

	vol->move_segment = le32_to_cpu(cp->move_segment);
	vol->log_offset = le32_to_cpu(cp->log_offset);
	vol->log_count = le32_to_cpu(cp->log_count);
	if (vol->log_count > DISK_LOG_SEGMENTS || vol->log_offset > vol->geo.segment_bytes ||
	    !IS_ALIGNED(vol->log_offset, DISK_PAGE_BYTES) || (vol->log_offset && !vol->log_count))
		return false;
	for (i = 0; i < vol->log_count; i++) {
		vol->log_segments[i] = le32_to_cpu(cp->log_segments[i]);
		if (!holds_frames(vol, vol->log_segments[i]))
			return false;
	}
	return vol->move_segment == DISK_NO_SEGMENT || holds_frames(vol, vol->move_segment);
}

static bool fields_decode(struct volume *vol, const struct disk_checkpoint *cp)
{
	u64 segments = geometry_segments(&vol->geo, le64_to_cpu(cp->disk_bytes));

	vol->disk_bytes = le64_to_cpu(cp->disk_bytes);
	vol->segments = segments;
	vol->logical_sectors = le64_to_cpu(cp->logical_sectors);
	vol->generation = le64_to_cpu(cp->generation);
	vol->epoch = le64_to_cpu(cp->epoch);
	vol->next_frame = le64_to_cpu(cp->next_frame);
	vol->next_sequence = le64_to_cpu(cp->next_sequence);
	vol->ranges = le64_to_cpu(cp->ranges);
	vol->open = le32_to_cpu(cp->flags) & DISK_CHECKPOINT_OPEN;
	memcpy(vol->host, cp->host, sizeof(vol->host));
	vol->host[sizeof(vol->host) - 1] = '\0';
	codecs_decode(&vol->codecs, &cp->codecs);
	codecs_decode(&vol->recompress, &cp->recompress);
	codecs_decode(&vol->at_rest, &cp->at_rest);
	if (!volume_packs(vol))
		vol->at_rest.count = 0;
	upkeep_decode(vol, cp);
	vol->recompress_tag = cp->recompress_tag;
	vol->low_water_percent = cp->low_water_percent;
	vol->reserve_halves_open = cp->reserve_halves_open;
	vol->reserve_bytes = le64_to_cpu(cp->reserve_bytes);
	vol->roots[TREE_MAP] = cp->map_root;
	vol->roots[TREE_SPACE] = cp->space_root;

	return segments >= DISK_MIN_SEGMENTS && segments <= DISK_MAX_SEGMENTS &&
	       IS_ALIGNED(vol->disk_bytes, DISK_PAGE_BYTES) &&
	       vol->logical_sectors && vol->logical_sectors <= STORE_MAX_LOGICAL_SECTORS &&
	       volume_counters_valid(vol) &&
	       vol->recompress.count <= CODEC_LIST_MAX && vol->low_water_percent <= 100 &&
	       vol->reserve_halves_open <= 2 && vol->reserve_bytes <= vol->disk_bytes;
}

int checkpoint_decode(struct volume *vol, const void *page, struct store_error *why)
{
	const struct disk_checkpoint *cp = page;
	unsigned int id;

	if (!checkpoint_intact(&vol->geo, cp) || !fields_decode(vol, cp) ||
	    !usage_decode(vol, cp) || !counts_decode(vol, cp) || !log_decode(vol, cp))
		return store_refuse(why, -EUCLEAN,
				    "both checkpoints are damaged; run lzwsetup repair");

	for (id = CODEC_COUNT; id < DISK_CODECS; id++)
		if (cp->usage[id].grains)
			return store_refuse(why, -EPROTONOSUPPORT,
					    "the volume holds blocks of the unknown codec %u; use a newer release",
					    id);
	if (codec_list_check(&vol->codecs, why->text, sizeof(why->text)) ||
	    (vol->at_rest.count && codec_list_check(&vol->at_rest, why->text, sizeof(why->text))))
		return -EPROTONOSUPPORT;
	return 0;
}

void checkpoint_encode(const struct volume *vol, void *page)
{
	struct disk_checkpoint *cp = page;
	unsigned int i;

	memset(cp, 0, sizeof(*cp));
	cp->magic = cpu_to_le64(DISK_CHECKPOINT_MAGIC);
	cp->flags = cpu_to_le32(vol->open ? DISK_CHECKPOINT_OPEN : 0);
	cp->generation = cpu_to_le64(vol->generation);
	cp->epoch = cpu_to_le64(vol->epoch);
	cp->logical_sectors = cpu_to_le64(vol->logical_sectors);
	cp->disk_bytes = cpu_to_le64(vol->disk_bytes);
	cp->next_frame = cpu_to_le64(vol->next_frame);
	cp->next_sequence = cpu_to_le64(vol->next_sequence);
	cp->ranges = cpu_to_le64(vol->ranges);
	cp->lost_grains = cpu_to_le64(vol->usage.lost_grains);
	cp->map_root = vol->roots[TREE_MAP];
	cp->space_root = vol->roots[TREE_SPACE];
	cp->free_homes = cpu_to_le64(vol->counts.free_homes);
	cp->free_segments = cpu_to_le32(vol->counts.free);
	cp->map_segments = cpu_to_le32(vol->counts.map);
	cp->stuck_segments = cpu_to_le32(vol->counts.stuck);
	cp->move_segment = cpu_to_le32(vol->move_segment);
	cp->log_offset = cpu_to_le32(vol->log_offset);
	cp->log_count = cpu_to_le32(vol->log_count);
	cp->reserve_bytes = cpu_to_le64(vol->reserve_bytes);
	cp->reserve_halves_open = vol->reserve_halves_open;
	cp->low_water_percent = vol->low_water_percent;
	cp->recompress_tag = vol->recompress_tag;
	codecs_encode(&vol->codecs, &cp->codecs);
	codecs_encode(&vol->recompress, &cp->recompress);
	codecs_encode(&vol->at_rest, &cp->at_rest);
	cp->rested.grains = cpu_to_le64(vol->usage.rested.grains);
	cp->rested.bytes = cpu_to_le64(vol->usage.rested.bytes);
	cp->trapped_bytes = cpu_to_le64(vol->usage.trapped_bytes);
	cp->surcharge_bytes = cpu_to_le64(vol->usage.surcharge_bytes);
	cp->links.grains = cpu_to_le64(vol->usage.links.grains);
	cp->links.bytes = cpu_to_le64(vol->usage.links.bytes);
	cp->unrecorded_links = cpu_to_le64(vol->usage.unrecorded_links);
	cp->shared_grains = cpu_to_le64(vol->usage.shared_grains);
	cp->shared_leaves = cpu_to_le64(vol->shared_leaves);
	upkeep_encode(vol, cp);
	if (vol->open)
		strscpy(cp->host, vol->host, sizeof(cp->host));
	for (i = 0; i < CODEC_COUNT; i++) {
		cp->usage[i].grains = cpu_to_le64(vol->usage.codec[i].grains);
		cp->usage[i].bytes = cpu_to_le64(vol->usage.codec[i].bytes);
	}
	for (i = 0; i < vol->log_count; i++)
		cp->log_segments[i] = cpu_to_le32(vol->log_segments[i]);
	cp->checksum = checkpoint_checksum(&vol->geo, cp);
}
