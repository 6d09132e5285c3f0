// SPDX-License-Identifier: GPL-2.0
/*
 * The verbs "encode" and "decode": a whole file as one block. An image is the
 * file's size in four bytes, then the codec's stream. Nothing is written until
 * all of the input has been read and found good.
 */
#include <strings.h>
#include <unistd.h>

#include "compat.h"
#include "driver/codec/ops.h"
#include "userspace/lzwsetup/cli/cli.h"

#define HEADER_BYTES	sizeof(__le32)
#define LZ1_EMPTY_WIDTH	4

struct filter {
	const struct codec_ops *ops;
	u8 param;
	u8 *input;		/* followed by CODEC_SLACK bytes */
	u32 input_bytes;
	u8 *output;
	u32 output_bytes;
	struct codec_context ctx;
};

static enum status choose_codec(struct filter *filter, const struct args *args)
{
	const char *text = option_text(args, "codec") ?: "lzw";
	struct codec_list list;

	if (!strcasecmp(text, codec_lz1_fixed_ops.name)) {
		filter->ops = &codec_lz1_fixed_ops;
		return STATUS_OK;
	}
	if (parse_codecs("codec", text, &list))
		return STATUS_USAGE;
	if (list.count > 1)
		return fail(STATUS_USAGE, "--codec: an image does not name its codec; choose one");
	filter->ops = codec_ops(list.choice[0].id);
	filter->param = list.choice[0].param;
	return STATUS_OK;
}

static enum status read_input(struct filter *filter, u32 limit)
{
	u32 room = 0;

	while (filter->input_bytes == room) {
		if (room > limit)
			return fail(STATUS_FAILED,
				    "the input is too long: an image holds at most %s; split it first",
				    size_text(CODEC_MAX_BYTES));
		room = min(2 * room + SZ_64K, limit + 1);
		filter->input = need(realloc(filter->input, room + CODEC_SLACK));
		filter->input_bytes += fread(filter->input + filter->input_bytes, 1,
					     room - filter->input_bytes, stdin);
		if (ferror(stdin))
			return fail(STATUS_FAILED, "cannot read the input: %m");
	}
	memset(filter->input + filter->input_bytes, 0, CODEC_SLACK);
	return STATUS_OK;
}

static void make_context(struct filter *filter, u32 data_bytes, u8 param)
{
	filter->ctx.data_bytes = data_bytes;
	filter->ops->reserve(&filter->ctx, param);
	need(codec_context_alloc(&filter->ctx) ? NULL : filter);
}

static enum status encode_input(struct filter *filter)
{
	u32 data_bytes, stream_bytes = 0;
	u8 *stream;

	if (isatty(STDOUT_FILENO))
		return fail(STATUS_USAGE, "an image is not for a terminal; redirect it to a file");
	if (read_input(filter, CODEC_MAX_BYTES))
		return STATUS_FAILED;

	data_bytes = filter->input_bytes;
	filter->output = need(malloc(HEADER_BYTES + codec_bound(data_bytes) + CODEC_SLACK));
	put_unaligned_le32(data_bytes, filter->output);
	stream = filter->output + HEADER_BYTES;

	if (data_bytes) {
		make_context(filter, data_bytes, filter->param);
		stream_bytes = filter->ops->encode(&filter->ctx, filter->param, filter->input,
						   stream, codec_bound(data_bytes));
		if (!stream_bytes)
			return fail(STATUS_FAILED, "%s could not encode the input; try another codec",
				    filter->ops->name);
	} else if (filter->ops == &codec_lz1_ops) {
		stream[stream_bytes++] = filter->param ?: LZ1_EMPTY_WIDTH;
	}
	filter->output_bytes = HEADER_BYTES + stream_bytes;
	return STATUS_OK;
}

static bool decode_stream(struct filter *filter, const u8 *stream, u32 stream_bytes)
{
	/* The stream of no data is empty, but for the width that LZ1's format always has. */
	if (!filter->output_bytes && filter->ops == &codec_lz1_ops)
		return stream_bytes == 1 && stream[0] && stream[0] <= filter->ops->param_max;
	if (!filter->output_bytes)
		return !stream_bytes;

	make_context(filter, filter->output_bytes, 0);
	return !filter->ops->decode(&filter->ctx, stream, stream_bytes, filter->output);
}

static enum status decode_input(struct filter *filter)
{
	if (read_input(filter, HEADER_BYTES + codec_bound(CODEC_MAX_BYTES)))
		return STATUS_FAILED;
	if (filter->input_bytes < HEADER_BYTES)
		return fail(STATUS_DAMAGED,
			    "the input is too short to be an image; make one with 'lzwsetup encode'");

	filter->output_bytes = get_unaligned_le32(filter->input);
	if (filter->output_bytes > CODEC_MAX_BYTES)
		return fail(STATUS_DAMAGED,
			    "the input is damaged, or is no image: it claims %u bytes, and the limit is %s",
			    filter->output_bytes, size_text(CODEC_MAX_BYTES));

	filter->output = need(malloc(filter->output_bytes + CODEC_SLACK));
	if (!decode_stream(filter, filter->input + HEADER_BYTES, filter->input_bytes - HEADER_BYTES))
		return fail(STATUS_DAMAGED,
			    "the input is damaged, or is no %s image; give the --codec that made it",
			    filter->ops->name);
	return STATUS_OK;
}

static int run_filter(const struct args *args, enum status (*convert)(struct filter *filter))
{
	struct filter filter = {};
	enum status status = choose_codec(&filter, args) ?: convert(&filter);

	/* main() reports a write that failed. */
	if (!status && fwrite(filter.output, 1, filter.output_bytes, stdout) < filter.output_bytes)
		status = STATUS_FAILED;
	codec_context_free(&filter.ctx);
	free(filter.output);
	free(filter.input);
	return status;
}

static int run_encode(const struct args *args)
{
	return run_filter(args, encode_input);
}

static int run_decode(const struct args *args)
{
	return run_filter(args, decode_input);
}

static const struct verb_option filter_options[] = {
	{ "codec", "NAME", "the codec (default lzw)" },
	{}
};

#define CODEC_NAMES_HELP \
	"NAME is lzw, lz1, lz1:WIDTH, lz1:fixed, difflz, difflz-overrun, lz4, zstd,\n" \
	"zstd:LEVEL or none.\n"

static const struct verb encode_verb = {
	.name = "encode",
	.group = GROUP_DATA,
	.summary = "compress stdin to stdout with one codec",
	.description =
		"Compresses stdin, of up to 256 MiB, to one image on stdout: the size in 4 bytes,\n"
		"little-endian, then the codec's stream. The image has no checksum.\n"
		CODEC_NAMES_HELP,
	.options = filter_options,
	.run = run_encode,
};
REGISTER_VERB(encode_verb)

static const struct verb decode_verb = {
	.name = "decode",
	.group = GROUP_DATA,
	.summary = "undo encode",
	.description =
		"Turns an image on stdin, from 'lzwsetup encode' with the same codec, back into its\n"
		"data on stdout. A malformed image is refused, and nothing is written.\n"
		CODEC_NAMES_HELP,
	.options = filter_options,
	.run = run_decode,
};
REGISTER_VERB(decode_verb)
