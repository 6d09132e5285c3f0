// SPDX-License-Identifier: GPL-2.0
/*
 * The real store on a modelled disk and a virtual clock. Computing takes no
 * virtual time, so a row shows what the store waits for, and gives the same
 * figures on any machine. Only the holds of locks are timed for real.
 */
#include <fnmatch.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>
#include <linux/kernel.h>

#include "tests/sim/scheduler.h"
#include "tests/unit/test.h"
#include "device.h"
#include "holds.h"
#include "measure.h"
#include "rows.h"
#include "standin.h"
#include "volume.h"

#define MAX_SIZES	8
#define EXIT_USAGE	2

static u64 size_gib, seed = 1, workers = 2, cache_kib, max_entries, profiles, times_locks;
static u64 sizes_gib[MAX_SIZES] = { 100, 1024 };

static const struct setting {
	const char *name;
	u64 *value;
	u64 least, most;	/* both 0 for a flag */
	const char *about;
} settings[] = {
	{ "gib", &size_gib, 1, 16384, "The disk's size; may be repeated (100 and 1024)" },
	{ "profile", &profiles, 0, 0, "Show the requests below, and where the store waits" },
	{ "locks", &times_locks, 0, 0, "Time the holds of locks in every row" },
	{ "percent", &rows_percent, 1, 10000, "Do this share of the usual work (100)" },
	{ "seed", &seed, 1, U32_MAX, "For the layout and the requests (1)" },
	{ "workers", &workers, 1, 256, "The store's workers (2)" },
	{ "cache-kib", &cache_kib, 256, SZ_1M, "The map's cache (the store's default)" },
	{ "max-entries", &max_entries, 16, 49152, "Between checkpoints (the store's default)" },
	{ "read-us", &device_model.read_us, 1, SECOND, "The disk's latency for a read (80)" },
	{ "write-us", &device_model.write_us, 1, SECOND, "And for all else (20)" },
	{ "depth", &device_model.depth, 1, DEVICE_MAX_DEPTH, "Requests that it takes at once (128)" },
	{ "mib-per-second", &device_model.mib_per_second, 1, SZ_1M, "Its bandwidth (3072)" },
	{ "help", NULL, 0, 0, "Show this" },
};

static void print_help(void)
{
	printf("Usage: %s [OPTION]... [ROW]...\n\nOptions:\n", program_invocation_short_name);
	for (const struct setting *s = settings; s < settings + ARRAY_SIZE(settings); s++)
		printf("  --%s%-*s%s\n", s->name, 20 - (int)strlen(s->name), s->most ? " N" : "",
		       s->about);
	puts("\nRows, all by default; a pattern such as 'crash-*' works:");
	for (const struct row *row = rows; row->name; row++)
		printf("  %-22s%s\n", row->name, row->about);
}

static __noreturn __printf(1, 2) void refuse(const char *fmt, ...)
{
	va_list args;

	fprintf(stderr, "%s: ", program_invocation_short_name);
	va_start(args, fmt);
	vfprintf(stderr, fmt, args);
	va_end(args);
	fputs("; see --help\n", stderr);
	exit(EXIT_USAGE);
}

static u64 parse_number(const struct setting *setting, const char *text)
{
	char *end;
	u64 value = strtoull(text, &end, 10);

	if (*end || value < setting->least || value > setting->most)
		refuse("--%s takes a number from %llu to %llu, not '%s'", setting->name,
		       setting->least, setting->most, text);
	return value;
}

static void parse_options(int argc, char **argv)
{
	struct option options[ARRAY_SIZE(settings) + 1] = { };
	unsigned int nr_sizes = 0;
	int result, i;

	for (i = 0; i < ARRAY_SIZE(settings); i++)
		options[i] = (struct option){
			.name = settings[i].name,
			.has_arg = settings[i].most ? required_argument : no_argument,
		};
	while ((result = getopt_long(argc, argv, "", options, &i)) != -1) {
		if (result)
			refuse("cannot read the options");
		if (!settings[i].value) {
			print_help();
			exit(EXIT_SUCCESS);
		}
		*settings[i].value = settings[i].most ? parse_number(&settings[i], optarg) : 1;
		if (settings[i].value != &size_gib)
			continue;
		if (nr_sizes == MAX_SIZES - 1)
			refuse("--gib can be given at most %d times", MAX_SIZES - 1);
		sizes_gib[nr_sizes++] = size_gib;
		sizes_gib[nr_sizes] = 0;
	}
}

static bool selected(const struct row *row, char *const *patterns)
{
	for (char *const *pattern = patterns; *pattern; pattern++)
		if (!fnmatch(*pattern, row->name, 0))
			return true;
	return !*patterns;
}

static void check_pattern(char *pattern)
{
	for (const struct row *row = rows; row->name; row++)
		if (selected(row, (char *[]){ pattern, NULL }))
			return;
	refuse("there is no row '%s'", pattern);
}

/* The simulator fails a test by this call. Here it ends the row's process. */
void test_fail(const char *file, int line, const char *fmt, ...)
{
	va_list args;

	fflush(stdout);
	fprintf(stderr, "%s failed at %s:%d: ", measure_label, file, line);
	va_start(args, fmt);
	vfprintf(stderr, fmt, args);
	va_end(args);
	fputc('\n', stderr);
	exit(EXIT_FAILURE);
}

static void run_row(const struct row *row)
{
	sim_reset(seed);
	sim_pace = (struct sim_pace){ .instant = true };
	if (row->times_locks || times_locks) {
		standin_pays_for_checksums = true;
		holds_watch(profiles);
	}
	if (sim_run(row->run, NULL)) {
		sim_crash();
		device_forget_requests();
		sim_run(row->after_crash, NULL);
	}
}

static bool run_in_child(const struct row *row, u64 disk_bytes)
{
	int status;
	pid_t child;

	volume.disk_bytes = disk_bytes;
	snprintf(measure_label, sizeof(measure_label), "%-19s %5llu GiB ", row->name,
		 disk_bytes / SZ_1G);
	fflush(stdout);
	child = fork();
	if (!child) {
		run_row(row);
		exit(EXIT_SUCCESS);
	}
	if (child < 0 || waitpid(child, &status, 0) < 0) {
		perror("cannot run a row");
		return false;
	}
	if (WIFSIGNALED(status))
		fprintf(stderr, "%s failed: %s\n", measure_label, strsignal(WTERMSIG(status)));
	return !status;
}

static bool run_at_size(const struct row *row, u64 disk_bytes)
{
	bool good;

	if (!row->runs_twice)
		return run_in_child(row, disk_bytes);
	holds_remember();
	good = run_in_child(row, disk_bytes) && run_in_child(row, disk_bytes);
	holds_forget();
	return good;
}

int main(int argc, char **argv)
{
	bool good = true;

	parse_options(argc, argv);
	for (int i = optind; i < argc; i++)
		check_pattern(argv[i]);
	volume.options.workers = workers;
	volume.options.cache_bytes = cache_kib * SZ_1K;
	volume.format.max_entries = max_entries;
	measure_profiles = profiles;

	printf("A model: %llu us a read, %llu us a write, %llu in flight, %llu MiB/s; %llu workers\n",
	       device_model.read_us, device_model.write_us, device_model.depth,
	       device_model.mib_per_second, workers);
	for (const struct row *row = rows; row->name; row++) {
		if (!selected(row, argv + optind))
			continue;
		if (row->disk_bytes)
			good &= run_at_size(row, row->disk_bytes);
		for (const u64 *gib = sizes_gib; !row->disk_bytes && *gib; gib++)
			good &= run_at_size(row, *gib * SZ_1G);
	}
	return good ? EXIT_SUCCESS : EXIT_FAILURE;
}
