// SPDX-License-Identifier: GPL-2.0
/* The same few calls for a volume that is open in the kernel, and for a store of the tool's own. */
#include <fcntl.h>
#include <unistd.h>

#include "userspace/lzwsetup/dedup/dedup.h"

#define RANGE_TEXT_BYTES	64

static enum status refused(const struct dedup_volume *volume, int err, const struct store_error *why)
{
	if (!err)
		return STATUS_OK;
	return fail(err == -EBUSY ? STATUS_BUSY : STATUS_FAILED, "%s: %s", volume->name, why->text);
}

void access_store(struct dedup_volume *volume, const char *name, struct store *store)
{
	*volume = (struct dedup_volume){ .name = name, .store = store, .fd = -1 };
	store_query(store, &volume->info);
	volume->grains = volume->info.logical_bytes / STORE_SHARE_BYTES;
}

enum status access_mapped(struct dedup_volume *volume, const struct mapped *mapped)
{
	char path[PATH_MAX];

	sysfs_node(mapped->number, path);
	*volume = (struct dedup_volume){
		.name = mapped->name,
		.info = mapped->info,
		.grains = mapped->table_sectors / STORE_SHARE_SECTORS,
		.mapped = mapped,
		/* What it reads is not to push anything out of the page cache. */
		.fd = open(path, O_RDONLY | O_DIRECT | O_CLOEXEC),
	};
	return volume->fd < 0 ? fail(STATUS_FAILED, "cannot open %s: %m", path) : STATUS_OK;
}

void access_end(struct dedup_volume *volume)
{
	if (volume->fd >= 0)
		close(volume->fd);
	free(volume->listing);
}

enum status access_check(struct dedup_volume *volume)
{
	const struct store_share_range first_two = { 0, STORE_SHARE_SECTORS, STORE_SHARE_SECTORS };
	struct store_share_result unused = { };

	if (volume->grains < 2)
		return fail(STATUS_FAILED, "%s is too small to hold a copy of anything", volume->name);
	return access_share(volume, &first_two, 1, true, &unused);
}

enum status access_commit(struct dedup_volume *volume)
{
	struct store_error why;

	if (volume->store)
		return refused(volume, store_checkpoint(volume->store, &why), &why);
	return mapped_send(volume->mapped, "checkpoint");
}

bool access_read(struct dedup_volume *volume, u64 grain_nr, u32 grains, u8 *data)
{
	size_t bytes = (size_t)grains * STORE_SHARE_BYTES;

	if (volume->store)
		return !store_transfer(volume->store, STORE_READ, grain_nr * STORE_SHARE_SECTORS,
				       (sector_t)grains * STORE_SHARE_SECTORS, data);
	return pread(volume->fd, data, bytes, grain_nr * STORE_SHARE_BYTES) == (ssize_t)bytes;
}

static enum status bad_answer(const struct dedup_volume *volume)
{
	return fail(STATUS_FAILED, "%s: the module's answer makes no sense; is it of another release?",
		    volume->name);
}

static bool parse_leaf(const char *line, struct store_leaf *leaf)
{
	char stored[2 * sizeof(leaf->stored) + 1], shared[sizeof(stored)];

	*leaf = (struct store_leaf){ };
	return sscanf(line, "%llu %hu %64s %64s", &leaf->leaf_nr, &leaf->stamp, stored, shared) == 4 &&
	       parse_hex(stored, leaf->stored, sizeof(leaf->stored)) &&
	       parse_hex(shared, leaf->shared, sizeof(leaf->shared));
}

enum status access_next_leaf(struct dedup_volume *volume, u64 leaf_nr, struct store_leaf *leaf,
			     bool *found)
{
	struct store_error why;
	char message[32];
	int err;

	if (volume->store) {
		*found = !store_next_leaf(volume->store, leaf_nr, leaf);
		return STATUS_OK;
	}
	if (!volume->next_line || !*volume->next_line) {
		free(volume->listing);
		volume->listing = NULL;
		snprintf(message, sizeof(message), "map %llu", leaf_nr);
		err = mapped_ask(volume->mapped, &why, message, &volume->listing);
		volume->next_line = volume->listing;
		if (err)
			return refused(volume, err, &why);
	}
	*found = *volume->next_line;
	if (*found && (!parse_leaf(strsep(&volume->next_line, "\n"), leaf) || leaf->leaf_nr < leaf_nr))
		return bad_answer(volume);
	return STATUS_OK;
}

static bool add_answer(const char *answer, struct store_share_result *result)
{
	struct store_share_result more;

	if (sscanf(answer,
		   "shared_bytes=%llu already_bytes=%llu different_bytes=%llu skipped_bytes=%llu saved_bytes=%llu",
		   &more.shared_bytes, &more.already_bytes, &more.different_bytes, &more.skipped_bytes,
		   &more.saved_bytes) != 5)
		return false;
	result->shared_bytes += more.shared_bytes;
	result->already_bytes += more.already_bytes;
	result->different_bytes += more.different_bytes;
	result->skipped_bytes += more.skipped_bytes;
	result->saved_bytes += more.saved_bytes;
	return true;
}

enum status access_share(struct dedup_volume *volume, const struct store_share_range *ranges,
			 unsigned int count, bool dry_run, struct store_share_result *result)
{
	char message[(STORE_MAX_SHARE_RANGES + 1) * RANGE_TEXT_BYTES], *answer = NULL;
	struct store_error why;
	enum status status;
	int len;

	if (volume->store)
		return refused(volume, store_share(volume->store, ranges, count, dry_run, result, &why),
			       &why);

	len = scnprintf(message, sizeof(message), "share");
	for (unsigned int i = 0; i < count; i++)
		len += scnprintf(message + len, sizeof(message) - len, " %llu %llu %llu",
				 ranges[i].source, ranges[i].target, ranges[i].nr_sectors);
	scnprintf(message + len, sizeof(message) - len, "%s", dry_run ? " dry_run" : "");
	status = refused(volume, mapped_ask(volume->mapped, &why, message, &answer), &why);
	if (!status && !add_answer(answer, result))
		status = bad_answer(volume);
	free(answer);
	return status;
}
