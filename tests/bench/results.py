# SPDX-License-Identifier: GPL-2.0
"""Figures and ratios, from a journal that holds every sample of every run.

A cell is one metric of one subject. Samples of two cells are a pair if one round took both.
"""

import json
import math
import statistics
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Cell = tuple[str, str]

# A ratio counts as known once its 95% confidence interval is within this share of it.
PRECISION = 0.15
# Student's t for that confidence, by degrees of freedom. The last serves for all beyond.
STUDENT = [12.71, 4.30, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26, 2.23, 2.20, 2.18, 2.16, 2.14,
           2.13, 2.12, 2.11, 2.10, 2.09]


@dataclass(frozen=True)
class Series:
    values: list[float]

    @property
    def median(self) -> float:
        return statistics.median(self.values)

    @property
    def uncertainty(self) -> float:
        """How far the confidence interval of the geometric mean reaches, as a share of it."""
        count = len(self.values)
        if count < 2 or min(self.values) <= 0:
            return math.inf
        error = statistics.stdev(map(math.log, self.values)) / math.sqrt(count)
        return math.expm1(STUDENT[min(count - 1, len(STUDENT)) - 1] * error)


@dataclass
class Figure:
    samples: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    skipped: str | None = None


class Results:
    def __init__(self, journal: Path | None = None) -> None:
        self.runs: list[dict[str, Any]] = []
        self.cells: dict[Cell, Figure] = defaultdict(Figure)
        for line in journal.read_bytes().splitlines() if journal else []:
            self.add(json.loads(line))

    def add(self, entry: dict[str, Any]) -> None:
        if "run" in entry:
            self.runs.append(entry["run"])
            return
        figure = self.cells[entry["metric"], entry["subject"]]
        if "sample" in entry:
            figure.samples[entry["round"]] = entry["sample"]
        figure.error = figure.error or entry.get("error")
        figure.skipped = figure.skipped or entry.get("skipped")

    def series(self, cell: Cell, baseline: Cell | None = None) -> Series | None:
        """The cell's samples, or each pair's ratio. A cell with any error has neither."""
        figures = [self.cells.get(x, Figure()) for x in (cell, baseline) if x]
        if any(figure.error for figure in figures):
            return None
        values = list(figures[0].samples.values())
        if baseline:
            values = [value / under for key, value in figures[0].samples.items()
                      if (under := figures[1].samples.get(key))]
        return Series(values) if values else None
