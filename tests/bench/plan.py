# SPDX-License-Identifier: GPL-2.0
"""The rows of the report, their goals, and which scenario measures what.

A cell is one metric of one subject, and holds a sample from each run.
"""

from dataclasses import dataclass
from fnmatch import fnmatch

from settings import Settings

Cell = tuple[str, str]

DEVICES = {"lzw": "dm-lzw", "lz4": "dm-lzw, lz4", "vdo": "dm-vdo", "linear": "dm-linear"}


@dataclass(frozen=True)
class Goal:
    limit: float
    at_most: bool = False
    strict: bool = False

    def met_by(self, value: float) -> bool:
        if value == self.limit:
            return not self.strict
        return (value < self.limit) == self.at_most

    def __str__(self) -> str:
        signs = "><" if self.strict else "≥≤"
        return f"{signs[self.at_most]} {self.limit:g}"


def most(limit: float) -> Goal:
    return Goal(limit, at_most=True)


@dataclass(frozen=True)
class PeerRow:
    """Measured on each device. The goals are ratios to dm-vdo."""

    metric: str
    title: str
    unit: str
    lzw: Goal | None = None
    lz4: Goal | None = None


@dataclass(frozen=True)
class Row:
    """The goal is for the ratio to the baseline or, where there is none, for the figure."""

    scenario: str
    title: str
    unit: str
    cell: Cell
    baseline: Cell | None = None
    goal: Goal | None = None


PEER_ROWS = [
    PeerRow("capacity", "Data held for each byte of disk", "", Goal(1.52), Goal(1.2)),
    PeerRow("seq-write", "Sequential write", "MB/s", Goal(0.85), Goal(1.5)),
    PeerRow("seq-read", "Sequential read", "MB/s", Goal(1.1), Goal(1.5)),
    PeerRow("rand-write", "4 KiB random write, depth 32", "IOPS", Goal(1.15), Goal(1.3)),
    PeerRow("rand-read", "4 KiB random read, depth 32", "IOPS", Goal(0.6), Goal(0.9)),
    PeerRow("rand-read-1", "4 KiB random read, depth 1", "IOPS", Goal(1.0), Goal(1.3)),
    PeerRow("fsync", "4 KiB write and fsync", "IOPS", Goal(1.5), Goal(2)),
    PeerRow("discard", "Discard of written data", "MB/s", Goal(5), Goal(5)),
    PeerRow("half-write", "Write of fio's 50% buffers", "MB/s"),
    PeerRow("noise-write", "Write of random data", "MB/s", Goal(1.0)),
    PeerRow("memory", "Memory", "MiB", most(0.2), most(0.2)),
]

ROWS = [
    Row("slow-disk", "Write on a 10 MB/s disk, against dm-linear", "MB/s",
        ("slow-write", "lzw"), ("slow-write", "linear"), Goal(1.7)),
    Row("slow-disk", "Read on a 10 MB/s disk, against dm-linear", "MB/s",
        ("slow-read", "lzw"), ("slow-read", "linear"), Goal(1.7)),
    Row("cpus", "Two writers on two CPUs, against one CPU", "MB/s",
        ("cpus-write", "two"), ("cpus-write", "one"), Goal(1.7)),
    Row("cpus", "Their data for each byte of disk", "",
        ("cpus-capacity", "two"), ("cpus-capacity", "one"), Goal(0.99)),
    Row("map-cache", "Random read with a 256 KiB map cache, against the default", "IOPS",
        ("map-read", "small"), ("map-read", "default")),
    Row("steady", "Steady state: live share of the usable space", "%", ("live", "uniform")),
    Row("steady", "Steady state: cleaner's bytes for each new byte", "",
        ("cleaner", "uniform"), None, most(2.2)),
    Row("steady", "Steady state: 99.9th percentile, against an empty volume", "ms",
        ("tail", "uniform"), ("tail", "empty"), most(10)),
    Row("steady", "Steady state: speed, against an empty volume", "IOPS",
        ("overwrite", "uniform"), ("overwrite", "empty")),
    Row("skew", "Cleaner's bytes with a 90/10 skew, against none", "",
        ("cleaner", "skewed"), ("cleaner", "uniform"), Goal(1, at_most=True, strict=True)),
    Row("fstrim", "A reader's 99th percentile during fstrim, against before", "ms",
        ("trim-during", "lzw"), ("trim-before", "lzw"), most(3)),
    Row("fstrim", "The same on dm-linear", "ms",
        ("trim-during", "linear"), ("trim-before", "linear")),
    Row("fstrim", "Reads during those trims, against dm-linear", "",
        ("trim-reads", "lzw"), ("trim-reads", "linear")),
    Row("scale", "Ten times the disk and data: memory", "MiB",
        ("crash-memory", "large"), ("crash-memory", "small"), most(1.1)),
    Row("scale", "Ten times the disk and data: opening after a crash", "ms",
        ("crash-open", "large"), ("crash-open", "small"), most(2)),
    Row("check", "Ten times the disk and data: `check`, native", "ms",
        ("check", "large"), ("check", "small"), most(12)),
    Row("huge", "Sparse 16 TiB volume: memory", "MiB", ("crash-memory", "huge")),
    Row("huge", "Sparse 16 TiB volume: opening", "ms", ("clean-open", "huge")),
    Row("huge", "Sparse 16 TiB volume: opening after a crash", "ms", ("crash-open", "huge")),
    Row("native", "Native `import`, against twice the bare encoder", "MB/s",
        ("encode", "import"), ("encode", "codec"), Goal(0.75)),
    Row("native", "Native `export`, against twice the bare decoder", "MB/s",
        ("decode", "export"), ("decode", "codec"), Goal(0.75)),
    Row("native", "The same to `/dev/null`", "MB/s", ("decode", "null"), ("decode", "codec")),
]

SCENARIOS = ["peers", *dict.fromkeys(row.scenario for row in ROWS)]


def choose(variable: str, text: str, names: list[str]) -> list[str]:
    patterns = text.replace(",", " ").split() or ["*"]
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in names):
            raise SystemExit(f"bench: {variable} has '{pattern}'; choose from: {' '.join(names)}")
    return [name for name in names if any(fnmatch(name, pattern) for pattern in patterns)]


def select(settings: Settings) -> dict[str, list[Cell]]:
    """The scenarios to run, each with the cells that it must fill."""
    names = choose("ONLY", settings.only, [row.metric for row in PEER_ROWS] + SCENARIOS)
    devices = choose("DEVICES", settings.devices, list(DEVICES))
    work = {"peers": [(row.metric, device) for row in PEER_ROWS for device in devices
                      if row.metric in names or "peers" in names]}
    owner: dict[Cell, str] = {}
    for row in ROWS:
        for cell in filter(None, (row.cell, row.baseline)):
            owner.setdefault(cell, row.scenario)
    for cell, scenario in owner.items():
        if scenario in names:
            work.setdefault(scenario, []).append(cell)
    return {scenario: cells for scenario, cells in work.items() if cells}
