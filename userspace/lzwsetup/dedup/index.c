// SPDX-License-Identifier: GPL-2.0
/*
 * The index is a header, and then a struct indexed_leaf for each leaf that has data.
 * It is a cache for one machine, and can be deleted at any time.
 */
#include <fcntl.h>
#include <sys/random.h>
#include <unistd.h>

#include "userspace/lzwsetup/dedup/dedup.h"
#include "userspace/lzwsetup/dedup/sorter.h"

#define MAGIC	"lzwsetup hash 1"

static bool header_fits(const struct index_header *header, const struct store_info *info)
{
	return !memcmp(header->magic, MAGIC, sizeof(MAGIC)) &&
	       !memcmp(header->uuid, info->identity.uuid, STORE_UUID_BYTES) &&
	       header->created_seconds == info->created_seconds;
}

void index_open(struct dedup_index *index, const char *folder, const char *name,
		const struct store_info *info)
{
	struct index_header *header = &index->header;

	*index = (struct dedup_index){ .folder = folder };
	if (name) {
		index->path = text_format("%s/%s.index", folder, name);
		index->file = fopen(index->path, "r+e");
	}
	if (index->file && fread(header, sizeof(*header), 1, index->file) && header_fits(header, info))
		return;

	if (index->file)
		fclose(index->file);
	index->file = NULL;
	*header = (struct index_header){ .magic = MAGIC, .created_seconds = info->created_seconds };
	memcpy(header->uuid, info->identity.uuid, STORE_UUID_BYTES);
	if (getrandom(&header->seed, sizeof(header->seed), 0) != sizeof(header->seed))
		header->seed = getpid();
}

/* A string to free(). */
static char *next_path(const struct dedup_index *index)
{
	return text_format("%s.new", index->path);
}

void index_close(struct dedup_index *index)
{
	if (index->file)
		fclose(index->file);
	if (index->next && index->path) {
		char *path = next_path(index);

		unlink(path);
		free(path);
	}
	if (index->next)
		fclose(index->next);
	free(index->path);
}

void index_rewind(struct dedup_index *index)
{
	if (index->file)
		fseeko(index->file, sizeof(index->header), SEEK_SET);
}

bool index_read(struct dedup_index *index, struct indexed_leaf *leaf)
{
	if (!index->file || !fread(leaf, sizeof(*leaf), 1, index->file))
		return false;
	leaf->fresh = leaf->fresh && !index->header.settled;
	return true;
}

static enum status cannot_write(const struct dedup_index *index)
{
	return fail(STATUS_FAILED, "cannot write the index in %s: %m", index->folder);
}

enum status index_begin(struct dedup_index *index)
{
	struct index_header header = index->header;
	char *path = index->path ? next_path(index) : NULL;
	int fd = path ? open(path, O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600) :
			scratch_file(index->folder);

	free(path);
	if (fd < 0)
		return index->path ? cannot_write(index) : STATUS_FAILED;
	index->next = need(fdopen(fd, "r+"));
	index_rewind(index);
	header.settled = false;
	return fwrite(&header, sizeof(header), 1, index->next) ? STATUS_OK : cannot_write(index);
}

enum status index_write(struct dedup_index *index, const struct indexed_leaf *leaf)
{
	return fwrite(leaf, sizeof(*leaf), 1, index->next) ? STATUS_OK : cannot_write(index);
}

enum status index_replace(struct dedup_index *index)
{
	char *path = index->path ? next_path(index) : NULL;
	bool failed = fflush(index->next) ||
		      (path && (fsync(fileno(index->next)) || rename(path, index->path)));

	free(path);
	if (failed)
		return cannot_write(index);
	if (index->file)
		fclose(index->file);
	index->file = index->next;
	index->next = NULL;
	index->header.settled = false;
	return STATUS_OK;
}

enum status index_settle(struct dedup_index *index)
{
	index->header.settled = true;
	rewind(index->file);
	if (!fwrite(&index->header, sizeof(index->header), 1, index->file) || fflush(index->file))
		return cannot_write(index);
	return STATUS_OK;
}
