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

#include "coverage.h"
#include "dice.h"
#include "run.h"

#define DEFAULT_CUTS		10000
#define WATCHDOG_SECONDS	600

static u64 first_seed = 1, wanted_cuts = DEFAULT_CUTS;

/* For a loop in the store that never reaches the scheduler, and for the sanitizers' aborts. */
static void name_seed(int signal_nr)
{
	dprintf(STDOUT_FILENO, "not ok - seed %llu ended with signal %d\n", sim_seed, signal_nr);
	_exit(EXIT_FAILURE);
}

static void power_cuts_break_no_promise(void)
{
	for (u64 seed = first_seed; coverage[POWER_CUTS] < wanted_cuts; seed++) {
		alarm(WATCHDOG_SECONDS);
		simulate(seed);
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

	alarm(WATCHDOG_SECONDS);
	disk.digest_data = true;
	for (size_t i = 0; i < ARRAY_SIZE(digests); i++)
		digests[i] = simulate(first_seed + i);
	CHECK(digests[0] != digests[1]);
	for (size_t i = 0; i < ARRAY_SIZE(digests); i++)
		CHECK_EQ(simulate(first_seed + i), digests[i]);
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
		{ "verbose", no_argument, NULL, 'v' },
		{}
	};
	int option;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1) {
		if (option == 'v')
			sim_verbose = true;
		else if (option == '?' ||
			 !parse_number(optarg, option == 's' ? &first_seed : &wanted_cuts))
			return false;
	}
	return optind == argc;
}

int main(int argc, char **argv)
{
	if (!parse_options(argc, argv)) {
		fprintf(stderr, "usage: %s [--seed FIRST] [--cuts AT_LEAST] [--verbose]\n", *argv);
		return 2;
	}
	setlinebuf(stdout);
	signal(SIGALRM, name_seed);
	signal(SIGABRT, name_seed);
	RUN(power_cuts_break_no_promise);
	if (wanted_cuts >= DEFAULT_CUTS && !test_status() && coverage[VOLUMES]) {
		RUN(the_simulation_reaches_all_that_it_counts);
		RUN(a_seed_replays_exactly);
	}
	return test_status();
}
