#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Takes each ordering rule out of the store, and expects a test on the simulated
# disk to fail. A comment "Ordering:" that has no mutant fails too.

MUTANT_SOURCES=driver/store
# shellcheck source=tests/mutants/lib.sh
. tests/mutants/lib.sh

program directed "$DIRECTED_PROGRAM" "$DIRECTED_OBJECTS" "$LIBS"
program random "$RANDOM_PROGRAM" "$RANDOM_OBJECTS" "$LIBS" --cuts "${MUTANT_CUTS:-30000}"

rules=()

# As "mutant", with the first words of the rule's comment.
rule() {
	rules+=("Ordering: $1")
	mutant "the rule that $1" "${@:2}"
}

rule 'homes are taken before any is freed' \
	random \
	'fold_records(u->map, &unlinks) ?: move_pages(u, steps) ?: fold_zeros(u->map, &unlinks)' \
	'fold_zeros(u->map, &unlinks) ?: fold_records(u->map, &unlinks) ?: move_pages(u, steps)'
rule 'the frames that the trees point into are written before' \
	directed:frames_beyond_a_hole \
	'log->written < u->next.next_frame - 1' 'false'
rule 'flushes never overlap' \
	directed:a_checkpoint_never_names \
	'log->sync_held = true;' '' \
	'while (log->syncing)' 'while (false)'
rule 'reads that may have looked up a freed segment end before it is reused' \
	random \
	'datapath_drain_fetchers(u->path);' ''

rule 'an older write on its way to the log gets there before the range' \
	random \
	'group && (group->claimed || group->tentative)' 'false' \
	'cache_forget(shard, group);' \
	'if (!group->claimed && !group->tentative) cache_forget(shard, group);'

rule 'a write that reaches the log after a repacking has the higher sequence number' \
	directed:a_write_that_a_repacking_overtakes \
	'u->log->sequence_floor = sequence + 1;' ''

rule 'a frame counts as written only when all before it are' \
	random \
	'if (!frame->written) break;' 'if (!frame->written) continue;' \
	'log->written = frame->number;' 'log->written = max(log->written, frame->number);'
rule 'a frame is written only when every entry has been copied into it' \
	random \
	'if (atomic_dec_and_test(&frame->users))' 'if (0)' \
	'log_put_frame(frame); return' 'async_persist(rt, &frame->write, write_done); return'
rule 'the next frame starts a new page' \
	random \
	'log_offset += bytes' 'log_offset += bytes - DISK_PAGE_BYTES'
rule 'FUA stands in for a flush only when all earlier frames are durable' \
	random \
	'log->durable == frame->number - 1' 'true'
rule 'all of one change to a group goes into one frame' \
	random \
	'struct map_shard *shard = map_lock(log->map, entry_grain(entries[0]->descriptor));' '
	if (count == 2) {
		int first = log_append_group(log, entries, 1, LOG_RESERVED, wait);

		if (first)
			return first;
		mutex_lock(&log->ledger->lock);
		log_close(log);
		mutex_unlock(&log->ledger->lock);
		while ((first = log_append_group(log, entries + 1, 1, LOG_RESERVED, wait)) == -EAGAIN)
			thread_wait(log->ledger->rt, wait);
		return first;
	}
	struct map_shard *shard = map_lock(log->map, entry_grain(entries[0]->descriptor));'

rule 'each frame starts a new page' \
	random \
	'offset += io.bytes' 'offset += io.bytes - DISK_PAGE_BYTES'
rule 'a copy is on the disk before a read can be sent to it' \
	random \
	'disk_persist(u->rt, io) ?: point_at_frame(u, frame, end, address, repack)' \
	'point_at_frame(u, frame, end, address, repack) ?: disk_persist(u->rt, io)'

rule 'frames that an earlier crash left beyond a hole have an older epoch' \
	directed:frames_beyond_a_hole \
	'le64_to_cpu(frame->epoch) == reader->vol->epoch' 'true'
rule 'a frame that may be torn is replayed whole or not at all' \
	random \
	'!was_flushed(reader)' 'health == FRAME_UNLISTED && !was_flushed(reader)'

rule 'a flush waits until the groups that were dirty before it are logged' \
	random \
	'oldest && oldest->serial <= request->flush_serial' 'false'
rule 'a flush fails if one of those groups could not be logged' \
	directed:stays_unreadable \
	'request->flush_stalls != path->stalls' 'false'
rule 'a flush covers only the frames that were written when it began' \
	random \
	'log->flush_covers = log->written' \
	'log->flush_covers = log->ledger->vol.next_frame - 1 - !!log->open'
rule 'after a flush that may have lost writes, no later one passes for success' \
	directed:a_flush_that_may_have_lost \
	'if (flushed &&' 'if (false &&'
rule 'a write with FUA ends only after a flush that began after it' \
	random \
	'request->fua &&' 'false &&'

rule 'the new tail goes where a durable checkpoint has nothing' \
	random \
	'?: empty_beyond(u)' ''

rule 'a freed segment is left alone until the checkpoint that frees it is durable' \
	random \
	'le64_to_cpu(entry->generation) <= space->ledger->vol.generation' 'true'

rule 'an older checkpoint in the other end goes before its homes are overwritten' \
	directed:a_recovery_retires \
	'volume_mirror(&u->rt->persistent_host, vol, u->ends)' 'host_flush(&u->rt->persistent_host)'
rule 'the new epoch is durable before a frame bears it' \
	directed:its_new_epoch \
	'log->awaits_epoch ||' ''

rule 'a page never goes to the home that the last checkpoint names' \
	random \
	'value.homes ^= cpu_to_le64(DISK_POINTER_SECOND);' ''
rule 'pages are on the disk before they can be evicted' \
	random \
	'if (!atomic_dec_and_test(&trees->nr_writing))' 'if (atomic_dec_and_test(&trees->nr_writing) && 0)'
rule 'a page is never loaded by a pointer that the owner may have changed since' \
	directed:a_lookup_that_stalls \
	'shard->version != version ||' ''

rule "what was read may be only in the disk's cache" \
	random \
	'before use. */ r = host_flush(host);' '*/ r = 0;'
rule 'all that the checkpoint names is durable before it is written' \
	random \
	'it is written. */ r = host_flush(host);' '*/ r = 0;'
rule 'one copy is durable before the other is touched' \
	random \
	'write_durably(host, tail + DISK_CHECKPOINT_OFFSET, page)' \
	'host_io(host, STORE_WRITE, tail + DISK_CHECKPOINT_OFFSET, DISK_PAGE_BYTES, page)'
rule "the superblock names the new tail before the head's copy is at risk" \
	random \
	'super_write(host, vol, 0, page) ?: host_flush(host)' 'super_write(host, vol, 0, page)'
rule 'both copies are durable before anything that they release is reused' \
	random \
	'write_durably(host, DISK_CHECKPOINT_OFFSET, page)' \
	'host_io(host, STORE_WRITE, DISK_CHECKPOINT_OFFSET, DISK_PAGE_BYTES, page)'

unlisted=$(grep -rn 'Ordering:' $MUTANT_SOURCES | grep -vF "$(printf '%s\n' "${rules[@]}")")
report "${unlisted:+not }ok" "each ordering rule has a mutant" "$unlisted"
finish
