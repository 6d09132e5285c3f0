# SPDX-License-Identifier: GPL-2.0
"""The results as Markdown. A miss, an error and a ratio across two runs are each marked."""

import re
from pathlib import Path
from typing import Any

import chart
from harness import Failure
from plan import DEVICES, PEER_ROWS, ROWS, Cell, Goal
from results import Results

BEGIN, END = "<!-- make bench-docs writes from here -->", "<!-- to here -->"


def number(value: float) -> str:
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def code(text: object) -> str:
    return "`" + " ".join(str(text).replace("`", "'").split()) + "`"


def figure_text(results: Results, cell: Cell | None) -> str:
    figure = results.cells.get(cell) if cell else None
    if not figure:
        return ""
    if figure.median is None:
        return "**error**" if figure.error else "skipped"
    # For a device that holds next to no memory, the spread of the noise says nothing.
    if figure.spread is None or (cell == ("memory", "linear") and figure.median < 1):
        return number(figure.median)
    return f"{number(figure.median)} ±{figure.spread:.0%}"


def ratio_text(results: Results, cell: Cell, baseline: Cell | None) -> str:
    ratio = results.ratio(cell, baseline) if baseline else None
    if ratio is None or not baseline:
        return ""
    same_run = results.cells[cell].run == results.cells[baseline].run
    return number(ratio) + ("x" if same_run else "x†")


def judged(results: Results, cell: Cell, baseline: Cell | None) -> float | None:
    if baseline:
        return results.ratio(cell, baseline)
    return results.cells[cell].median if cell in results.cells else None


def goal_text(value: float | None, goal: Goal | None) -> str:
    if not goal:
        return ""
    return f"{goal} **missed**" if value is not None and not goal.met_by(value) else str(goal)


def table(head: list[str], rows: list[list[str]]) -> list[str]:
    """Padded, so that it reads well in a terminal too."""
    if not rows:
        return []
    widths = [max(3, *map(len, column)) for column in zip(head, *rows)]
    rule = ["-" * widths[0]] + ["-" * (width - 1) + ":" for width in widths[1:]]
    padded = [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
              for row in (head, rule, *rows)]
    return [f"| {' | '.join(row)} |" for row in padded] + [""]


def label(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title


def peer_tables(results: Results) -> list[str]:
    figures, ratios = [], []
    for row in PEER_ROWS:
        cells = [figure_text(results, (row.metric, device)) for device in DEVICES]
        if not any(cells):
            continue
        figures.append([label(row.title, row.unit), *cells])
        ratios.append([row.title])
        for device, goal in (("lzw", row.lzw), ("lz4", row.lz4)):
            pair = (row.metric, device), (row.metric, "vdo")
            ratios[-1] += [ratio_text(results, *pair), goal_text(results.ratio(*pair), goal)]
    return (table(["Ratio to dm-vdo", "`lzw`, 6 KiB", "Goal", "`lz4`, 4 KiB", "Goal"], ratios) +
            table(["Figures", *DEVICES.values()], figures))


def scenario_table(results: Results) -> list[str]:
    rows = [[label(row.title, row.unit), figure_text(results, row.cell),
             figure_text(results, row.baseline), ratio_text(results, row.cell, row.baseline),
             goal_text(judged(results, row.cell, row.baseline), row.goal)]
            for row in ROWS if row.cell in results.cells]
    return table(["`lzw`, 6 KiB", "Figure", "Against", "Ratio", "Goal"], rows)


def run_text(about: dict[str, Any]) -> str:
    options = f" Table options: {code(about['table_options'])}." if about["table_options"] else ""
    return (f"- Measured {about['time']} at {code(about['commit'])}, with {about['fio']}, on "
            f"{about['cpus']} CPUs of {code(about['cpu'])} (load before: {about['load']:.1f}).\n"
            f"  The guest ran {'**under emulation**' if about['emulated'] else 'with KVM'}. "
            f"`RUNS={about['runs']} SIZE_MIB={about['size_mib']} "
            f"RUNTIME_MS={about['runtime_ms']} STEADY_MIB={about['steady_mib']}`.{options}\n"
            f"  Data: {code(about['data'])}, {about['data_bytes'] / 1e6:.1f} MB; in 16 MiB as "
            f"written, {about['distinct_blocks']:.1%} of the 4 KiB blocks are distinct.")


def markdown(results: Results) -> str:
    lines = peer_tables(results) + scenario_table(results)
    if any("†" in line for line in lines):
        lines += ["† The two figures come from different runs of `make bench`.", ""]
    lines += map(run_text, results.runs.values())
    causes: dict[str, list[str]] = {}
    for cell, figure in results.cells.items():
        for kind, cause in (("Error", figure.error), ("Skipped", figure.skipped)):
            if cause:
                causes.setdefault(f"{kind}: {code(cause)}", []).append("/".join(cell))
    lines += [f"- {cause} ({', '.join(cells)})" for cause, cells in causes.items()]
    return "\n".join(lines) + "\n"


def verdicts(results: Results) -> list[dict[str, Any]]:
    comparisons: list[tuple[str, Cell, Cell | None, Goal | None]] = [
        (row.title, (row.metric, device), (row.metric, "vdo"), goal)
        for row in PEER_ROWS for device, goal in (("lzw", row.lzw), ("lz4", row.lz4))]
    comparisons += [(row.title, row.cell, row.baseline, row.goal) for row in ROWS]
    return [{"title": title, "cell": cell, "baseline": baseline, "value": value,
             "goal": str(goal) if goal else None, "met": goal.met_by(value) if goal else None}
            for title, cell, baseline, goal in comparisons
            if (value := judged(results, cell, baseline)) is not None]


def publish(results: Results, folder: Path) -> None:
    results.save(verdicts(results))
    text = markdown(results)
    (folder / "report.md").write_text(text, encoding="utf-8")
    (folder / "chart.svg").write_text(chart.draw(results), encoding="utf-8")
    print(f"\n{text}\nSee report.md, results.json and chart.svg in {folder}.")


def update_docs(results: Results, folder: Path) -> None:
    page = folder / "performance.md"
    body = f"{BEGIN}\n\n![Ratios to dm-vdo](performance.svg)\n\n{markdown(results)}\n{END}"
    text, found = re.subn(f"{BEGIN}.*{END}", lambda _: body, page.read_text(encoding="utf-8"),
                          flags=re.DOTALL)
    if not found:
        raise Failure(f"{page} lacks the lines {BEGIN} and {END}")
    page.write_text(text, encoding="utf-8")
    (folder / "performance.svg").write_text(chart.draw(results), encoding="utf-8")
    print(f"Rewrote the tables of {page}, and its chart.")
