// SPDX-License-Identifier: GPL-2.0
/*
 * All talk with device-mapper. A volume is any device whose table is one "lzw"
 * target: nothing depends on its UUID, or on who made it. libdevmapper waits for
 * udev where that runs, and makes the nodes itself where it does not.
 */
#include <libdevmapper.h>
#include <linux/string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "userspace/lzwsetup/mapper/mapper.h"

#define TARGET	"lzw"

bool volume_name_is_valid(const char *name)
{
	return *name && !name[strspn(name, VOLUME_NAME_CHARACTERS)] && strcmp(name, ".") &&
	       strcmp(name, "..") && strcmp(name, "control") && strlen(name) < VOLUME_NAME_BYTES;
}

/* The library's messages name ioctls. Ours name the volume and the cause. */
static void drop_message(int level, const char *file, int line, int err, const char *format, ...)
{
}

static struct dm_task *task_new(int type, const char *name)
{
	static bool ready;
	struct dm_task *task;

	if (!ready) {
		dm_log_with_errno_init(drop_message);
		/* Names are the kernel's, byte for byte. */
		dm_set_name_mangling_mode(DM_STRING_MANGLING_NONE);
		ready = true;
	}

	task = dm_task_create(type);
	if (task && name && !dm_task_set_name(task, name)) {
		dm_task_destroy(task);
		return NULL;
	}
	return task;
}

static void task_free(struct dm_task *task)
{
	if (task)
		dm_task_destroy(task);
}

/* A @task of NULL is one that could not be made. */
static int task_run(struct dm_task *task)
{
	if (!task)
		return geteuid() ? -EACCES : -ENODEV;
	return dm_task_run(task) ? 0 : -(dm_task_get_errno(task) ?: EIO);
}

/* Frees @task too. */
static int task_run_once(struct dm_task *task)
{
	int err = task_run(task);

	task_free(task);
	return err;
}

/* For a task that changes /dev/mapper. Returns once the change shows there, and frees @task. */
static int task_run_and_settle(struct dm_task *task)
{
	uint32_t cookie = 0;
	int err;

	if (task && !dm_task_set_cookie(task, &cookie, 0))
		err = -ENOLCK;
	else
		err = task_run(task);
	task_free(task);
	dm_udev_wait(cookie);
	return err;
}

static enum status fail_unreachable(int err)
{
	return fail(STATUS_FAILED, "cannot reach device-mapper: %s; %s", strerror(-err),
		    err == -EACCES ? "try as root" : "load the module dm-mod");
}

static bool read_table(struct mapped *volume, struct dm_task *task)
{
	unsigned int major_nr, minor_nr;
	char *type, *parameters;
	uint64_t start, length;

	if (dm_get_next_target(task, NULL, &start, &length, &type, &parameters) || !type ||
	    strcmp(type, TARGET) || sscanf(parameters, "%u:%u", &major_nr, &minor_nr) != 2 ||
	    strscpy(volume->table, parameters, sizeof(volume->table)) < 0)
		return false;

	volume->table_sectors = length;
	volume->disk = makedev(major_nr, minor_nr);
	if (!sysfs_read(volume->disk, "loop/backing_file", volume->disk_path, PATH_MAX))
		sysfs_node(volume->disk, volume->disk_path);
	return true;
}

/* -ENXIO if there is no such device, and -EMEDIUMTYPE if it is of another kind. */
static int look_up(struct mapped *volume, const char *name)
{
	struct dm_task *task;
	struct dm_info info;
	int err;

	*volume = (struct mapped){};
	if (!*name || strchr(name, '/') || strscpy(volume->name, name, sizeof(volume->name)) < 0)
		return -ENXIO;

	task = task_new(DM_DEVICE_TABLE, name);
	err = task_run(task);
	if (!err && (!dm_task_get_info(task, &info) || !info.exists))
		err = -ENXIO;
	if (!err && !read_table(volume, task))
		err = -EMEDIUMTYPE;
	if (!err) {
		volume->number = makedev(info.major, info.minor);
		volume->open_count = info.open_count;
		volume->read_only = info.read_only;
		volume->suspended = info.suspended;
	}
	task_free(task);
	return err;
}

/* "dmsetup create 'my vol'" gives the kernel the name my\x20vol. */
static int look_up_mangled(struct mapped *volume, const char *name)
{
	char *mangled = need(calloc(strlen(name) + 1, sizeof("\\xNN"))), *out = mangled;
	int err;

	for (const char *at = name; *at; at++)
		out += sprintf(out, strchr(VOLUME_NAME_CHARACTERS, *at) ? "%c" : "\\x%02x",
			       (u8)*at);
	err = look_up(volume, mangled);
	free(mangled);
	return err;
}

bool mapped_exists(struct mapped *volume, const char *name)
{
	return !look_up(volume, name);
}

static enum status refuse_disk(const char *path, const struct stat *file)
{
	char name[VOLUME_NAME_BYTES];

	if (sysfs_holder_name(file, name, sizeof(name)))
		return fail(STATUS_NO_VOLUME, "%s is not an open volume; did you mean %s, on it?",
			    path, name);
	return fail(STATUS_NO_VOLUME,
		    "%s is not an open volume; see 'lzwsetup open', or 'lzwsetup inspect' for a disk",
		    path);
}

enum status mapped_find(struct mapped *volume, const char *name)
{
	char node_name[VOLUME_NAME_BYTES];
	struct stat file;
	bool is_file = !stat(name, &file) && (S_ISBLK(file.st_mode) || S_ISREG(file.st_mode));
	int err;

	if (strchr(name, '/') && is_file && S_ISBLK(file.st_mode) &&
	    sysfs_read(file.st_rdev, "dm/name", node_name, sizeof(node_name)))
		err = look_up(volume, node_name);
	else
		err = look_up(volume, name);
	if (err == -ENXIO && !strchr(name, '/'))
		err = look_up_mangled(volume, name);

	if (!err)
		return STATUS_OK;
	if (err == -EMEDIUMTYPE && !is_file)
		return fail(STATUS_NO_VOLUME, "%s is a device-mapper device, but not an lzw volume",
			    name);
	if (err != -ENXIO && err != -EMEDIUMTYPE && err != -ENODEV)
		return fail_unreachable(err);
	if (is_file)
		return refuse_disk(name, &file);
	return fail(STATUS_NO_VOLUME, "no volume is open as %s; see 'lzwsetup list'", name);
}

struct listing {
	struct mapped *volumes;
	size_t count;
	int err;
};

static bool list_one(dev_t number, void *context)
{
	struct listing *listing = context;
	char name[VOLUME_NAME_BYTES];
	int err;

	if (!sysfs_read(number, "dm/name", name, sizeof(name)))
		return false;
	listing->volumes = need(reallocarray(listing->volumes, listing->count + 1,
					     sizeof(*listing->volumes)));
	err = look_up(&listing->volumes[listing->count], name);
	if (!err)
		listing->count++;
	else if (err != -ENXIO && err != -EMEDIUMTYPE)
		listing->err = err;
	return listing->err;
}

static int by_name(const void *a, const void *b)
{
	return strverscmp(((const struct mapped *)a)->name, ((const struct mapped *)b)->name);
}

/* From sysfs, so that a machine without device-mapper has no volumes rather than an error. */
enum status mapped_list(struct mapped **volumes, size_t *count)
{
	struct listing listing = {};

	sysfs_find(list_one, &listing);
	if (listing.err) {
		free(listing.volumes);
		return fail_unreachable(listing.err);
	}
	if (listing.count)
		qsort(listing.volumes, listing.count, sizeof(*listing.volumes), by_name);
	*volumes = listing.volumes;
	*count = listing.count;
	return STATUS_OK;
}

/* If it succeeds and @answer is not NULL, *@answer is a string to free(). */
static int send_message(const struct mapped *volume, const char *message, char **answer)
{
	struct dm_task *task = task_new(DM_DEVICE_TARGET_MSG, volume->name);
	int err = -ENOMEM;

	if (!task || (dm_task_set_sector(task, 0) && dm_task_set_message(task, message)))
		err = task_run(task);
	if (!err && answer)
		*answer = need(strdup(dm_task_get_message_response(task) ?: ""));
	task_free(task);
	return err;
}

int mapped_ask(const struct mapped *volume, struct store_error *why, const char *message,
	       char **answer)
{
	int err = send_message(volume, message, answer);
	char *cause = NULL;

	if (!err)
		return 0;
	if (send_message(volume, "last_error", &cause) || !*cause)
		strscpy(why->text, strerror(-err), sizeof(why->text));
	else
		strscpy(why->text, cause, sizeof(why->text));
	free(cause);
	return err;
}

static int __printf(3, 0) send_command(const struct mapped *volume, struct store_error *why,
				       const char *format, va_list list)
{
	char message[CODEC_LIST_TEXT_MAX + 64];

	vsnprintf(message, sizeof(message), format, list);
	return mapped_ask(volume, why, message, NULL);
}

int mapped_try(const struct mapped *volume, struct store_error *why, const char *format, ...)
{
	va_list list;
	int err;

	va_start(list, format);
	err = send_command(volume, why, format, list);
	va_end(list);
	return err;
}

enum status mapped_fail(const struct mapped *volume, int err, const struct store_error *why)
{
	return fail(err == -EBUSY ? STATUS_BUSY : STATUS_FAILED, "%s: %s", volume->name, why->text);
}

enum status mapped_send(const struct mapped *volume, const char *format, ...)
{
	struct store_error why;
	va_list list;
	int err;

	va_start(list, format);
	err = send_command(volume, &why, format, list);
	va_end(list);
	return err ? mapped_fail(volume, err, &why) : STATUS_OK;
}

static enum status read_info(struct mapped *volume)
{
	char *answer = NULL;
	int err = send_message(volume, "info", &answer);
	bool understood = !err && info_parse(&volume->info, &volume->backlog, answer);

	free(answer);
	if (err)
		return fail(STATUS_FAILED, "%s does not answer: %s; it may just have been closed",
			    volume->name, strerror(-err));
	if (!understood)
		return fail(STATUS_FAILED, "%s gives an unknown answer; use a newer lzwsetup",
			    volume->name);
	return STATUS_OK;
}

enum status mapped_query(struct mapped *volume, bool flush)
{
	enum status status = read_info(volume);
	char message[32];

	if (status || !flush || volume->suspended || volume->info.mode != STORE_READ_WRITE ||
	    volume->backlog.oldest_ms / 1000 >= DISK_SLOW_SECONDS)
		return status;
	/* If this fails, the figures say why. An older module takes no time limit. */
	scnprintf(message, sizeof(message), "checkpoint %d", DISK_SLOW_SECONDS);
	if (send_message(volume, message, NULL) == -EINVAL)
		send_message(volume, "checkpoint", NULL);
	return read_info(volume);
}

static struct dm_task *table_task(int type, const struct mapped *volume)
{
	struct dm_task *task = task_new(type, volume->name);

	if (task && (!dm_task_add_target(task, 0, volume->table_sectors, TARGET, volume->table) ||
		     (volume->read_only && !dm_task_set_ro(task))))
		need(NULL);
	return task;
}

static int create(void *task)
{
	return task_run_and_settle(task);
}

enum status mapped_create(const struct mapped *volume, const char *dm_uuid)
{
	struct dm_task *task;
	struct mapped other;
	int err = look_up(&other, volume->name);

	if (!err || err == -EMEDIUMTYPE)
		return fail(STATUS_BUSY, "a device called %s exists already; choose another name",
			    volume->name);
	if (err != -ENXIO)
		return fail_unreachable(err);

	task = table_task(DM_DEVICE_CREATE, volume);
	if (task && !dm_task_set_uuid(task, dm_uuid))
		need(NULL);
	/* The library creates, loads and resumes. A stop in between would leave half a device. */
	err = errand_run(create, task);
	task_free(task);
	if (err)
		return fail(err == -EBUSY ? STATUS_BUSY : STATUS_FAILED,
			    "the kernel refuses to open %s: %s", volume->disk_path, strerror(-err));
	return STATUS_OK;
}

static int resume(const struct mapped *volume)
{
	struct dm_task *task = task_new(DM_DEVICE_RESUME, volume->name);

	/* Freezing a filesystem makes it write, which a full volume would refuse. */
	if (task)
		dm_task_skip_lockfs(task);
	return task_run_and_settle(task);
}

/*
 * The resume of a new table suspends the device first. If the kernel then
 * refuses the table, it stays suspended, with all its I/O waiting.
 */
static int reload(void *context)
{
	const struct mapped *volume = context;
	int err = task_run_once(table_task(DM_DEVICE_RELOAD, volume));

	if (err)
		return err;
	err = resume(volume);
	/* Were the new table still there, this would only try it again. */
	if (err && !task_run_once(task_new(DM_DEVICE_CLEAR, volume->name)))
		resume(volume);
	return err;
}

enum status mapped_set_length(struct mapped *volume, sector_t sectors)
{
	struct mapped wanted = *volume, now;
	int log = kernel_log_mark(), err;

	wanted.table_sectors = sectors;
	err = errand_run(reload, &wanted);
	kernel_log_finish(log, err);
	if (!err) {
		volume->table_sectors = sectors;
		return STATUS_OK;
	}

	complain("the kernel refuses to make %s %s long: %s; dmesg says why", volume->name,
		 size_text(sectors * STORE_SECTOR_BYTES), strerror(-err));
	if (!look_up(&now, volume->name) && now.suspended)
		complain("%s is suspended, and cannot be resumed; its I/O waits until 'dmsetup resume %s' succeeds",
			 volume->name, volume->name);
	return STATUS_FAILED;
}

enum status mapped_remove(const struct mapped *volume, bool deferred)
{
	struct dm_task *task = task_new(DM_DEVICE_REMOVE, volume->name);
	int err;

	/* udev opens a device for a moment after each writer has closed it. */
	if (task && deferred)
		dm_task_deferred_remove(task);
	else if (task)
		dm_task_retry_remove(task);
	err = task_run_and_settle(task);
	if (err == -EBUSY)
		return fail(STATUS_BUSY, "%s is in use; unmount it first, or use --deferred",
			    volume->name);
	if (err)
		return fail(STATUS_FAILED, "cannot close %s: %s; see dmesg", volume->name,
			    strerror(-err));
	return STATUS_OK;
}
