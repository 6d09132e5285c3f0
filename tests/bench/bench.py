#!/usr/bin/python3 -B
# SPDX-License-Identifier: GPL-2.0
"""bench.py run|report|docs: the benchmark of docs/performance.md, as the makefile calls it.

A run replaces just the cells that it was to measure, so that partial runs add up to one report.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, replace
from pathlib import Path

import data
import native
import plan
import report
from harness import Failure, Session, run
from plan import Cell
from results import Results
from settings import BUILD, HERE, ROOT, Settings, from_environment

OUTPUT = BUILD / "bench"
TMPFS = "/dev/shm"
GUEST_FAULT = 125


def describe(settings: Settings, pool: bytes) -> dict[str, object]:
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text(encoding="utf-8"))
    try:
        commit = run("git", "-C", ROOT, "describe", "--always", "--dirty").strip()
    except (Failure, OSError):
        commit = "unknown"
    return {
        "time": time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime()),
        "commit": commit,
        "cpu": cpu[1] if cpu else os.uname().machine,
        "cpus": len(os.sched_getaffinity(0)),
        "load": os.getloadavg()[0],
        "emulated": "-accel tcg" in run(ROOT / "qemu/accel.sh", "6.12"),
        "fio": run("fio", "--version").strip(),
        "data": Path(settings.data or settings.corpus).name,
        "data_bytes": len(pool),
        "distinct_blocks": data.distinct_share(pool),
        "runs": settings.runs,
        "size_mib": settings.size_mib,
        "runtime_ms": settings.runtime_ms,
        "steady_mib": settings.steady_mib,
        "table_options": settings.table_options,
    }


def guest_disks(session: Session, work: dict[str, list[Cell]], scratch: Path) -> list[str]:
    """In the order that devices.py names them."""
    disks = ["8G", "1G,bps=10M", f"{session.settings.steady_mib}M",
             f"16T,file={scratch / 'huge.img'}"]
    if "huge" in work:
        with session.attempt(work["huge"]):
            run(native.LZWSETUP, "format", scratch / "huge.img", "--physical-size", "16T",
                "--logical-size", "16T")
    if "scale" in work:
        with session.attempt(work["scale"]):
            disks += [f"file={native.scale_image(session, scratch, x)}" for x in native.SCALES]
    return disks


def run_guest(session: Session, work: dict[str, list[Cell]], scratch: Path) -> int:
    (session.folder / "work.json").write_text(
        json.dumps({"settings": asdict(session.settings), "scenarios": work}), encoding="utf-8")
    command = [str(ROOT / "qemu/run.sh"), "--kernel", "6.12", "--memory", "1536", "--results",
               str(session.folder), "--timeout", str(session.settings.bench_timeout)]
    for disk in guest_disks(session, work, scratch):
        command += ["--disk", disk]
    command += ["--", "/usr/bin/python3", "-B", str(HERE / "guest.py")]
    env = dict(os.environ, BUILD=str(BUILD), TMPDIR=str(scratch))
    return subprocess.run(command, env=env, check=False).returncode


def without_vdo(session: Session, work: dict[str, list[Cell]]) -> dict[str, list[Cell]]:
    for cell in work.get("peers", []):
        if cell[1] == "vdo":
            session.write(cell, "skipped", "VDO_IMAGE names no image of an empty dm-vdo volume")
    return {name: [cell for cell in cells if cell[1] != "vdo"] for name, cells in work.items()}


def measure(session: Session, work: dict[str, list[Cell]]) -> int:
    """Returns the guest's exit status."""
    if not Path(session.settings.vdo_image).is_file():
        work = without_vdo(session, work)
    with tempfile.TemporaryDirectory(prefix="dm-lzw-bench.", dir=TMPFS) as scratch:
        for name, scenario in native.SCENARIOS.items():
            if name in work:
                print(name, flush=True)
                scenario(session, work[name], Path(scratch))
        work = {name: cells for name, cells in work.items() if name not in native.SCENARIOS}
        return run_guest(session, work, Path(scratch)) if work else 0


def benchmark() -> int:
    settings = from_environment()
    settings = replace(settings, vdo_image=str(Path(settings.vdo_image).resolve()))
    work = plan.select(settings)
    source = Path(settings.data or settings.corpus)
    if not settings.data and not source.is_dir():
        print(f"Skipped: there is no corpus in {source}; set CORPUS or DATA to a folder of files.")
        return 0
    pool = data.gather(source)
    about = describe(settings, pool)

    start = time.monotonic()
    session = Session(settings, OUTPUT / "last-run")
    shutil.rmtree(session.folder, ignore_errors=True)
    session.folder.mkdir(parents=True)
    session.data.write_bytes(pool)
    session.journal.touch()
    # Any other bad end spoils only the cells that it left short of samples.
    if measure(session, work) == GUEST_FAULT:
        for name, cells in work.items():
            for cell in cells if name not in native.SCENARIOS else []:
                session.write(cell, "error", "the guest died, or its kernel logged a fault")

    results = Results(OUTPUT / "results.json")
    errors = results.merge(session.journal, sum(work.values(), []), about)
    report.publish(results, OUTPUT)
    print(f"This run took {time.monotonic() - start:.0f} s; {errors} of its figures failed.")
    return 1 if errors else 0


def main(verb: str) -> int:
    if verb == "run":
        return benchmark()
    if verb not in ("report", "docs"):
        raise Failure("usage: bench.py run|report|docs")
    results = Results(OUTPUT / "results.json")
    if not results.cells:
        raise Failure(f"there are no results in {OUTPUT}; run: make bench")
    report.publish(results, OUTPUT)
    if verb == "docs":
        report.update_docs(results, ROOT / "docs")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(" ".join(sys.argv[1:])))
    except (Failure, OSError) as failure:
        sys.exit(f"bench: {failure}")
