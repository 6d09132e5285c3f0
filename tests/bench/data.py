# SPDX-License-Identifier: GPL-2.0
"""The bytes that are written: a pool of real files, repeated as real-data.c repeats it."""

import mmap
import os
from pathlib import Path

from harness import Failure
from settings import KIB, MIB

SECTOR_BYTES = 512
BLOCK_BYTES = 4 * KIB
MAX_POOL_BYTES = 16 * MIB


def gather(folder: Path) -> bytes:
    pool = bytearray()
    for path in sorted(folder.rglob("*")):
        if len(pool) < MAX_POOL_BYTES and path.is_file():
            with path.open("rb") as file:
                pool += file.read(MAX_POOL_BYTES - len(pool))
    if len(pool) < 2 * MIB:
        raise Failure(f"{folder} holds under 2 MiB of files; set CORPUS or DATA to a folder")
    return bytes(pool[:(len(pool) // SECTOR_BYTES - 1 | 1) * SECTOR_BYTES])


def excerpt(pool: bytes, offset: int, size: int) -> bytes:
    part = pool[offset % len(pool):][:size]
    while len(part) < size:
        part += pool[:size - len(part)]
    return part


def distinct_share(pool: bytes) -> float:
    """Of the 4 KiB blocks in the first 16 MiB that are written."""
    stream = excerpt(pool, 0, 16 * MIB)
    blocks = [stream[at:at + BLOCK_BYTES] for at in range(0, len(stream), BLOCK_BYTES)]
    return len(set(blocks)) / len(blocks)


def write_image(path: Path, pool: bytes, size: int) -> None:
    with path.open("wb") as file:
        for at in range(0, size, len(pool)):
            file.write(pool[:size - at])


def verify(device: str, pool: bytes, size: int) -> None:
    """Compares the first, a middle and the last MiB, past the page cache."""
    descriptor = os.open(device, os.O_RDONLY | os.O_DIRECT)
    try:
        with mmap.mmap(-1, MIB) as buffer:
            for offset in (0, size // MIB // 2 * MIB, size - MIB):
                os.preadv(descriptor, [buffer], offset)
                if buffer[:] != excerpt(pool, offset, MIB):
                    raise Failure(f"{device} has the wrong data in the MiB at {offset}")
    finally:
        os.close(descriptor)
