# SPDX-License-Identifier: GPL-2.0
"""What every scenario needs: commands that fail loudly, and a journal of samples.

A failure is journalled as an error in each cell that it touches, and never as a figure.
"""

import json
import subprocess
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from results import Cell, Results
from settings import Settings

COMMAND_SECONDS = 900


class Failure(Exception):
    pass


def run(*words: object, **options: Any) -> str:
    command = [str(word) for word in words]
    options = {"stdout": subprocess.PIPE, "stdin": subprocess.DEVNULL} | options
    done = subprocess.run(command, stderr=subprocess.PIPE, text=True, errors="replace",
                          timeout=COMMAND_SECONDS, check=False, **options)
    if done.returncode:
        raise Failure(f"{Path(command[0]).name} {' '.join(command[1:2])} exited with "
                      f"{done.returncode}: {' '.join(done.stderr.split())[:300]}")
    return done.stdout or ""


def timed(*words: object, **options: Any) -> float:
    start = time.perf_counter()
    run(*words, **options)
    return time.perf_counter() - start


@dataclass
class Session:
    """One run. @paths has the data sets and the peers' folders, by name."""

    settings: Settings
    name: str
    journal: Path
    data: Path
    paths: dict[str, str]
    round: int = 0
    results: Results = field(default_factory=Results)
    pending: set[Cell] = field(default_factory=set)

    def turns(self, subjects: Iterable[str]) -> Iterator[str]:
        """Each subject once in each round, forwards and backwards in turn."""
        order = list(subjects)
        for self.round in range(self.settings.runs):
            yield from order
            order.reverse()

    def append(self, entry: dict[str, Any]) -> None:
        with self.journal.open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")
        self.results.add(entry)

    def write(self, cell: Cell, key: str, value: float | str) -> None:
        self.append({"metric": cell[0], "subject": cell[1], "round": f"{self.name} {self.round}",
                     key: value})
        self.pending.discard(cell)
        text = f"{value:12.2f}" if key == "sample" else f"{key}: {value}"
        print(f"  {cell[0]:20} {cell[1]:10} {text}", flush=True)

    def record(self, metric: str, subject: str, value: float) -> None:
        self.write((metric, subject), "sample", value)

    @contextmanager
    def attempt(self, cells: Iterable[Cell]) -> Iterator[None]:
        """A failure spoils the cells not yet recorded, or all if it comes after the last."""
        cells = set(cells)
        self.pending |= cells
        try:
            yield
        except (Failure, OSError, subprocess.TimeoutExpired) as error:
            for cell in sorted(cells & self.pending or cells):
                self.write(cell, "error", str(error))
