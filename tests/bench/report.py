# SPDX-License-Identifier: GPL-2.0
"""The results as tables of Markdown. A miss, an error and an uncertain ratio are each marked."""

import statistics

from plan import DEVICES, FORMS, PEERS, ROWS, SETS, SPEED_ROWS, STATES, Goal, PeerRow
from results import PRECISION, Cell, Figure, Results

MEAN_SETS = ["os", "source", "json", "database"]


def number(value: float) -> str:
    return f"{value:,.{0 if value >= 30 else 1 if value >= 10 else 2}f}"


def code(text: object) -> str:
    return "`" + " ".join(str(text).replace("`", "'").split()) + "`"


def absence(results: Results, *cells: Cell | None) -> str:
    figures = [results.cells.get(cell, Figure()) for cell in cells if cell]
    if any(figure.error for figure in figures):
        return "**error**"
    return "no space" if any(figure.skipped for figure in figures) else ""


def median_text(results: Results, cell: Cell, baseline: Cell | None = None) -> str:
    series = results.series(cell, baseline)
    return number(series.median) if series else absence(results, cell, baseline)


def text(results: Results, cell: Cell, baseline: Cell | None = None,
         goal: Goal | None = None) -> str:
    """The median, in bold if it misses the goal, and the range."""
    series = results.series(cell, baseline)
    if not series:
        return absence(results, cell, baseline)
    words = number(series.median)
    if goal and not goal.met_by(series.median):
        words = f"**{words}**"
    if baseline and series.uncertainty > PRECISION:
        words += "~"
    low, high = number(min(series.values)), number(max(series.values))
    return words + (f" ({low}–{high})" if low != high else "")


def table(head: list[str], rows: list[list[str]]) -> str:
    rows = [row for row in rows if any(row[1:])]
    lines = [f"| {' | '.join(row)} |" for row in (head, *rows)]
    lines.insert(1, "|---" + "|--:" * (len(head) - 1) + "|")
    return "\n".join(lines) if rows else ""


def label(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title


def mean_capacity(results: Results, holder: str, sets: list[str]) -> float | None:
    medians = [series.median for name in sets
               if (series := results.series((f"capacity/{name}", holder)))]
    return statistics.geometric_mean(medians) if len(medians) == len(sets) else None


def capacity(results: Results) -> str:
    holders = FORMS | {peer: DEVICES[peer] for peer in PEERS}
    rows = [[title, *(text(results, (f"capacity/{name}", holder)) for holder in holders)]
            for name, title in SETS.items()]
    means = {holder: mean_capacity(results, holder, MEAN_SETS) for holder in holders}
    rows.append(["Mean of the first four", *(number(x) if x else "" for x in means.values())])
    rested = means["rested"]
    rows.append(["At rest, as a ratio to it", *("" for _ in FORMS),
                 *(number(rested / x) if rested and (x := means[peer]) else "" for peer in PEERS)])
    return table(["Set", *holders.values()], rows)


def ratio(results: Results, state: str, row: PeerRow, device: str, baseline: str) -> str:
    metric = f"{state}/{row.metric}"
    return text(results, (metric, device), (metric, baseline), row.goal(state, device, baseline))


def against_vdo(results: Results) -> str:
    rows = [[row.title, ratio(results, "fresh", row, "lzw", "vdo"), str(row.lzw),
             ratio(results, "fresh", row, "lz4", "vdo"), str(row.lz4),
             *(ratio(results, "aged", row, x, "vdo") for x in ("lzw", "lz4"))]
            for row in STATES["fresh"]]
    return table(["Ratio to dm-vdo", "Default", "Goal", "`lz4`", "Goal", "Aged: default",
                  "Aged: `lz4`"], [row for row in rows if any(row[1::2]) or row[-1]])


def against_others(results: Results, state: str) -> str:
    others = [*PEERS[1:], "linear"]
    rows = [[row.title, *(ratio(results, state, row, "lzw", other) for other in others)]
            for row in SPEED_ROWS]
    return table([f"{state.capitalize()}: ratio to", *(DEVICES[x] for x in others)], rows)


def figures(results: Results, state: str) -> str:
    rows = [(row.metric, label(row.title, row.unit)) for row in STATES[state]]
    rows += [("fullness", "Room in use (%)"), ("data", "Data held (MiB)")]
    return table([state.capitalize(), *DEVICES.values()],
                 [[title, *(text(results, (f"{state}/{metric}", x)) for x in DEVICES)]
                  for metric, title in rows])


def scenarios(results: Results) -> str:
    rows = [[label(row.title, row.unit),
             median_text(results, row.cell) if row.baseline else
             text(results, row.cell, None, row.goal),
             text(results, row.cell, row.baseline, row.goal) if row.baseline else "",
             str(row.goal or "")] for row in ROWS if row.cell in results.cells]
    return table(["Default volume", "Figure", "Ratio", "Goal"], rows)


def summary(results: Results) -> str:
    """The default volume beside the three peers, in medians."""
    peers = ["vdo-dedup", "btrfs", "zfs-zstd"]

    def speeds(metric: str) -> list[str]:
        return [f"{number(ratios.median)}x" if ratios else "not measured"
                for ratios in (results.series((metric, "lzw"), (metric, x)) for x in peers)]

    def capacities(holder: str, sets: list[str]) -> list[str]:
        """Nothing is timed, so they need no pairs."""
        own = mean_capacity(results, holder, sets)
        return [f"{number(own / other)}x" if own and other else "not measured"
                for other in (mean_capacity(results, x, sets) for x in peers)]

    rows = [["Data held as written", *capacities("lzw", MEAN_SETS)],
            ["Data held at rest", *capacities("rested", MEAN_SETS)],
            ["Installs that share a base, after `dedup`", *capacities("shared", ["installs"])],
            *([row.title, *speeds(f"fresh/{row.metric}")] for row in SPEED_ROWS[:4]),
            ["The same at rest, 80% full", *speeds("aged/rand-read")]]
    return table(["dm-lzw, as a ratio to", "dm-vdo with deduplication", "btrfs with zstd",
                  "ZFS with zstd"], rows)


def runs(results: Results) -> str:
    first = results.runs[0]
    lines = [f"The figures are of commit {code(first['commit'])}, from all {len(results.runs)} "
             f"full or partial runs of `make bench` since {first['time']}, with {first['fio']}, on "
             f"{first['cpus']} CPUs of {code(first['cpu'])}.\nThe guest ran "
             f"{'under emulation' if first['emulated'] else 'with KVM'}, and the settings were "
             f"{code(first['conditions'])}."]
    causes: dict[str, list[str]] = {}
    for cell, figure in results.cells.items():
        for cause in filter(None, (figure.error, figure.skipped)):
            causes.setdefault(cause, []).append(" on ".join(cell))
    return "\n".join(lines + [f"- {', '.join(cells)}: {code(cause)}"
                              for cause, cells in causes.items()])


def blocks(results: Results) -> dict[str, str]:
    return {"capacity": capacity(results), "vdo": against_vdo(results),
            **{state: against_others(results, state) for state in STATES},
            **{f"{state}-figures": figures(results, state) for state in STATES},
            "scenarios": scenarios(results), "runs": runs(results)}
