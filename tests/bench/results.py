# SPDX-License-Identifier: GPL-2.0
"""results.json: every sample, and the run that took it. A cell with any error has no median."""

import json
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from plan import Cell


@dataclass
class Figure:
    run: str
    samples: list[float] = field(default_factory=list)
    error: str | None = None
    skipped: str | None = None

    @property
    def median(self) -> float | None:
        return statistics.median(self.samples) if self.samples and not self.error else None

    @property
    def spread(self) -> float | None:
        """Half the range, as a share of the median."""
        if not self.median or len(self.samples) < 2:
            return None
        return (max(self.samples) - min(self.samples)) / 2 / self.median


class Results:
    def __init__(self, path: Path) -> None:
        self.path = path
        saved = json.loads(path.read_bytes()) if path.exists() else {"runs": {}, "cells": []}
        self.runs: dict[str, dict[str, Any]] = saved["runs"]
        self.cells: dict[Cell, Figure] = {
            (x["metric"], x["subject"]): Figure(x["run"], x["samples"], x["error"], x["skipped"])
            for x in saved["cells"]}

    def merge(self, journal: Path, planned: list[Cell], about: dict[str, Any]) -> int:
        """Takes the planned cells from a run's journal. Returns how many of them failed."""
        figures = {cell: Figure(about["time"]) for cell in planned}
        for line in journal.read_bytes().splitlines():
            metric, subject, key, value = json.loads(line)
            figure = figures.get((metric, subject))
            if figure and key == "sample":
                figure.samples.append(value)
            elif figure and not getattr(figure, key):
                setattr(figure, key, value)
        for figure in figures.values():
            if len(figure.samples) < about["runs"] and not figure.skipped:
                figure.error = figure.error or "it did not finish"
        self.cells |= figures
        runs = self.runs | {about["time"]: about}
        self.runs = {key: runs[key] for key in sorted({x.run for x in self.cells.values()})}
        return sum(bool(figure.error) for figure in figures.values())

    def ratio(self, cell: Cell, baseline: Cell) -> float | None:
        if cell not in self.cells or baseline not in self.cells:
            return None
        over, under = self.cells[cell].median, self.cells[baseline].median
        return over / under if over is not None and under else None

    def save(self, ratios: list[dict[str, Any]]) -> None:
        cells = [{"metric": metric, "subject": subject, "median": figure.median,
                  "spread": figure.spread, **asdict(figure)}
                 for (metric, subject), figure in self.cells.items()]
        text = json.dumps({"runs": self.runs, "cells": cells, "ratios": ratios}, indent=1)
        self.path.write_text(text + "\n", encoding="utf-8")
