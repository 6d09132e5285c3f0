# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# For mutants.sh: the file, the rule's first words, and the edits that break it.

mutant checkpoint.c 'homes are taken before any is freed' \
	'map_apply_records(s) ?: resize_move_pages(s) ?: map_apply_zeros(s)' \
	'map_apply_zeros(s) ?: map_apply_records(s) ?: resize_move_pages(s)'
mutant checkpoint.c 'the frames that the trees point into are written before' \
	's->log.written < next->next_frame - 1' 'false'
mutant checkpoint.c 'flushes never overlap' \
	's->flush.held = true;' '' \
	'while (s->flush.in_flight)' 'while (false)'
mutant checkpoint.c 'reads that may have looked up a freed segment end before it is reused' \
	'jobs_drain_readers(s);' ''

mutant discard.c 'an older write that is on its way to the log gets there before the range' \
	'visit_cached(s, first, *end, false)' 'NULL' \
	'cache_forget(s, group);' 'if (!group->claimed && !group->trial) cache_forget(s, group);'

mutant log.c 'a frame counts as written only when all before it are' \
	'frame_nr(log, log->written + 1)->written' \
	'log->written < le64_to_cpu(((struct disk_frame *)async->io.data)->number)'
mutant log.c 'the next frame starts a new page' \
	'log_offset += bytes' 'log_offset += bytes - DISK_PAGE_BYTES'
mutant log.c 'all of one change to a group goes into one frame' \
	'u64 log_append(' 'static u64 append(' \
	'const void *log_peek(' '
	u64 log_append(struct store *s, const struct disk_entry *entry)
	{
		if (s->log.count && s->vol.next_frame - s->log.written <= LOG_FRAMES &&
		    s->vol.log_offset + frame_nr(&s->log, s->vol.next_frame - 1)->bytes +
		    2 * s->vol.geo.max_record_bytes + 2 * SZ_4K <= s->vol.geo.segment_bytes) {
			log_close(s);
			open_frame(s);
		}
		return append(s, entry);
	}
	const void *log_peek('

mutant mover.c 'each frame starts a new page' \
	'offset += padded' 'offset += padded - DISK_PAGE_BYTES'
mutant mover.c 'a copy is on the disk before a read can be sent to it' \
	'store_io(s, STORE_WRITE, address, padded, header)' '0' \
	$'store_yield(s);\n\t}' \
	'store_yield(s); } r = r ?: store_io(s, STORE_WRITE, address, padded, header);'

mutant recovery.c 'frames that an earlier crash left beyond a hole have an older epoch' \
	'le64_to_cpu(frame->epoch) == s->vol.epoch' 'true'
mutant recovery.c 'a frame that may be torn is replayed whole or not at all' \
	'!was_flushed(replay)' '!listed && !was_flushed(replay)'

mutant request.c 'a flush waits until the groups that were dirty before it are logged' \
	'cache_oldest_ticket(s) <= request->ticket' 'false'
mutant request.c "the disk's flush covers only the frames that were written when it began" \
	'flush->covered = s->log.written' 'flush->covered = s->vol.next_frame - 1 - s->log.open'
mutant request.c 'a write with FUA ends only after a flush that began after it' \
	'request->fua &&' 'false &&'

mutant resize.c 'the new tail goes where a durable checkpoint has nothing' \
	' ?: empty_beyond(s)' ''

mutant space.c 'a freed segment is left alone until the checkpoint that frees it is durable' \
	'le64_to_cpu(entry->generation) <= s->vol.generation' 'true'

mutant store.c 'an older checkpoint in the other end goes before its homes are overwritten' \
	'volume_mirror(s->host, &s->vol, s->pages)' 'host_flush(s->host)'
mutant store.c 'the new epoch is durable before a frame bears it' \
	's->vol.epoch++;' '' \
	'mover_close(s) ?: checkpoint_write(s)' \
	'mover_close(s) ?: checkpoint_write(s) ?: !++s->vol.epoch'

mutant tree.c 'a page never goes to the home that the last checkpoint names' \
	'pointer->homes ^= cpu_to_le64(DISK_POINTER_SECOND);' ''
mutant tree.c 'pages are on the disk before they can be evicted' \
	'while (cache->nr_writing)' 'while (false)'

mutant volume.c "what was read may be only in the disk's cache" \
	$'before use. */\n\tr = host_flush(host);' '*/ r = 0;'
mutant volume.c 'all that the checkpoint names is durable before it is written' \
	$'it is written. */\n\tr = host_flush(host);' '*/ r = 0;'
mutant volume.c 'one copy is durable before the other is touched' \
	'write_durably(host, tail + DISK_CHECKPOINT_OFFSET, page)' \
	'host_io(host, STORE_WRITE, tail + DISK_CHECKPOINT_OFFSET, DISK_PAGE_BYTES, page)'
mutant volume.c "the superblock names the new tail before the head's copy is at risk" \
	'super_write(host, vol, 0, page) ?: host_flush(host)' 'super_write(host, vol, 0, page)'
mutant volume.c 'both copies are durable before anything that they release is reused' \
	'write_durably(host, DISK_CHECKPOINT_OFFSET, page)' \
	'host_io(host, STORE_WRITE, DISK_CHECKPOINT_OFFSET, DISK_PAGE_BYTES, page)'
