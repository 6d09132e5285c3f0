# SPDX-License-Identifier: GPL-2.0
"""Speed side by side. All devices are open at once, and take each row's job one after the other."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import data
import fio
import peers
from devices import Device, size_of
from harness import Failure, Session
from plan import DEVICES, PAIRS
from results import PRECISION, Cell
from settings import MIB

READS = ["seq-read", "rand-read", "rand-read-1"]
WRITES = ["seq-write", "rand-write", "fsync"]
AGED_FULLNESS = 0.8
AGEING_STEPS = 8
QUIET_SECONDS = 5

# Odd, so that no job writes the blocks that another one has: a copy would cost dm-vdo less.
SHIFTS = itertools.count(1001, 1002)


def await_quiet() -> None:
    """One device's work in the background must not slow the next."""
    def busy_ticks() -> int:
        ticks = [int(word) for word in Path("/proc/stat").read_bytes().split()[1:8]]
        return sum(ticks) - ticks[3] - ticks[4]

    deadline = time.monotonic() + QUIET_SECONDS
    while time.monotonic() < deadline:
        before = busy_ticks()
        time.sleep(0.1)
        if busy_ticks() - before <= 2:
            return


class Contest:
    """The rounds of one state, fresh or aged. @sizes has the data on each open device."""

    def __init__(self, session: Session, state: str, cells: list[Cell]) -> None:
        self.session = session
        self.state = state
        self.wanted = {(metric.split("/")[1], kind) for metric, kind in cells}
        self.devices: dict[str, Device] = {}
        self.sizes: dict[str, int] = {}

    def cell(self, row: str, kind: str) -> Cell:
        return f"{self.state}/{row}", kind

    def unsettled(self, row: str) -> set[str]:
        """The devices that need another sample: all at first, then those of an uncertain ratio."""
        kinds = {kind for name, kind in self.wanted if name == row}
        if self.session.round < self.session.settings.runs:
            return kinds
        return {kind for pair in PAIRS if row != "memory" and kinds.issuperset(pair)
                if (ratios := self.session.results.series(*(self.cell(row, x) for x in pair)))
                and ratios.uncertainty > PRECISION for kind in pair}

    def rounds(self, rows: list[str]) -> Iterator[dict[str, list[str]]]:
        """For each round, the devices of each row in their order, which is reversed each time."""
        settings, order = self.session.settings, list(DEVICES)
        for self.session.round in range(max(settings.runs, settings.max_runs)):
            turns = {row: sorted(self.unsettled(row), key=order.index) for row in rows}
            if not any(turns.values()):
                return
            yield turns
            order.reverse()

    @contextmanager
    def attempt(self, kind: str, rows: list[str] | None = None) -> Iterator[None]:
        """After a failure the device is out of those rows, or of all."""
        failed = {x for x in self.wanted if x[1] == kind and (not rows or x[0] in rows)}
        with self.session.attempt(self.cell(*x) for x in failed):
            try:
                yield
                failed = set()
            except fio.NoSpace as error:
                for row, _ in failed:
                    self.session.write(self.cell(row, kind), "skipped", str(error))
        self.wanted -= failed

    @contextmanager
    def turn(self, kind: str, rows: list[str] | None = None) -> Iterator[Device]:
        device = self.devices[kind]
        with self.attempt(kind, rows):
            device.resume()
            try:
                yield device
            finally:
                if device.is_open:
                    device.pause()

    def open(self, kind: str, room: int = 0) -> Device:
        device = peers.on_own_disk(kind, self.session, room)
        device.format()
        device.open()
        self.devices[kind] = device
        return device

    def close(self) -> None:
        while self.devices:
            self.devices.popitem()[1].close()

    def write(self, device: Device, job: str, size: int, **variables: object) -> dict[str, float]:
        variables = {"bench_shift": next(SHIFTS), **device.WRITES, **variables}
        figures = fio.run(job, device.path, size, self.session.data, **variables)
        device.commit()
        return figures

    def measure(self, row: str, device: Device, size: int, **variables: object) -> float:
        variables["runtime"] = self.session.settings.runtime
        if row in READS:
            device.forget_data()
        await_quiet()
        if row in READS:
            figures = fio.run(row, device.path, size, None, **device.READS, **variables)
        elif row in WRITES:
            figures = self.write(device, row, size, **variables)
        else:
            offset = int(str(variables.get("offset", 0)))
            figures = {"mbps": size / device.discard(size, offset) / 1e6}
            data.verify(device.path, bytes(MIB), size, offset)
        device.check_health()
        return figures["iops" if row.startswith(("rand", "fsync")) else "mbps"]

    def sample(self, row: str, kind: str, size: int, **variables: object) -> None:
        if (row, kind) in self.wanted:
            with self.turn(kind, [row]) as device:
                value = self.measure(row, device, size, **variables)
                self.session.record(*self.cell(row, kind), value)


def fresh(session: Session, cells: list[Cell]) -> None:
    """Each round formats anew."""
    contest, size = Contest(session, "fresh", cells), session.settings.size
    rows = ["seq-write", *READS, "rand-write", "fsync", "discard", "memory"]
    pool = session.data.read_bytes()
    for turns in contest.rounds(rows):
        kinds = sorted(set(sum(turns.values(), [])), key=list(DEVICES).index,
                       reverse=session.round % 2 == 1)
        for kind in kinds:
            with contest.attempt(kind):
                contest.open(kind)
        for kind in filter(contest.devices.get, kinds):
            with contest.turn(kind) as device:
                speed = contest.measure("seq-write", device, size, bench_shift=0)
                data.verify(device.path, pool, size)
                if ("seq-write", kind) in contest.wanted:
                    session.record(*contest.cell("seq-write", kind), speed)
        for row in rows[1:-1]:
            for kind in turns[row]:
                contest.sample(row, kind, size)
        for kind in filter(contest.devices.get, turns["memory"]):
            with contest.turn(kind, ["memory"]) as device:
                contest.measure("rand-write", device, size)
                session.record("fresh/memory", kind, device.close_and_weigh())
        contest.close()


def fill(contest: Contest, kind: str, goal: float) -> None:
    """Adds data in order until the device is that full, each time at rest."""
    device = contest.devices[kind]
    most = data.DISTINCT_ROUNDS * contest.session.data.stat().st_size
    while (fullness := device.fullness()) is not None and fullness < goal - 0.015:
        size = contest.sizes[kind]
        # Short of the estimate, since data takes more room before it rests.
        more = size * min(goal - fullness, (0.95 - fullness) / 2) / fullness if size else \
            contest.session.settings.aged_mib * MIB / 4
        more = max(int(min(more, most)) // MIB, 1) * MIB
        contest.write(device, "seq-write", more, offset=size)
        contest.sizes[kind] += more
        device.rest()


def age(contest: Contest, kind: str) -> None:
    """Half full, then overwritten at random with as much as its room, then filled up."""
    room = contest.session.settings.aged_mib * MIB
    device = contest.open(kind, room)
    contest.sizes[kind] = 0
    if device.fullness() is None:
        contest.sizes[kind] = size_of(device.path)
        contest.write(device, "seq-write", contest.sizes[kind])
        return
    fill(contest, kind, 0.5)
    for _ in range(AGEING_STEPS):
        # btrfs keeps all of an extent until the last of it is overwritten, and so fills up.
        if (device.fullness() or 0) < AGED_FULLNESS - 1 / AGEING_STEPS:
            contest.write(device, "overwrite", contest.sizes[kind], spread="random",
                          amount=room // AGEING_STEPS)
    device.rest()
    fill(contest, kind, AGED_FULLNESS)
    contest.session.record("aged/fullness", kind, 100 * (device.fullness() or 0))
    contest.session.record("aged/data", kind, contest.sizes[kind] / MIB)


def aged(session: Session, cells: list[Cell]) -> None:
    """One volume of each device serves all rounds: first of reads, while all of it is at rest."""
    contest = Contest(session, "aged", cells)
    session.round = 0
    for kind in dict.fromkeys(kind for _, kind in cells):
        with contest.attempt(kind):
            age(contest, kind)
            contest.devices[kind].pause()

    def part(kind: str, shares: int) -> int:
        if contest.sizes[kind] < shares * MIB:
            raise Failure("AGED_MIB is too small")
        return contest.sizes[kind] // shares // MIB * MIB

    for turns in contest.rounds(READS):
        for row, kinds in turns.items():
            for kind in kinds:
                contest.sample(row, kind, min(contest.sizes[kind], session.settings.size)
                               if row == "seq-read" else contest.sizes[kind])
    # New data takes more room than data at rest, so the writes keep to a quarter of it.
    for turns in contest.rounds(WRITES):
        for row, kinds in turns.items():
            for kind in kinds:
                size = part(kind, 8)
                contest.sample(row, kind, size, offset=0 if row == "seq-write" else size)
    slices = 2 * max(session.settings.runs, session.settings.max_runs)
    for turns in contest.rounds(["discard"]):
        for kind in turns["discard"]:
            size = part(kind, slices)
            contest.sample("discard", kind, size, offset=(slices - 1 - session.round) * size)
    contest.close()
