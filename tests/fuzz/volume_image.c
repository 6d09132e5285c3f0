// SPDX-License-Identifier: GPL-2.0
/*
 * An input is a byte that chooses a volume, and then edits. Each names one of
 * the volume's structures and a field in it. All checksums are then made valid
 * again, from the records up to the superblock, and only after that come the
 * edits that are meant as plain damage.
 */
#include <stdlib.h>
#include <string.h>

#include "tests/fuzz/volume_image.h"
#include "userspace/fsck/state/state.h"

#define MAX_EDITS	24
#define CHECKSUM_END	12	/* of the superblock, a checkpoint and a frame */

enum kind {
	KIND_SUPER,
	KIND_CHECKPOINT,
	KIND_MAP_PAGE,
	KIND_SPACE_PAGE,
	KIND_FRAME,
	KIND_ENTRY,
	KINDS
};

struct structure {
	u64 address;
	u32 bytes;		/* that are worth editing */
	u64 named_at;		/* the pointer or the map entry that has its checksum, or 0 */
	unsigned int level;
	u64 index;
};

struct image {
	struct volume vol;
	u8 *data;
	DECLARE_ARRAY(struct structure, structures[KINDS]);	/* children before their parents */
};

enum action {
	ACTION_SET,
	ACTION_ADD,
	ACTION_COPY,		/* from elsewhere in the structure */
	ACTION_DAMAGE,		/* these two leave the checksums wrong */
	ACTION_WIPE,
	ACTIONS
};

struct edit {
	u8 kind;
	u8 which;
	u8 action;
	u8 width_shift;
	__le16 offset;
	__le64 value;
} __packed;

const struct store_options image_options = {
	.cache_bytes = STORE_MIN_CACHE_BYTES,
	.buffer_bytes = SZ_64K,
};

static struct image images[2][2];	/* of each format: closed, and left open with a log to replay */

/* Making them */

static void write_some(struct store *s, u64 block_nr, u32 blocks, u8 codec)
{
	static u8 data[8 * 6144];
	static u32 state = 1;

	mutex_lock(&s->ledger.lock);
	s->ledger.vol.codecs.choice[0].id = codec;
	mutex_unlock(&s->ledger.lock);
	for (size_t i = 0; i < sizeof(data); i++) {
		state = state * 1103515245 + 12345;
		data[i] = state >> 30;
	}
	assert(!store_transfer(s, STORE_WRITE, block_nr * 12, blocks * 12, data));
	assert(!store_transfer(s, STORE_FLUSH, 0, 0, NULL));
}

static int clean_one(struct upkeep *u)
{
	return cleaner_run(u, 1) > 0 ? checkpoint_write(u, NULL) : -ENOENT;
}

static void add_pages(struct image *image, enum tree_id tree, unsigned int level, u64 index,
		      u64 named_at)
{
	const struct disk_pointer *pointer = (const void *)(image->data + named_at);
	u64 address = pointer_address(pointer);
	u32 bytes = DISK_PAGE_BYTES;

	if (!pointer->homes)
		return;
	for (unsigned int i = 0; level && i < DISK_TREE_FANOUT; i++)
		add_pages(image, tree, level - 1, index << DISK_TREE_SHIFT | i,
			  address + i * sizeof(*pointer));

	for (unsigned int i = 0; tree == TREE_MAP && !level && i < STORE_MAP_PAGE_GRAINS; i++) {
		u64 slot = address + i * sizeof(struct disk_map_entry);
		const struct disk_map_entry *mapped = (const void *)(image->data + slot);

		array_for_each(entry, &image->structures[KIND_ENTRY])
			if (entry->address == mapped_address(mapped))
				entry->named_at = slot;
	}
	while (bytes > 64 && !memchr_inv(image->data + address + bytes - 64, 0, 64))
		bytes -= 64;
	*array_push(&image->structures[KIND_MAP_PAGE + tree]) = (struct structure){
		address, min_t(u32, bytes + 64, DISK_PAGE_BYTES), named_at, level, index
	};
}

static void add_frame(struct image *image, u64 address)
{
	const struct disk_frame *frame = (const void *)(image->data + address);
	u32 at = frame_header_bytes(le16_to_cpu(frame->previous_count));

	*array_push(&image->structures[KIND_FRAME]) =
		(struct structure){ .address = address, .bytes = at };
	while (at < le32_to_cpu(frame->bytes)) {
		const struct disk_entry *entry = (const void *)(image->data + address + at);

		*array_push(&image->structures[KIND_ENTRY]) = (struct structure){
			.address = address + at,
			.bytes = min(entry_bytes(entry->descriptor), 48U),
		};
		at += entry_bytes(entry->descriptor);
	}
}

static void keep(struct image *image, struct memory_disk *disk)
{
	const u64 checkpoint = DISK_CHECKPOINT_OFFSET;
	u8 page[DISK_PAGE_BYTES];
	struct store_error why;

	image->data = memcpy(fsck_alloc(1, IMAGE_ROOM), disk->data, IMAGE_ROOM);
	assert(!volume_read(&disk->host, &image->vol, false, page, &why));

	for (u64 address = DISK_END_BYTES; address < IMAGE_BYTES; address += DISK_PAGE_BYTES)
		if (frame_valid(&image->vol.geo, (const void *)(image->data + address), address))
			add_frame(image, address);
	add_pages(image, TREE_MAP, DISK_MAP_LEVELS - 1, 0,
		  checkpoint + offsetof(struct disk_checkpoint, map_root));
	add_pages(image, TREE_SPACE, DISK_SPACE_LEVELS - 1, 0,
		  checkpoint + offsetof(struct disk_checkpoint, space_root));

	*array_push(&image->structures[KIND_SUPER]) = (struct structure){ .bytes = 72 };
	*array_push(&image->structures[KIND_SUPER]) =
		(struct structure){ .bytes = sizeof(struct disk_super) };
	*array_push(&image->structures[KIND_CHECKPOINT]) =
		(struct structure){ .address = checkpoint, .bytes = 160 };
	*array_push(&image->structures[KIND_CHECKPOINT]) = (struct structure){
		.address = checkpoint, .bytes = offsetof(struct disk_checkpoint, unused)
	};
	*array_push(&image->structures[KIND_CHECKPOINT]) = (struct structure){
		.address = checkpoint + offsetof(struct disk_checkpoint, log_segments), .bytes = 32
	};
}

static int repack_all(struct upkeep *u)
{
	struct codec_workspace *workspace = workspace_create(u->rt, cluster_bytes(&u->rt->geo));
	int r = rest_all(u, REPACK_LOOSE, workspace) ?: checkpoint_write(u, NULL);

	workspace_destroy(u->rt, workspace);
	return r;
}

/* Three copies, of which one has lost a grain, and a fourth that is not shared yet. */
static void share_some(struct store *s)
{
	static const struct store_share_range ranges[] = {
		{ 0, 1000 * 12, 24 }, { 0, 1010 * 12, 24 },
	};
	struct store_share_result result = { };
	static u8 data[24 * STORE_SECTOR_BYTES];
	struct store_error why;

	write_some(s, 0, 2, CODEC_LZ4);
	assert(!store_transfer(s, STORE_READ, 0, 24, data));
	for (sector_t block_nr = 1000; block_nr <= 1020; block_nr += 10)
		assert(!store_transfer(s, STORE_WRITE, block_nr * 12, 24, data));
	assert(!store_checkpoint(s, &why) && !store_share(s, ranges, 2, false, &result, &why));
	assert(result.shared_bytes == 2 * sizeof(data) && !store_checkpoint(s, &why));
	assert(!store_transfer(s, STORE_DISCARD, 1010 * 12, 8, NULL));
}

static void make_pair(struct memory_disk *disk, u32 version, struct image pair[2])
{
	const struct store_format format = {
		.version = version,
		.seed = 1,
		.block_bytes = 6144,
		.logical_sectors = IMAGE_BLOCKS * 12,
		.codecs = { 1, { { CODEC_LZW, 0 } } },
		.segment_bytes = SZ_64K,
		.max_entries = 64,
	};
	struct store_error why;
	struct store *s;

	memset(disk->data, 0, IMAGE_ROOM);
	disk->bytes = IMAGE_BYTES;
	assert(!store_format(&disk->host, &format, &why));
	assert(!store_create(&s, &disk->host, &image_options, &why) && !store_start(s, &why));
	/* No work in the background, so the images are always the same. No write may need it. */
	stop_background(s);

	write_some(s, 0, 8, CODEC_NONE);
	write_some(s, 2, 4, CODEC_LZW);
	assert(!store_checkpoint(s, &why));
	write_some(s, 256, 2, CODEC_LZ4);
	write_some(s, 65536, 2, CODEC_NONE);
	assert(!store_transfer(s, STORE_DISCARD, 1, 23, NULL) && !store_checkpoint(s, &why));
	assert(!as_owner(s, clean_one));
	if (version > 1) {
		write_some(s, 12, 8, CODEC_LZ4);
		write_some(s, 256, 2, CODEC_ZSTD);
		assert(!store_checkpoint(s, &why) && !as_owner(s, repack_all));
		share_some(s);
		assert(!store_transfer(s, STORE_DISCARD, 13 * 12, 20, NULL));
	}

	for (u64 block_nr = 6; block_nr < 12; block_nr += 2)
		write_some(s, block_nr, 2, CODEC_LZW);
	assert(!store_transfer(s, STORE_DISCARD, 256 * 12, 24, NULL));
	write_some(s, 600, 2, CODEC_LZ4);
	keep(&pair[1], disk);
	assert(!store_stop(s));
	store_destroy(s);
	keep(&pair[0], disk);
}

void images_make(struct memory_disk *disk)
{
	make_pair(disk, 1, images[0]);
	make_pair(disk, 2, images[1]);
}

/* Changing them */

static void apply(const struct image *image, u8 *data, const struct edit *edit, bool as_damage)
{
	const typeof(image->structures[0]) *list = &image->structures[edit->kind % KINDS];
	const struct structure *target = &list->items[edit->which % list->count];
	u32 width = 1 << edit->width_shift % 4;
	u32 offset = round_down(le16_to_cpu(edit->offset) % (target->bytes - width + 1), width);
	u8 *field = data + target->address + offset;
	enum action action = edit->action % ACTIONS;
	u64 value = le64_to_cpu(edit->value);
	__le64 word = 0;

	if (as_damage != (action >= ACTION_DAMAGE))
		return;
	/* Both ends, or only one. */
	if (as_damage && target->address < DISK_END_BYTES && (value & 1))
		memset(data + target->address + tail_address(&image->vol.geo, IMAGE_SEGMENTS), 0, 8);

	if (action == ACTION_WIPE) {
		memset(data + round_down(target->address, DISK_PAGE_BYTES), 0,
		       DISK_PAGE_BYTES << edit->width_shift % 4);
	} else if (action == ACTION_COPY) {
		memmove(field, data + target->address + round_down(value % target->bytes, width),
			2 * width);
	} else {
		memcpy(&word, field, width);
		word = cpu_to_le64(action == ACTION_ADD ? le64_to_cpu(word) + (s8)value : value);
		memcpy(field, &word, width);
	}
}

static __le32 checksum(const struct geometry *geo, u64 salt, const void *data, u32 skip, u32 bytes)
{
	return cpu_to_le32(geometry_checksum(geo, salt, (const u8 *)data + skip, bytes - skip));
}

static void seal_entry(const struct geometry *geo, u8 *data, const struct structure *where)
{
	struct disk_entry *entry = (void *)(data + where->address);
	struct disk_map_entry *mapped;

	if (entry_bytes(entry->descriptor) < sizeof(*entry))
		return;
	entry->checksum = checksum(geo, DISK_SALT_ENTRY, entry, sizeof(entry->checksum),
				   entry_bytes(entry->descriptor));
	/* That is the last of the map entries that name it. */
	for (u64 at = where->named_at; at; at -= sizeof(*mapped)) {
		mapped = (void *)(data + at);
		if (at == where->named_at || mapped_address(mapped) == where->address)
			mapped->checksum = entry->checksum;
		if (IS_ALIGNED(at, DISK_PAGE_BYTES))
			break;
	}
}

static void seal_frame(const struct geometry *geo, struct disk_frame *frame)
{
	u32 header = frame_header_bytes(min_t(u32, le16_to_cpu(frame->previous_count),
					      DISK_FRAME_ENTRIES));
	struct disk_item items[DISK_FRAME_ENTRIES];
	u32 count = 0;

	for (u32 at = header; count < min_t(u32, le16_to_cpu(frame->count), DISK_FRAME_ENTRIES) &&
	     at < geo->segment_bytes; count++) {
		items[count] = entry_item((const void *)((u8 *)frame + at));
		at += entry_bytes(items[count].descriptor);
	}
	frame->list_checksum = frame_list_checksum(geo, items, count);
	frame->checksum = checksum(geo, DISK_SALT_FRAME, frame, CHECKSUM_END, header);
}

static void seal_super(struct disk_super *super)
{
	const struct geometry unseeded = { };

	super->checksum = checksum(&unseeded, 0, super, CHECKSUM_END, sizeof(*super));
}

static void seal(const struct image *image, u8 *data)
{
	const struct geometry *geo = &image->vol.geo;
	struct disk_checkpoint *cp = (void *)(data + DISK_CHECKPOINT_OFFSET);
	u64 tail = tail_address(geo, IMAGE_SEGMENTS);

	array_for_each(entry, &image->structures[KIND_ENTRY])
		seal_entry(geo, data, entry);
	array_for_each(frame, &image->structures[KIND_FRAME])
		seal_frame(geo, (void *)(data + frame->address));
	for (enum tree_id tree = 0; tree < TREE_COUNT; tree++)
		array_for_each(page, &image->structures[KIND_MAP_PAGE + tree])
			((struct disk_pointer *)(data + page->named_at))->checksum =
				page_checksum(geo, page_key(tree, page->level, page->index),
					      (const void *)(data + page->address));
	cp->checksum = checksum(geo, DISK_SALT_CHECKPOINT, cp, CHECKSUM_END, sizeof(*cp));

	seal_super((void *)data);
	memcpy(data + tail, data, 2 * DISK_PAGE_BYTES);
	((struct disk_super *)(data + tail))->address = cpu_to_le64(tail);
	seal_super((void *)(data + tail));
}

void image_load(struct memory_disk *disk, const u8 *input, size_t input_bytes)
{
	const struct image *image = &images[input[0] >> 7][input[0] & 1];
	size_t count = min((input_bytes - 1) / sizeof(struct edit), MAX_EDITS);
	const struct edit *edits = (const void *)(input + 1);

	memcpy(disk->data, image->data, IMAGE_ROOM);
	disk->bytes = IMAGE_ROOM;
	for (size_t i = 0; i < count; i++)
		apply(image, disk->data, &edits[i], false);
	seal(image, disk->data);
	for (size_t i = 0; i < count; i++)
		apply(image, disk->data, &edits[i], true);
}
