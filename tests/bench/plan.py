# SPDX-License-Identifier: GPL-2.0
"""The rows of the report, their goals, and which part of the benchmark measures what."""

from dataclasses import dataclass
from fnmatch import fnmatch

from results import Cell
from settings import Settings

# In the order of their turns, so that the closest rivals are measured back to back.
DEVICES = {"lz4": "dm-lzw, `lz4`", "vdo": "dm-vdo", "lzw": "dm-lzw", "zfs-lz4": "ZFS, `lz4`",
           "btrfs": "btrfs", "zfs-zstd": "ZFS, `zstd`", "vdo-dedup": "dm-vdo, dedup",
           "linear": "dm-linear"}
PEERS = ["vdo", "vdo-dedup", "btrfs", "zfs-lz4", "zfs-zstd"]
# The ratios that are published, each of a device to its baseline.
PAIRS = [("lz4", "vdo"), *(("lzw", peer) for peer in [*PEERS, "linear"])]

SETS = {"os": "OS tree", "source": "Source code", "json": "JSON", "database": "Database",
        "installs": "Three installs", "calgary": "Calgary", "data": "`DATA`"}
# How the default volume holds a set: as written, at rest, and at rest after "lzwsetup dedup".
FORMS = {"lzw": "As written", "rested": "At rest", "shared": "With `dedup`"}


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
    """Measured on each device. The goals are ratios to dm-vdo, on a fresh volume."""

    metric: str
    title: str
    unit: str
    lzw: Goal
    lz4: Goal

    def goal(self, state: str, device: str, baseline: str) -> Goal | None:
        if baseline == "vdo" and state == "fresh":
            return self.lzw if device == "lzw" else self.lz4
        if baseline == "zfs-lz4":
            return Goal(1.5)
        if baseline == "btrfs" and state == "aged" and self.metric.startswith("rand-read"):
            return Goal(1)
        return None


@dataclass(frozen=True)
class Row:
    """The goal is for the ratio to the baseline or, where there is none, for the figure."""

    scenario: str
    title: str
    unit: str
    cell: Cell
    baseline: Cell | None = None
    goal: Goal | None = None


SPEED_ROWS = [
    PeerRow("seq-write", "Sequential write", "MB/s", Goal(1.7), Goal(2)),
    PeerRow("seq-read", "Sequential read", "MB/s", Goal(1.6), Goal(2.5)),
    PeerRow("rand-write", "Random write, depth 32", "IOPS", Goal(1.15), Goal(1.5)),
    PeerRow("rand-read", "Random read, depth 32", "IOPS", Goal(1), Goal(1.5)),
    PeerRow("rand-read-1", "Random read, depth 1", "IOPS", Goal(1.2), Goal(1.6)),
    PeerRow("fsync", "Write and fsync", "IOPS", Goal(2.5), Goal(3)),
    PeerRow("discard", "Discard", "MB/s", Goal(10), Goal(10)),
]
MEMORY_ROW = PeerRow("memory", "Memory", "MiB", most(0.2), most(0.2))
# btrfs and ZFS work in caches that take what memory is free, so they have no figure of their own.
WEIGHED = ["lzw", "lz4", "vdo", "vdo-dedup"]
STATES = {"fresh": [*SPEED_ROWS, MEMORY_ROW], "aged": SPEED_ROWS}

ROWS = [
    Row("other-data", "Write of fio's 50% buffers, against dm-vdo", "MB/s",
        ("half-write", "lzw"), ("half-write", "vdo")),
    Row("other-data", "Write of random data, against dm-vdo", "MB/s",
        ("noise-write", "lzw"), ("noise-write", "vdo"), Goal(1)),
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

SCENARIOS = list(dict.fromkeys(row.scenario for row in ROWS))


def choose(variable: str, text: str, names: list[str]) -> list[str]:
    patterns = text.replace(",", " ").split() or ["*"]
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in names):
            raise SystemExit(f"bench: {variable} has '{pattern}'; choose from: {' '.join(names)}")
    return [name for name in names if any(fnmatch(name, pattern) for pattern in patterns)]


def side_by_side(sets: list[str], devices: list[str]) -> list[Cell]:
    """Each metric is named PART/ROW."""
    holders = [*(FORMS if "lzw" in devices else []), *(x for x in PEERS if x in devices)]
    return ([(f"capacity/{name}", holder) for name in sets for holder in holders] +
            [(f"{state}/{row.metric}", device)
             for state, rows in STATES.items() for row in rows for device in devices
             if row != MEMORY_ROW or device in WEIGHED])


def select(settings: Settings, sets: list[str]) -> dict[str, list[Cell]]:
    """The parts to run, each with the cells that it must fill."""
    metrics = list(dict.fromkeys(metric for metric, _ in side_by_side(sets, list(DEVICES))))
    names = choose("ONLY", settings.only, ["capacity", *STATES, *SCENARIOS, *metrics])
    work: dict[str, list[Cell]] = {}
    for cell in side_by_side(sets, choose("DEVICES", settings.devices, list(DEVICES))):
        part = cell[0].split("/")[0]
        if part in names or cell[0] in names:
            work.setdefault(part, []).append(cell)
    owner: dict[Cell, str] = {}
    for row in ROWS:
        for cell in filter(None, (row.cell, row.baseline)):
            owner.setdefault(cell, row.scenario)
    for cell, scenario in owner.items():
        if scenario in names:
            work.setdefault(scenario, []).append(cell)
    return work
