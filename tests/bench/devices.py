# SPDX-License-Identifier: GPL-2.0
"""The devices under test, behind one interface. For the guest only: it wipes disks."""

import ctypes
import fcntl
import os
import re
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import Failure, run
from settings import GIB, KIB, MIB, Settings

DISK, SLOW_DISK, STEADY_DISK = "/dev/vda", "/dev/vdb", "/dev/vdc"
SCALE_DISKS = {"huge": "/dev/vdd", "small": "/dev/vde", "large": "/dev/vdf"}
NAME = "bench"
VOLUME = f"/dev/mapper/{NAME}"
LOGICAL_BYTES = 16 * GIB
BLKDISCARD = 0x1277
DM_DEVICE_RESUME = 5


def size_of(path: str) -> int:
    with open(path, "rb", buffering=0) as file:
        return file.seek(0, os.SEEK_END)


def discard(path: str, size: int) -> float:
    """Returns the seconds that it took, with a flush."""
    with open(path, "r+b", buffering=0) as file:
        start = time.perf_counter()
        fcntl.ioctl(file, BLKDISCARD, struct.pack("QQ", 0, size))
        os.fsync(file)
        return time.perf_counter() - start


def pinned_bytes() -> int:
    """The memory that is neither free, nor a process's, nor a cache that the kernel can drop."""
    Path("/proc/sys/vm/stat_refresh").write_text("1", encoding="ascii")
    text = Path("/proc/meminfo").read_text(encoding="ascii")
    zones = Path("/proc/zoneinfo").read_text(encoding="ascii")
    kib = {name: int(value) for name, value in re.findall(r"(\S+): +(\d+)", text)}
    free_on_cpus = sum(map(int, re.findall(r" count: +(\d+)", zones))) * os.sysconf("SC_PAGESIZE")
    unpinned = kib["MemFree"] + kib["Active"] + kib["Inactive"] + kib["SReclaimable"]
    return (kib["MemTotal"] - unpinned) * KIB - free_on_cpus


class Device:
    """dm-linear, and what the others share with it."""

    def __init__(self, disk: str) -> None:
        self.disk = disk
        self.table = f"0 {size_of(disk) // 512} linear {disk} 0"
        self.is_open = False

    def format(self) -> None:
        discard(self.disk, size_of(self.disk))

    def open(self) -> None:
        run("dmsetup", "create", NAME, "--table", self.table)
        self.is_open = True

    def timed_open(self) -> float:
        """The seconds of the resume, which loads the volume; starting dmsetup would drown them."""
        library = ctypes.CDLL("libdevmapper.so.1.02.1")
        library.dm_task_create.restype = ctypes.c_void_p
        run("dmsetup", "create", NAME, "--notable")
        self.is_open = True
        run("dmsetup", "load", NAME, "--table", self.table)
        task = ctypes.c_void_p(library.dm_task_create(DM_DEVICE_RESUME))
        library.dm_task_set_name(task, NAME.encode())
        start = time.perf_counter()
        resumed = library.dm_task_run(task)
        seconds = time.perf_counter() - start
        library.dm_task_destroy(task)
        library.dm_task_update_nodes()
        if not resumed:
            raise Failure("the volume did not resume")
        self.check_health()
        return seconds

    def close(self) -> None:
        if self.is_open:
            run("dmsetup", "remove", NAME)
            self.is_open = False

    def reopen(self) -> None:
        self.close()
        self.open()

    def close_and_weigh(self) -> float:
        """Returns the MiB of memory that closing gave back."""
        time.sleep(0.1)
        before = pinned_bytes()
        self.close()
        time.sleep(0.1)
        return max(before - pinned_bytes(), 0) / MIB

    def check_health(self) -> None:
        pass

    def allocated_bytes(self) -> int | None:
        return None

    @contextmanager
    def fresh(self) -> Iterator[None]:
        self.format()
        self.open()
        try:
            yield
        finally:
            self.close()


class Lzw(Device):
    def __init__(self, disk: str, options: str, *format_options: str) -> None:
        super().__init__(disk)
        self.options = options.split()
        self.format_options = format_options

    def format(self) -> None:
        super().format()
        run("lzwsetup", "format", self.disk, "--logical-size", LOGICAL_BYTES, *self.format_options)
        self.read_table()

    def read_table(self) -> None:
        self.table = run("lzwsetup", "table", self.disk).strip()
        if self.options:
            self.table += f" {len(self.options)} {' '.join(self.options)}"

    def info(self) -> dict[str, int]:
        """Fails if the volume has met any error."""
        lines = run("dmsetup", "message", NAME, 0, "info").split()
        words = dict(line.split("=", 1) for line in lines)
        errors = [f"{key}={value}" for key, value in words.items()
                  if key.endswith("_errors") and value != "0"]
        if errors or words["mode"] != "rw":
            raise Failure(f"the volume reports mode={words['mode']} {' '.join(errors)}")
        return {key: int(value) for key, value in words.items() if value.isdecimal()}

    def committed_info(self) -> dict[str, int]:
        run("dmsetup", "message", NAME, 0, "checkpoint")
        return self.info()

    def check_health(self) -> None:
        self.info()

    def allocated_bytes(self) -> int:
        return self.committed_info()["allocated_bytes"]


class Vdo(Device):
    def __init__(self, disk: str, image: str) -> None:
        super().__init__(disk)
        self.image = image
        self.table = (f"0 {LOGICAL_BYTES // 512} vdo V4 {disk} {size_of(disk) // 4096} 4096 "
                      "32768 16380 compression on deduplication off maxDiscard 1024 cpu 2")

    def format(self) -> None:
        super().format()
        run("qemu-img", "convert", "-n", "--target-is-zero", "-O", "raw", self.image, self.disk)

    def check_health(self) -> None:
        self.allocated_bytes()

    def allocated_bytes(self) -> int:
        status = run("dmsetup", "status", NAME).split()
        if status[4] != "normal" or status[7] != "online":
            raise Failure(f"dm-vdo reports: {' '.join(status)}")
        return int(status[-2]) * 4096


def make(kind: str, disk: str, settings: Settings) -> Device:
    if kind == "lzw":
        return Lzw(disk, settings.table_options)
    if kind == "lz4":
        return Lzw(disk, settings.table_options, "--codec", "lz4", "--block-size", "4K")
    return Vdo(disk, settings.vdo_image) if kind == "vdo" else Device(disk)
