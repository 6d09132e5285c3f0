# SPDX-License-Identifier: GPL-2.0
"""dm-vdo, ZFS and btrfs as devices, with the settings that docs/benchmarks.md states."""

import os
import time
from ctypes import CDLL, c_long, get_errno
from pathlib import Path

from devices import LOGICAL_BYTES, Device, Lzw, size_of
from harness import Failure, Session, run
from plan import DEVICES
from settings import MIB

LIBC = CDLL(None, use_errno=True)
PUNCH_HOLE = 3
START_SECONDS = 120


class Vdo(Device):
    FIXED_BYTES = 2828 * MIB

    def __init__(self, disk: str, folder: str, deduplication: bool) -> None:
        super().__init__(disk)
        self.folder = folder
        self.deduplication = deduplication
        self.fixed_blocks = 0
        self.table = (f"0 {LOGICAL_BYTES // 512} vdo V4 {disk} {size_of(disk) // 4096} 4096 32768 "
                      f"16380 compression on deduplication {'on' if deduplication else 'off'} "
                      "maxDiscard 1024 cpu 2")

    def format(self) -> None:
        super().format()
        self.fixed_blocks = 0
        # Its usual slab of 2 GiB would be more than all the room on a small disk.
        slabs = ["--slab-bits=13"] if size_of(self.disk) < self.FIXED_BYTES + 4096 * MIB else []
        run(f"{self.folder}/bin/vdoformat", f"--logical-size={LOGICAL_BYTES // MIB}M", *slabs,
            self.disk)

    def status(self) -> list[str]:
        words = run("dmsetup", "status", self.name).split()
        if words[4] != "normal" or words[7] != "online":
            raise Failure(f"dm-vdo reports: {' '.join(words)}")
        return words

    def open(self) -> None:
        super().open()
        deadline = time.monotonic() + START_SECONDS
        while self.deduplication and self.status()[6] != "online":
            if time.monotonic() > deadline:
                raise Failure("the index of dm-vdo did not come online")
            time.sleep(0.2)
        self.fixed_blocks = self.fixed_blocks or int(self.status()[-2])

    def check_health(self) -> None:
        self.status()

    def used_bytes(self) -> int:
        """Without its fixed cost, which is gigabytes and would be all that showed."""
        return (int(self.status()[-2]) - self.fixed_blocks) * 4096

    def fullness(self) -> float:
        return self.used_bytes() / 4096 / (int(self.status()[-1]) - self.fixed_blocks)


class Zvol(Device):
    """Its disk must be a partition, since ZFS would wait for udev to show one."""

    FIXED_BYTES = 144 * MIB

    def __init__(self, disk: str, folder: str, codec: str) -> None:
        super().__init__(disk)
        self.folder = folder
        self.codec = codec
        self.volume = f"{self.name}/volume"
        if not Path("/sys/module/zfs").exists():
            run("insmod", f"{folder}/spl.ko")
            run("insmod", f"{folder}/zfs.ko")

    def tool(self, name: str, *words: object) -> str:
        return run(f"{self.folder}/bin/{name}", *words)

    def format(self) -> None:
        super().format()
        self.tool("zpool", "create", "-o", "ashift=12", "-o", "cachefile=none", "-m", "none",
                  self.name, self.disk)
        self.tool("zfs", "create", "-s", "-V", LOGICAL_BYTES, "-o", f"compression={self.codec}",
                  self.volume)
        self.tool("zpool", "export", self.name)

    def open(self) -> None:
        others = set(Path("/dev").glob("zd*"))
        self.tool("zpool", "import", "-o", "cachefile=none", "-d", self.disk, self.name)
        self.is_open = True
        deadline = time.monotonic() + START_SECONDS
        while not (nodes := set(Path("/dev").glob("zd*")) - others):
            if time.monotonic() > deadline:
                raise Failure("the zvol did not appear")
            time.sleep(0.05)
        self.path = str(nodes.pop())

    def close(self) -> None:
        if self.is_open:
            self.tool("zpool", "export", self.name)
            self.is_open = False

    def check_health(self) -> None:
        health = Path(f"/proc/spl/kstat/zfs/{self.name}/state").read_text(encoding="ascii").strip()
        if health != "ONLINE":
            raise Failure(f"the pool is {health}")

    def forget_data(self) -> None:
        self.reopen()

    def commit(self) -> None:
        self.tool("zpool", "sync", self.name)

    def space(self) -> list[int]:
        self.commit()
        text = self.tool("zfs", "get", "-Hp", "-o", "value", "used,available", self.volume)
        return [int(word) for word in text.split()]

    def used_bytes(self) -> int:
        return self.space()[0]

    def fullness(self) -> float:
        used, available = self.space()
        return used / (used + available)


class Btrfs(Device):
    """One file stands for the volume. btrfs compresses only what goes through the page cache."""

    FIXED_BYTES = 64 * MIB
    # With the page cache, libaio would serve one read at a time.
    READS = {"direct": 0, "engine": "io_uring"}
    WRITES = {"direct": 0}

    def __init__(self, disk: str) -> None:
        super().__init__(disk)
        self.root = Path("/tmp", self.name)
        self.root.mkdir(exist_ok=True)
        self.path = str(self.root / "volume")

    def format(self) -> None:
        super().format()
        run("mkfs.btrfs", "-qf", "-m", "single", self.disk)

    def open(self) -> None:
        run("mount", "-t", "btrfs", "-o", "compress-force=zstd:3", self.disk, self.root)
        self.is_open = True
        if not os.path.exists(self.path):
            with open(self.path, "wb") as file:
                file.truncate(LOGICAL_BYTES)

    def close(self) -> None:
        if self.is_open:
            run("umount", self.root)
            self.is_open = False

    def forget_data(self) -> None:
        self.reopen()

    def commit(self) -> None:
        run("btrfs", "filesystem", "sync", self.root)

    def used_bytes(self) -> int:
        self.commit()
        words = run("btrfs", "filesystem", "usage", "-b", self.root).split()
        return int(words[words.index("Used:") + 1])

    def fullness(self) -> float:
        used, space = self.used_bytes(), os.statvfs(self.root)
        return used / (used + space.f_bavail * space.f_frsize)

    def discard(self, size: int, offset: int) -> float:
        with open(self.path, "r+b", buffering=0) as file:
            start = time.perf_counter()
            if LIBC.fallocate(file.fileno(), PUNCH_HOLE, c_long(offset), c_long(size)):
                raise OSError(get_errno(), os.strerror(get_errno()))
            os.fsync(file)
            return time.perf_counter() - start

    def store_files(self, archive: str) -> None:
        run("tar", "-xf", archive, "-C", self.root)


def make(kind: str, disk: str, session: Session, *lzw_options: str) -> Device:
    if kind == "lz4":
        lzw_options += ("--codec", "lz4", "--block-size", "4K")
    if kind in ("lzw", "lz4"):
        return Lzw(disk, session.settings.table_options, *lzw_options)
    if kind.startswith("vdo"):
        return Vdo(disk, session.paths["vdo"], kind == "vdo-dedup")
    if kind.startswith("zfs"):
        return Zvol(disk, session.paths["zfs"], kind.removeprefix("zfs-"))
    return Btrfs(disk) if kind == "btrfs" else Device(disk)


def on_own_disk(kind: str, session: Session, room: int = 0, *lzw_options: str) -> Device:
    """On a new partition of the disk that is this device's: all of it, or with that room for data."""
    disk = f"/dev/vd{chr(ord('a') + list(DEVICES).index(kind))}"
    size = (room + make(kind, disk, session).FIXED_BYTES) // 512 if room else ""
    run("sfdisk", "-q", "--wipe", "always", disk, input=f",{size}", stdin=None)
    return make(kind, f"{disk}1", session, *lzw_options)
