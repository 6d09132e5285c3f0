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
	'map_apply_records(s) ?: resize_move_pages(s) ?: map_apply_zeros(s)' \
	'map_apply_zeros(s) ?: map_apply_records(s) ?: resize_move_pages(s)'
rule 'the frames that the trees point into are written before' \
	directed:frames_beyond_a_hole \
	's->log.written < next->next_frame - 1' 'false'
rule 'flushes never overlap' \
	random \
	's->flush.held = true;' '' \
	'while (s->flush.in_flight)' 'while (false)'
rule 'reads that may have looked up a freed segment end before it is reused' \
	random \
	'jobs_drain_readers(s);' ''

rule 'an older write that is on its way to the log gets there before the range' \
	random \
	'visit_cached(s, first, *end, false)' 'NULL' \
	'cache_forget(s, group);' 'if (!group->claimed && !group->trial) cache_forget(s, group);'

rule 'a frame counts as written only when all before it are' \
	random \
	'frame_nr(log, log->written + 1)->written' \
	'log->written < le64_to_cpu(((struct disk_frame *)async->io.data)->number)'
rule 'the next frame starts a new page' \
	random \
	'log_offset += bytes' 'log_offset += bytes - DISK_PAGE_BYTES'
rule 'all of one change to a group goes into one frame' \
	random \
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

rule 'each frame starts a new page' \
	random \
	'offset += padded' 'offset += padded - DISK_PAGE_BYTES'
rule 'a copy is on the disk before a read can be sent to it' \
	random \
	'store_io(s, STORE_WRITE, address, padded, header)' '0' \
	'store_yield(s); }' \
	'store_yield(s); } r = r ?: store_io(s, STORE_WRITE, address, padded, header);'

rule 'frames that an earlier crash left beyond a hole have an older epoch' \
	directed:frames_beyond_a_hole \
	'le64_to_cpu(frame->epoch) == s->vol.epoch' 'true'
rule 'a frame that may be torn is replayed whole or not at all' \
	random \
	'!was_flushed(replay)' '!listed && !was_flushed(replay)'

rule 'a flush waits until the groups that were dirty before it are logged' \
	random \
	'cache_oldest_ticket(s) <= request->ticket' 'false'
rule "the disk's flush covers only the frames that were written when it began" \
	random \
	'flush->covered = s->log.written' 'flush->covered = s->vol.next_frame - 1 - s->log.open'
rule 'a write with FUA ends only after a flush that began after it' \
	random \
	'request->fua &&' 'false &&'

rule 'the new tail goes where a durable checkpoint has nothing' \
	random \
	'?: empty_beyond(s)' ''

rule 'a freed segment is left alone until the checkpoint that frees it is durable' \
	random \
	'le64_to_cpu(entry->generation) <= s->vol.generation' 'true'

rule 'an older checkpoint in the other end goes before its homes are overwritten' \
	random \
	'volume_mirror(s->host, &s->vol, s->pages)' 'host_flush(s->host)'
rule 'the new epoch is durable before a frame bears it' \
	random \
	's->vol.epoch++;' '' \
	'mover_close(s) ?: checkpoint_write(s)' \
	'mover_close(s) ?: checkpoint_write(s) ?: !++s->vol.epoch'

rule 'a page never goes to the home that the last checkpoint names' \
	random \
	'pointer->homes ^= cpu_to_le64(DISK_POINTER_SECOND);' ''
rule 'pages are on the disk before they can be evicted' \
	random \
	'while (cache->nr_writing)' 'while (false)'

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
