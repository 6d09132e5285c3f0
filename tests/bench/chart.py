# SPDX-License-Identifier: GPL-2.0
"""The ratios to dm-vdo as bars in SVG. The scale is logarithmic, and right is always better."""

import math
from html import escape

from plan import STATES, Goal, PeerRow
from results import Results

PEER_ROWS = STATES["fresh"]
WIDTH, LEFT, RIGHT, TOP, ROW, BAR = 860, 240, 690, 76, 40, 14
LOWEST, HIGHEST = 1 / 4, 16
SERIES = {"lzw": ("#0072b2", "lzw, 6 KiB (default)"), "lz4": ("#e69f00", "lz4, 4 KiB")}


def place(ratio: float) -> float:
    share = math.log(min(max(ratio, LOWEST), HIGHEST) / LOWEST, HIGHEST / LOWEST)
    return round(LEFT + share * (RIGHT - LEFT), 1)


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x}" y="{y}" {style}>{escape(words)}</text>'


def line(x1: float, y1: float, x2: float, y2: float, colour: str, width: int = 1) -> str:
    return f'<path d="M{x1} {y1}L{x2} {y2}" stroke="{colour}" stroke-width="{width}"/>'


def bar(results: Results, row: PeerRow, device: str, goal: Goal | None, y: float) -> list[str]:
    cell, baseline = (f"fresh/{row.metric}", device), (f"fresh/{row.metric}", "vdo")
    ratios = results.series(cell, baseline)
    ratio = ratios.median if ratios else 0
    if not ratio:
        failed = any(x in results.cells and results.cells[x].error for x in (cell, baseline))
        return [text(RIGHT + 14, y + 11, "error" if failed else "not measured", 'fill="#666"')]

    power = -1 if goal and goal.at_most else 1
    start, end = sorted((place(1), place(ratio**power)))
    shapes = [f'<rect x="{start}" y="{y}" width="{max(end - start, 1):.1f}" height="{BAR}" '
              f'fill="{SERIES[device][0]}"/>']
    if ratio**power > HIGHEST or ratio**power < LOWEST:
        shapes.append(text(place(ratio**power) - 2, y + 11, "▸" if ratio**power > 1 else "◂"))
    if goal:
        x = place(goal.limit**power)
        shapes.append(line(x, y - 1, x, y + BAR + 1, "#000", 2))
    words = f"{ratio**power:,.{2 if ratio**power < 100 else 0}f}x" + (" less" if power < 0 else "")
    if goal and not goal.met_by(ratio):
        return shapes + [text(RIGHT + 14, y + 11, f"{words}, goal missed", 'fill="#b00020"')]
    return shapes + [text(RIGHT + 14, y + 11, words)]


def draw(results: Results) -> str:
    bottom = TOP + ROW * len(PEER_ROWS)
    emulated = any(about["emulated"] for about in results.runs)
    title = f"dm-lzw against dm-vdo, in {'an emulated' if emulated else 'a KVM'} guest"
    shapes = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{bottom + 48}" '
              f'viewBox="0 0 {WIDTH} {bottom + 48}" font-family="sans-serif" font-size="12">',
              f"<title>{title}</title>", '<rect width="100%" height="100%" fill="#fff"/>',
              text(16, 28, title, 'font-size="17" font-weight="bold"')]
    for index, (colour, name) in enumerate(SERIES.values()):
        x = LEFT + 170.0 * index
        shapes += [line(x, 52, x + BAR, 52, colour, BAR), text(x + 20, 56, name)]
    shapes += [line(LEFT + 300, 44, LEFT + 300, 60, "#000", 2), text(LEFT + 308, 56, "goal")]
    for exponent in range(int(math.log2(LOWEST)), int(math.log2(HIGHEST)) + 1):
        x = place(2**exponent)
        shapes += [line(x, TOP - 4, x, bottom, "#ddd" if exponent else "#666"),
                   text(x, bottom + 16, f"{2**exponent:g}x" if exponent else "dm-vdo",
                        'text-anchor="middle"')]
    shapes.append(text((LEFT + RIGHT) / 2, bottom + 36, "Median of the pairs; right is better",
                       'text-anchor="middle" fill="#666"'))
    for index, row in enumerate(PEER_ROWS):
        y = TOP + ROW * index
        shapes.append(text(LEFT - 14, y + BAR + 5, row.title, 'text-anchor="end"'))
        shapes += bar(results, row, "lzw", row.lzw, y)
        shapes += bar(results, row, "lz4", row.lz4, y + BAR + 2)
    return "\n".join(shapes) + "\n</svg>\n"
