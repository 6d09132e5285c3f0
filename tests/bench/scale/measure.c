// SPDX-License-Identifier: GPL-2.0
/* Threads take no virtual time, so a profile of their waits accounts for all of it. */
#include <time.h>
#include <linux/kernel.h>

#include "tests/sim/scheduler.h"
#include "device.h"
#include "holds.h"
#include "measure.h"
#include "profile.h"
#include "volume.h"
#include "wrapped.h"

#define SAMPLE_US	499

char measure_label[64];
bool measure_profiles;

static struct profile waits;
static struct store_info before;
static clock_t cpu_began;
static u64 began;

void __wrap_sim_wait(const void *channel)
{
	u64 paused = holds_pause(), since = sim_now, samples;

	__real_sim_wait(channel);
	samples = sim_now / SAMPLE_US - max(since, began) / SAMPLE_US;
	if (measure_profiles && samples)
		profile_add(&waits, samples * SAMPLE_US);
	holds_resume(paused);
}

void measure_begin(void)
{
	before = volume.store ? volume_info() : (struct store_info){ };
	device_counts = (struct device_counts){ };
	waits.count = 0;
	began = sim_now;
	cpu_began = clock();
	holds_reset();
}

double measure_seconds(void)
{
	return (double)(sim_now - began) / SECOND;
}

void measure_figure(const char *what, int decimals, double value)
{
	printf("%s %-56s %10.*f\n", measure_label, what, decimals, value);
}

void measure_end(u64 requests)
{
	struct store_info after = volume_info();

	if (sim_lock_watcher)
		holds_print(requests);
	if (!measure_profiles)
		return;
	printf("  %llu requests in %.3f virtual seconds; %.1f s of CPU, the model's included\n",
	       requests, measure_seconds(), (double)(clock() - cpu_began) / CLOCKS_PER_SEC);
	printf("  %llu checkpoints, %llu segments cleaned, %.0f MiB moved, %+.0f MiB allocated\n",
	       after.checkpoints - before.checkpoints,
	       after.cleaned_segments - before.cleaned_segments,
	       (double)(after.cleaner_written_bytes - before.cleaner_written_bytes) / SZ_1M,
	       (double)(s64)(after.allocated_bytes - before.allocated_bytes) / SZ_1M);
	printf("  Below, with %.1f in flight on average:\n",
	       (double)device_counts.busy_us / (sim_now - began));
	device_print_counts();
	puts("  Waits, as shares of the virtual time:");
	profile_print(&waits, sim_now - began);
}
