# SPDX-License-Identifier: GPL-2.0
"""dm-lzw and dm-linear, behind the interface of all devices. For the guest only: it wipes disks."""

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
from settings import GIB, KIB, MIB

LOGICAL_BYTES = 16 * GIB
FILESYSTEM_BYTES = GIB
BLKDISCARD = 0x1277
DM_DEVICE_RESUME = 5


def size_of(path: str) -> int:
    with open(path, "rb", buffering=0) as file:
        return file.seek(0, os.SEEK_END)


def discard(path: str, size: int, offset: int = 0) -> float:
    """Returns the seconds that it took, with a flush."""
    with open(path, "r+b", buffering=0) as file:
        start = time.perf_counter()
        fcntl.ioctl(file, BLKDISCARD, struct.pack("QQ", offset, size))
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

    # The disk that it needs beside the room for data.
    FIXED_BYTES = 0
    # How fio reads and writes it.
    READS: dict[str, object] = {}
    WRITES: dict[str, object] = {}

    def __init__(self, disk: str) -> None:
        self.disk = disk
        self.name = f"bench-{Path(disk).name}"
        self.path = f"/dev/mapper/{self.name}"
        self.table = f"0 {size_of(disk) // 512} linear {disk} 0"
        self.is_open = False

    def format(self) -> None:
        discard(self.disk, size_of(self.disk))

    def open(self) -> None:
        run("dmsetup", "create", self.name, "--table", self.table)
        self.is_open = True

    def timed_open(self) -> float:
        """The seconds of the resume, which loads the volume; starting dmsetup would drown them."""
        library = ctypes.CDLL("libdevmapper.so.1.02.1")
        library.dm_task_create.restype = ctypes.c_void_p
        run("dmsetup", "create", self.name, "--notable")
        self.is_open = True
        run("dmsetup", "load", self.name, "--table", self.table)
        task = ctypes.c_void_p(library.dm_task_create(DM_DEVICE_RESUME))
        library.dm_task_set_name(task, self.name.encode())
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
            run("dmsetup", "remove", self.name)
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

    def pause(self) -> None:
        """Keeps it from work of its own accord, which would slow the others in their turns."""

    def resume(self) -> None:
        pass

    def forget_data(self) -> None:
        """Empties a cache that could hold much of the data."""

    def commit(self) -> None:
        """Finishes the work that writes have left behind."""

    def rest(self) -> None:
        """Does now what it would do to its data if left alone."""

    def used_bytes(self) -> int:
        raise Failure("dm-linear keeps no account of its space")

    def fullness(self) -> float | None:
        """The share of the room for data that is in use, if that can vary."""
        return None

    def discard(self, size: int, offset: int) -> float:
        return discard(self.path, size, offset)

    def store_files(self, archive: str) -> None:
        run("mkfs.ext4", "-qF", "-b", 4096, self.path, FILESYSTEM_BYTES // 4096)
        run("mount", "-t", "ext4", self.path, "/mnt")
        try:
            run("tar", "-xf", archive, "-C", "/mnt")
        finally:
            run("umount", "/mnt")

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
        lines = run("dmsetup", "message", self.name, 0, "info").split()
        words = dict(line.split("=", 1) for line in lines)
        errors = [f"{key}={value}" for key, value in words.items()
                  if key.endswith("_errors") and value != "0"]
        if errors or words["mode"] != "rw":
            raise Failure(f"the volume reports mode={words['mode']} {' '.join(errors)}")
        return {key: int(value) for key, value in words.items() if value.isdecimal()}

    def committed_info(self) -> dict[str, int]:
        run("dmsetup", "message", self.name, 0, "checkpoint")
        return self.info()

    def check_health(self) -> None:
        self.info()

    def pause(self) -> None:
        run("dmsetup", "suspend", self.name)

    def resume(self) -> None:
        run("dmsetup", "resume", self.name)

    def rest(self) -> None:
        run("lzwsetup", "recompress", self.name, "--codec", "zstd:9", "--wait")

    def used_bytes(self) -> int:
        return self.committed_info()["used_bytes"]

    def fullness(self) -> float:
        info = self.committed_info()
        return info["data_bytes"] / (info["data_bytes"] + info["fits_bytes"] or 1)
