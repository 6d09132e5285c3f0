# SPDX-License-Identifier: GPL-2.0
"""The side-by-side rows: each device in turn, freshly formatted on the same disk, does the same."""

import os
from collections.abc import Callable
from pathlib import Path

import data
import devices
import fio
from devices import VOLUME, Device
from harness import Session
from plan import Cell
from settings import MIB

NOISE = Path("/tmp/noise")


class Turn:
    def __init__(self, session: Session, kind: str, metrics: set[str]) -> None:
        self.session = session
        self.kind = kind
        self.metrics = metrics
        self.device: Device = devices.make(kind, devices.DISK, session.settings)
        self.size = session.settings.size
        self.runtime = f"{session.settings.runtime_ms}ms"

    def record(self, metric: str, value: float) -> None:
        if metric in self.metrics:
            self.session.record(metric, self.kind, value)

    def step(self, metric: str, measure: Callable[..., float], *arguments: object) -> None:
        if metric in self.metrics:
            with self.session.attempt([(metric, self.kind)]):
                value = measure(*arguments)
                self.device.check_health()
                self.record(metric, value)

    def fill(self) -> None:
        empty = self.device.allocated_bytes() or 0
        speed = fio.run("seq-write", VOLUME, self.size, self.session.data)["mbps"]
        full = self.device.allocated_bytes() or self.size
        data.verify(VOLUME, self.session.data.read_bytes(), self.size)
        self.record("seq-write", speed)
        # Only dm-vdo's fixed cost is left out: it is gigabytes, and would be all that showed.
        self.record("capacity", self.size / (full - empty if self.kind == "vdo" else full))

    def read(self, job: str, figure: str) -> float:
        self.device.reopen()
        return float(fio.run(job, VOLUME, self.size, runtime=self.runtime)[figure])

    def overwrite(self, job: str, shift: int) -> float:
        return float(fio.run(job, VOLUME, self.size, self.session.data, runtime=self.runtime,
                             bench_shift=shift)["iops"])

    def discard(self) -> float:
        seconds = devices.discard(VOLUME, self.size)
        data.verify(VOLUME, bytes(MIB), self.size)
        return self.size / seconds / 1e6

    def write_anew(self, job: str, source: Path | None) -> float:
        size = max(self.size // MIB // 4, 1) * MIB
        devices.discard(VOLUME, self.size)
        return float(fio.run(job, VOLUME, size, source)["mbps"])

    def take(self) -> None:
        with self.device.fresh():
            if self.metrics - {"half-write", "noise-write"}:
                self.fill()
            self.step("seq-read", self.read, "seq-read", "mbps")
            self.step("rand-read-1", self.read, "rand-read-1", "iops")
            self.step("rand-read", self.read, "rand-read", "iops")
            self.step("rand-write", self.overwrite, "rand-write", 1001)
            self.step("fsync", self.overwrite, "fsync", 2003)
            self.step("discard", self.discard)
            self.step("half-write", self.write_anew, "half-write", None)
            self.step("noise-write", self.write_anew, "seq-write", NOISE)
            self.record("memory", self.device.close_and_weigh())


def peers(session: Session, cells: list[Cell]) -> None:
    NOISE.write_bytes(os.urandom(3 * MIB))
    for kind in session.turns(dict.fromkeys(subject for _, subject in cells)):
        own = [cell for cell in cells if cell[1] == kind]
        with session.attempt(own):
            Turn(session, kind, {metric for metric, _ in own}).take()
