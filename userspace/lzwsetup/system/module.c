// SPDX-License-Identifier: GPL-2.0
/* Loading modules, and hearing them out: the kernel gives a refusal's cause only in its log. */
#include <fcntl.h>
#include <linux/sizes.h>
#include <unistd.h>

#include "userspace/lzwsetup/system/system.h"

#define DM_LOG_PREFIX	"device-mapper: "

bool module_load(const char *name)
{
	char *path = text_format("/sys/module/%s", name);
	bool loaded = !access(path, F_OK);

	free(path);
	return loaded || !program_run(WORDS("modprobe", name), 0, NULL);
}

int kernel_log_mark(void)
{
	int log = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (log >= 0)
		lseek(log, 0, SEEK_END);
	return log;
}

/* A record is "priority,sequence,time,flags;text", and then lines of properties. */
static void show_record(char *record)
{
	char *text = strchr(record, ';');

	if (!text || strncmp(++text, DM_LOG_PREFIX, strlen(DM_LOG_PREFIX)) || !strstr(text, "lzw"))
		return;
	text[strcspn(text, "\n")] = '\0';
	complain("kernel: %s", text + strlen(DM_LOG_PREFIX));
}

void kernel_log_finish(int log, bool show)
{
	char record[SZ_8K];
	ssize_t len;

	if (log < 0)
		return;
	while (show && (len = read(log, record, sizeof(record) - 1)) > 0) {
		record[len] = '\0';
		show_record(record);
	}
	close(log);
}
