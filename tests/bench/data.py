# SPDX-License-Identifier: GPL-2.0
"""The bytes that are written: a pool of real files, repeated as real-data.c repeats it."""

import mmap
import os
import tarfile
from pathlib import Path

from harness import Failure
from settings import KIB, MIB

SECTOR_BYTES = 512
BLOCK_BYTES = 4 * KIB
MAX_POOL_BYTES = 32 * MIB
# The pool repeats after an odd number of sectors, so it takes this many rounds to repeat a block.
DISTINCT_ROUNDS = BLOCK_BYTES // SECTOR_BYTES


def file_bytes(archive: str) -> int:
    """Of the files in it, without their holes."""
    with tarfile.open(archive) as members:
        return sum(sum(size for _, size in x.sparse) if x.sparse else x.size for x in members)


def gather(archive: str) -> bytes:
    """All of a small archive, or pieces of 1 MiB from all over a large one."""
    size = os.path.getsize(archive)
    if size < 2 * MIB:
        raise Failure("DATA holds under 2 MiB of files")
    stride = max(size // (MAX_POOL_BYTES // MIB) // BLOCK_BYTES * BLOCK_BYTES, MIB)
    with open(archive, "rb") as file:
        pool = b"".join(os.pread(file.fileno(), MIB, at) for at in range(0, size, stride))
    return pool[:(min(len(pool), MAX_POOL_BYTES) // SECTOR_BYTES - 1 | 1) * SECTOR_BYTES]


def excerpt(pool: bytes, offset: int, size: int) -> bytes:
    part = pool[offset % len(pool):][:size]
    while len(part) < size:
        part += pool[:size - len(part)]
    return part


def write_image(path: Path, pool: bytes, size: int) -> None:
    with path.open("wb") as file:
        for at in range(0, size, len(pool)):
            file.write(pool[:size - at])


def verify(device: str, pool: bytes, size: int, start: int = 0) -> None:
    """Compares the first, a middle and the last MiB, past the page cache."""
    descriptor = os.open(device, os.O_RDONLY | os.O_DIRECT)
    try:
        with mmap.mmap(-1, MIB) as buffer:
            for offset in (start, start + size // MIB // 2 * MIB, start + size - MIB):
                os.preadv(descriptor, [buffer], offset)
                if buffer[:] != excerpt(pool, offset, MIB):
                    raise Failure(f"{device} has the wrong data in the MiB at {offset}")
    finally:
        os.close(descriptor)
