# SPDX-License-Identifier: GPL-2.0
"""The scenarios that run in the guest: each sets one condition against another."""

import fcntl
import math
import os
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import Popen

import data
import devices
import fio
import peers
from devices import Device, Lzw
from harness import Failure, Session, run
from results import Cell
from settings import MIB

DISK, SLOW_DISK, STEADY_DISK = "/dev/vda", "/dev/vdb", "/dev/vdc"
SCALE_DISKS = {"huge": "/dev/vdd", "small": "/dev/vde", "large": "/dev/vdf"}
FITRIM = 0xC0185879
SLOW_BYTES = 32 * MIB
STEADY_LIVE_SHARE = 0.8
CRASH_AFTER_WRITES = 4096
TRIMS = 6


def of(cells: list[Cell], subject: str) -> list[Cell]:
    return [cell for cell in cells if cell[1] == subject]


def other_data(session: Session, cells: list[Cell]) -> None:
    noise, size = Path("/tmp/noise"), max(session.settings.size_mib // 4, 1) * MIB
    noise.write_bytes(os.urandom(3 * MIB))
    for kind in session.turns(["lzw", "vdo"]):
        device = peers.make(kind, DISK, session)
        with session.attempt(of(cells, kind)), device.fresh():
            session.record("half-write", kind, fio.run("half-write", device.path, size)["mbps"])
            session.record("noise-write", kind,
                           fio.run("seq-write", device.path, size, noise, offset=size)["mbps"])
            device.check_health()


def slow_disk(session: Session, cells: list[Cell]) -> None:
    for kind in session.turns(["lzw", "linear"]):
        device = peers.make(kind, SLOW_DISK, session)
        with session.attempt(of(cells, kind)), device.fresh():
            write = fio.run("seq-write", device.path, SLOW_BYTES, session.data)
            device.check_health()
            session.record("slow-write", kind, write["mbps"])
            device.reopen()
            read = fio.run("seq-read", device.path, SLOW_BYTES)
            session.record("slow-read", kind, read["mbps"])


def cpus(session: Session, cells: list[Cell]) -> None:
    switch = Path("/sys/devices/system/cpu/cpu1/online")
    size = max(session.settings.size_mib // 6, 1) * MIB
    try:
        for count in session.turns(["two", "one"]):
            switch.write_text("1" if count == "two" else "0", encoding="ascii")
            device = Lzw(DISK, session.settings.table_options)
            with session.attempt(of(cells, count)), device.fresh():
                write = fio.run("two-writers", device.path, size, session.data)
                session.record("cpus-capacity", count,
                               2 * size / device.committed_info()["allocated_bytes"])
                session.record("cpus-write", count, write["mbps"])
    finally:
        switch.write_text("1", encoding="ascii")


def map_cache(session: Session, cells: list[Cell]) -> None:
    size, runtime = session.settings.size, session.settings.runtime
    device = Lzw(DISK, "")
    with session.attempt(cells), device.fresh():
        fio.run("seq-write", device.path, size, session.data)
        table = device.table
        for cache in session.turns(["small", "default"]):
            device.table = table + (" 2 cache_kib 256" if cache == "small" else "")
            device.reopen()
            session.record("map-read", cache,
                           fio.run("rand-read", device.path, size, runtime=runtime)["iops"])


def fill_to_share(session: Session, device: Lzw) -> int:
    """Returns the bytes written. Each write tells better than the last how much will fit."""
    size = session.settings.steady_mib // 4 * MIB
    for _ in range(4):
        fio.run("seq-write", device.path, size, session.data)
        written = size
        size = math.ceil(size / device.fullness() * STEADY_LIVE_SHARE / MIB) * MIB
        if size <= written:
            break
    return written


def age_and_measure(session: Session, cells: list[Cell], subject: str, spread: str) -> int:
    """Returns the size of the live data. Each run is a window of the same aged volume."""
    device, size = Lzw(STEADY_DISK, session.settings.table_options), 0
    with session.attempt(cells), device.fresh():
        size = fill_to_share(session, device)
        fio.run("overwrite", device.path, size, session.data, spread=spread,
                amount=3 * devices.size_of(device.disk))
        for _ in session.turns([subject]):
            before = device.info()
            write = fio.run("overwrite", device.path, size, session.data, spread=spread,
                            amount=devices.size_of(device.disk) // 4)
            after = device.info()
            moved, new = (after[key] - before[key]
                          for key in ("cleaner_written_bytes", "stored_bytes"))
            session.record("cleaner", subject, moved / new)
            session.record("live", subject, 100 * device.fullness())
            session.record("overwrite", subject, write["iops"])
            session.record("tail", subject, write["lat_ns"]["percentile"]["99.900000"] / 1e6)
        data.verify(device.path, session.data.read_bytes(), size)
    return size


def steady(session: Session, cells: list[Cell]) -> None:
    size = age_and_measure(session, of(cells, "uniform"), "uniform", "random")
    for subject in session.turns(["empty"] if size else []):
        device = Lzw(STEADY_DISK, session.settings.table_options)
        with session.attempt(of(cells, subject)), device.fresh():
            write = fio.run("overwrite", device.path, size, session.data, spread="random",
                            amount=devices.size_of(device.disk) // 4)
            device.check_health()
            session.record("overwrite", subject, write["iops"])
            session.record("tail", subject, write["lat_ns"]["percentile"]["99.900000"] / 1e6)


def skew(session: Session, cells: list[Cell]) -> None:
    age_and_measure(session, cells, "skewed", "zoned:90/10:10/90")


def await_requests(device: Device, job: Popen[str], direction: str, count: int) -> None:
    """Until the volume has completed that many more."""
    number = os.stat(device.path).st_rdev
    stat = Path(f"/sys/dev/block/{os.major(number)}:{os.minor(number)}/stat")

    def completed() -> int:
        return int(stat.read_bytes().split()[{"read": 0, "write": 4}[direction]])

    goal = completed() + count
    while completed() < goal:
        if job.poll() is not None:
            fio.result(job)
            raise Failure("fio ended too soon")
        time.sleep(0.02)


@contextmanager
def mounted(device: Device) -> Iterator[None]:
    run("mount", "-t", "ext4", "-o", "noinit_itable", device.path, "/mnt")
    try:
        yield
    finally:
        run("umount", "/mnt")


def trim_beside_reader(device: Device, size: int) -> dict[str, list[float]]:
    """The reader's latencies in ms: of the second before the trim, and of reads that overlap it."""
    stop = Path("/tmp/stop")
    options = [f"--trigger-file={stop}", "--write_lat_log=/tmp/reader", "--log_unix_epoch=1"]
    with fio.running("rand-read-1", "/mnt/kept", size, None, options, runtime="300s") as job:
        await_requests(device, job, "read", 100)
        time.sleep(1)
        root = os.open("/mnt", os.O_RDONLY)
        try:
            start = time.time() * 1e3
            # fstrim's one call: starting the program would disturb the reader by itself.
            fcntl.ioctl(root, FITRIM, struct.pack("QQQ", 0, 2**64 - 1, 0))
            end = time.time() * 1e3
        finally:
            os.close(root)
        time.sleep(0.1)
        stop.touch()
        fio.result(job)
    lines = Path("/tmp/reader_lat.1.log").read_bytes().splitlines()
    reads = [(int(words[0]), int(words[1]) / 1e6) for words in (x.split(b",") for x in lines)]
    return {"before": [took for done, took in reads if start - 1000 <= done < start],
            "during": [took for done, took in reads if done >= start and done - took <= end]}


def write_file(session: Session, name: str, size: int) -> None:
    with open(name, "wb") as file:
        os.posix_fallocate(file.fileno(), 0, size)
    fio.run("seq-write", name, size, session.data)


def data_held(device: Device) -> int | None:
    return device.committed_info()["data_bytes"] if isinstance(device, Lzw) else None


def delete_and_trim(session: Session, device: Device, size: int) -> dict[str, list[float]]:
    """On a fresh mount, since ext4 skips what it remembers to have trimmed."""
    with mounted(device):
        write_file(session, "/mnt/deleted", 3 * size)
        os.unlink("/mnt/deleted")
        os.sync()
        before = data_held(device)
        latencies = trim_beside_reader(device, size)
        if before and before - (data_held(device) or 0) < 2 * size:
            raise Failure("fstrim did not free the deleted file")
    if not all(latencies.values()):
        raise Failure("the reader logged nothing before or during fstrim")
    return latencies


def fstrim(session: Session, cells: list[Cell]) -> None:
    size = max(session.settings.size_mib // 8, 1) * MIB
    for kind in session.turns(["lzw", "linear"]):
        device = peers.make(kind, DISK, session)
        with session.attempt(of(cells, kind)), device.fresh():
            run("mkfs.ext4", "-qF", "-E", "nodiscard,lazy_journal_init=1", device.path)
            with mounted(device):
                write_file(session, "/mnt/kept", size)
            trims = [delete_and_trim(session, device, size) for _ in range(TRIMS)]
            for when in ("before", "during"):
                times = sorted(took for trim in trims for took in trim[when])
                session.record(f"trim-{when}", kind, times[math.ceil(len(times) * 0.99) - 1])
            session.record("trim-reads", kind, sum(len(trim["during"]) for trim in trims))


def swap_table(name: str, table: str) -> None:
    run("dmsetup", "load", name, "--table", table)
    run("dmsetup", "resume", "--nolockfs", "--noflush", name)


def crash_and_open(session: Session, subject: str) -> None:
    """The crash is that the disk begins to fail every request, amid random writes."""
    disk = SCALE_DISKS[subject]
    sectors = devices.size_of(disk) // 512
    sound = f"0 {sectors} linear {disk} 0"
    run("dmsetup", "create", "disk", "--table", sound)
    device = Lzw("/dev/mapper/disk", session.settings.table_options)
    try:
        device.read_table()
        session.record("clean-open", subject, device.timed_open() * 1e3)
        size = devices.size_of(device.path)
        with fio.running("rand-write", device.path, size, session.data, runtime="300s") as job:
            await_requests(device, job, "write", CRASH_AFTER_WRITES)
            swap_table("disk", f"0 {sectors} error")
        device.close()
        swap_table("disk", sound)
        seconds = device.timed_open()
        if subject != "huge":
            data.verify(device.path, session.data.read_bytes(), size)
        session.record("crash-open", subject, seconds * 1e3)
        session.record("crash-memory", subject, device.close_and_weigh())
    finally:
        device.close()
        run("dmsetup", "remove", "disk")


def scale(session: Session, cells: list[Cell]) -> None:
    for subject in session.turns(dict.fromkeys(subject for _, subject in cells)):
        with session.attempt(of(cells, subject)):
            crash_and_open(session, subject)


SCENARIOS = {"other-data": other_data, "slow-disk": slow_disk, "cpus": cpus,
             "map-cache": map_cache, "steady": steady, "skew": skew, "fstrim": fstrim,
             "scale": scale, "huge": scale}
