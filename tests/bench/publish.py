# SPDX-License-Identifier: GPL-2.0
"""Writes the report: beside its journal, and into the manual."""

import re
from pathlib import Path

import chart
import report
from results import Results

# In a page, these two lines enclose the block of that name.
BLOCK = re.compile(r"(<!-- make bench-docs: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def to_folder(results: Results, folder: Path) -> None:
    text = "\n\n".join(filter(None, report.blocks(results).values())) + "\n"
    (folder / "report.md").write_text(text, encoding="utf-8")
    (folder / "chart.svg").write_text(chart.draw(results), encoding="utf-8")
    print(f"\n{text}\nSee report.md, chart.svg and the journal of all samples in {folder}.")


def to_docs(results: Results, root: Path) -> None:
    blocks = report.blocks(results) | {"summary": report.summary(results)}
    for page in (root / "README.md", *root.glob("docs/*.md")):
        text, found = BLOCK.subn(lambda match: f"{match[1]}\n{blocks[match[2]]}\n\n{match[3]}",
                                 page.read_text(encoding="utf-8"))
        if found:
            page.write_text(text, encoding="utf-8")
            print(f"Rewrote the tables of {page}.")
    (root / "docs/performance.svg").write_text(chart.draw(results), encoding="utf-8")
