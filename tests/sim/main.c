// SPDX-License-Identifier: GPL-2.0
/*
 * The power-cut simulation: runs one volume for each seed until there have been
 * enough cuts. A failure names its seed, and `sim --seed N --cuts 1 --verbose`
 * replays it with a trace (and with stacks, in the sanitized build).
 */
#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>
#include <sys/time.h>

#include "coverage.h"
#include "dice.h"
#include "run.h"

#define DEFAULT_CUTS		10000
#define PROGRESS_CUTS		50000
#define WATCHDOG_SECONDS	300	/* of CPU time, for one seed */

static u64 next_seed = 1, wanted_cuts = DEFAULT_CUTS;
static bool keep_going;

/* For a loop in the store that never reaches the scheduler, and for the sanitizers' aborts. */
static void name_seed(int signal_nr)
{
	dprintf(STDOUT_FILENO, "not ok - seed %llu ended with signal %d\n", sim_seed, signal_nr);
	_exit(EXIT_FAILURE);
}

static u64 simulate_watched(u64 seed)
{
	const struct itimerval limit = { .it_value.tv_sec = WATCHDOG_SECONDS };

	setitimer(ITIMER_VIRTUAL, &limit, NULL);
	return simulate(seed);
}

static void power_cuts_break_no_promise(void)
{
	while (coverage[POWER_CUTS] < wanted_cuts) {
		u64 before = coverage[POWER_CUTS];

		simulate_watched(next_seed++);
		if (coverage[POWER_CUTS] / PROGRESS_CUTS > before / PROGRESS_CUTS)
			printf("# %llu cuts, up to seed %llu\n", coverage[POWER_CUTS], sim_seed);
	}
	for (int event = 0; event < NR_EVENTS; event++)
		printf("# %12llu %s\n", coverage[event], event_names[event]);
}

static void the_simulation_reaches_all_that_it_counts(void)
{
	for (int event = 0; event < NR_EVENTS; event++)
		if (!coverage[event])
			test_fail(__FILE__, __LINE__, "no %s", event_names[event]);
	CHECK(coverage[LOG_WRAPS] > 16 * coverage[VOLUMES]);
}

static void a_seed_replays_exactly(void)
{
	u64 digests[2];

	disk.digest_data = true;
	for (size_t i = 0; i < ARRAY_SIZE(digests); i++)
		digests[i] = simulate_watched(next_seed + i);
	CHECK(digests[0] != digests[1]);
	for (size_t i = 0; i < ARRAY_SIZE(digests); i++)
		CHECK_EQ(simulate_watched(next_seed + i), digests[i]);
}

static bool parse_number(const char *text, u64 *number)
{
	char *end;

	errno = 0;
	*number = strtoull(text, &end, 10);
	return *text >= '0' && *text <= '9' && !*end && !errno;
}

static bool parse_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "seed", required_argument, NULL, 's' },
		{ "cuts", required_argument, NULL, 'c' },
		{ "keep-going", no_argument, NULL, 'k' },
		{ "verbose", no_argument, NULL, 'v' },
		{}
	};
	int option;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1) {
		if (option == 'v')
			sim_verbose = true;
		else if (option == 'k')
			keep_going = true;
		else if (option == '?' ||
			 !parse_number(optarg, option == 's' ? &next_seed : &wanted_cuts))
			return false;
	}
	return optind == argc;
}

int main(int argc, char **argv)
{
	if (!parse_options(argc, argv)) {
		fprintf(stderr, "usage: %s [--seed FIRST] [--cuts N] [--keep-going] [--verbose]\n",
			*argv);
		return 2;
	}
	setlinebuf(stdout);
	signal(SIGVTALRM, name_seed);
	signal(SIGABRT, name_seed);
	do
		RUN(power_cuts_break_no_promise);
	while (keep_going && coverage[POWER_CUTS] && coverage[POWER_CUTS] < wanted_cuts);
	if (wanted_cuts >= DEFAULT_CUTS && !test_status() && coverage[VOLUMES]) {
		RUN(the_simulation_reaches_all_that_it_counts);
		RUN(a_seed_replays_exactly);
	}
	return test_status();
}
