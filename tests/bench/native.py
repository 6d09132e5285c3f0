# SPDX-License-Identifier: GPL-2.0
"""What is measured on the host, on tmpfs and with two CPUs, since emulation distorts CPU costs."""

import filecmp
import os
import re
import subprocess
from pathlib import Path

import data
from harness import Failure, Session, run, timed
from results import Cell
from settings import BUILD, MIB

LZWSETUP = BUILD / "lzwsetup"
TWO_CPUS = ["taskset", "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))]

# The disk, and the data on it.
SCALES = {"small": (256 * MIB, 192 * MIB), "large": (2560 * MIB, 1920 * MIB)}


def scale_image(session: Session, scratch: Path, subject: str) -> Path:
    image, raw = scratch / f"{subject}.img", scratch / "raw"
    if not image.exists():
        disk_bytes, data_bytes = SCALES[subject]
        data.write_image(raw, session.data.read_bytes(), data_bytes)
        run(LZWSETUP, "import", raw, image, "--physical-size", disk_bytes)
        raw.unlink()
    return image


def check(session: Session, cells: list[Cell], scratch: Path) -> None:
    with session.attempt(cells):
        for subject in session.turns(SCALES):
            image = scale_image(session, scratch, subject)
            session.record("check", subject, 1e3 * timed(*TWO_CPUS, LZWSETUP, "check", image))


def bare_codec(session: Session) -> tuple[float, float]:
    """One thread's MB/s, with four blocks at once."""
    output = run(BUILD / "tests/lzw-bench", "-p", 3, session.data)
    found = re.search(r"^  lzw, 4.* (\d+) +(\d+)$", output, re.MULTILINE)
    if not found:
        raise Failure("lzw-bench printed no row for four blocks at once")
    return float(found[1]), float(found[2])


def native(session: Session, cells: list[Cell], scratch: Path) -> None:
    raw, image, copy = scratch / "raw", scratch / "native.img", scratch / "copy"
    size = 3 * session.settings.size
    data.write_image(raw, session.data.read_bytes(), size)
    for _ in session.turns(["lzw"]):
        with session.attempt(cells):
            encode, decode = bare_codec(session)
            seconds = {
                ("encode", "import"): timed(*TWO_CPUS, LZWSETUP, "import", raw, image),
                ("decode", "export"): timed(*TWO_CPUS, LZWSETUP, "export", image, copy),
                ("decode", "null"): timed(*TWO_CPUS, LZWSETUP, "export", image, "-",
                                          stdout=subprocess.DEVNULL),
            }
            filecmp.clear_cache()
            if not filecmp.cmp(raw, copy, shallow=False):
                raise Failure("export did not give back what was imported")
            session.record("encode", "codec", 2 * encode)
            session.record("decode", "codec", 2 * decode)
            for cell, taken in seconds.items():
                session.record(*cell, size / taken / 1e6)
        image.unlink(missing_ok=True)
        copy.unlink(missing_ok=True)
    raw.unlink()


SCENARIOS = {"check": check, "native": native}
