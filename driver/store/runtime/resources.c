// SPDX-License-Identifier: GPL-2.0
/* Memory, codec workspaces and counters. */
#include <linux/slab.h>
#include <linux/smp.h>
#include <linux/vmalloc.h>

#include "driver/store/runtime/runtime.h"

static void *counted(struct runtime *rt, void *memory, size_t bytes)
{
	if (memory)
		atomic64_add(round_up(bytes, SZ_4K), &rt->memory_bytes);
	return memory;
}

void *runtime_alloc(struct runtime *rt, size_t bytes)
{
	return counted(rt, vzalloc(bytes), bytes);
}

void *runtime_alloc_contiguous(struct runtime *rt, size_t bytes)
{
	return counted(rt, kvzalloc(bytes, GFP_KERNEL), bytes);
}

void runtime_free(struct runtime *rt, void *memory, size_t bytes)
{
	if (memory)
		atomic64_sub(round_up(bytes, SZ_4K), &rt->memory_bytes);
	kvfree(memory);
}

struct codec_workspace *workspace_create(struct runtime *rt, u32 block_bytes)
{
	struct codec_workspace *workspace = codec_workspace_create(block_bytes);

	if (workspace)
		atomic64_add(codec_workspace_bytes(workspace), &rt->memory_bytes);
	return workspace;
}

void workspace_destroy(struct runtime *rt, struct codec_workspace *workspace)
{
	if (!workspace)
		return;
	atomic64_sub(codec_workspace_bytes(workspace), &rt->memory_bytes);
	codec_workspace_destroy(workspace);
}

static u32 scratch_bytes(const struct geometry *geo)
{
	return geo->run_grains > 1 ? CODEC_BATCH * geo->block_bytes : grain_stride(geo);
}

int tools_create(struct runtime *rt, struct codec_tools *tools)
{
	tools->scratch = runtime_alloc(rt, scratch_bytes(&rt->geo));
	tools->workspace = tools->scratch ? workspace_create(rt, rt->geo.block_bytes) : NULL;
	if (tools->workspace)
		return 0;
	tools_destroy(rt, tools);
	return -ENOMEM;
}

void tools_destroy(struct runtime *rt, struct codec_tools *tools)
{
	workspace_destroy(rt, tools->workspace);
	runtime_free(rt, tools->scratch, scratch_bytes(&rt->geo));
	*tools = (struct codec_tools){ };
}

struct codec_tools *tools_get(struct store_worker *worker)
{
	mutex_lock(&worker->tools_lock);
	if (!worker->tools.workspace) {
		mutex_unlock(&worker->tools_lock);
		worker = worker->rt->workers;
		mutex_lock(&worker->tools_lock);
	}
	return &worker->tools;
}

void tools_put(struct codec_tools *tools)
{
	mutex_unlock(&container_of(tools, struct store_worker, tools)->tools_lock);
}

static void exchange_tools(struct store_worker *worker, struct codec_tools *tools)
{
	mutex_lock(&worker->tools_lock);
	swap(worker->tools, *tools);
	mutex_unlock(&worker->tools_lock);
}

int workers_grow(struct runtime *rt)
{
	struct codec_tools tools;
	unsigned int i;

	for (i = 1; i < rt->nr_workers; i++) {
		if (rt->workers[i].tools.workspace)
			continue;
		if (tools_create(rt, &tools))
			return -ENOMEM;
		exchange_tools(&rt->workers[i], &tools);
	}
	return 0;
}

void workers_shrink(struct runtime *rt)
{
	struct codec_tools tools = { };
	unsigned int i;

	for (i = 1; i < rt->nr_workers; i++) {
		exchange_tools(&rt->workers[i], &tools);
		tools_destroy(rt, &tools);
	}
}

struct store_worker *runtime_cpu_worker(struct runtime *rt)
{
	return &rt->workers[raw_smp_processor_id() % rt->nr_workers];
}

u64 runtime_counted(struct runtime *rt, enum counter which)
{
	unsigned int i;
	u64 sum = 0;

	for (i = 0; i < rt->nr_workers; i++)
		sum += atomic64_read(&rt->workers[i].counters[which]);
	return sum;
}
