// SPDX-License-Identifier: GPL-2.0
/* Tables, through libsmartcols. They look the same on a terminal and in a pipe. */
#include <libsmartcols/libsmartcols.h>

#include "userspace/lzwsetup/cli/cli.h"

static void check(int err)
{
	if (err)
		need(NULL);
}

static void print_trimmed(char *lines)
{
	for (char *line; (line = strsep(&lines, "\n"));) {
		size_t len = strlen(line);

		while (len && line[len - 1] == ' ')
			len--;
		if (len || lines)
			printf("%.*s\n", (int)len, line);
	}
}

void say_table(char *const cells[], size_t rows, unsigned int columns, unsigned int right)
{
	struct libscols_table *table = need(scols_new_table());
	struct libscols_line *line = NULL;
	char *text;

	/* The titles are a row like any other, and the cells are escaped as all text is. */
	check(scols_table_enable_noheadings(table, true) ?: scols_table_enable_noencoding(table, true) ?:
	      scols_table_set_termforce(table, SCOLS_TERMFORCE_NEVER) ?:
	      scols_table_set_column_separator(table, "  "));
	for (unsigned int i = 0; i < columns; i++)
		need(scols_table_new_column(table, "", 0, right >> i & 1 ? SCOLS_FL_RIGHT : 0));
	for (size_t i = 0; i < rows * columns; i++) {
		if (!(i % columns))
			line = need(scols_table_new_line(table, NULL));
		check(scols_line_refer_data(line, i % columns, text_printable(cells[i])));
	}

	check(scols_print_table_to_string(table, &text));
	print_trimmed(text);
	free(text);
	scols_unref_table(table);
}
