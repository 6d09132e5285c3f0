#!/usr/bin/python3 -B
# SPDX-License-Identifier: GPL-2.0
"""bench.py run|report|docs: the benchmark of docs/benchmarks.md, as the makefile calls it.

Runs of the same code under the same conditions add to one journal, and a report shows all of it.
"""

import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

import data
import native
import plan
import publish
from harness import Failure, Session, run
from results import Cell, Results
from settings import BUILD, HERE, ROOT, Settings, from_environment

OUTPUT = BUILD / "bench"
LATEST = OUTPUT / "latest"
TMPFS = "/dev/shm"
MEASURED_CODE = ["Kbuild", "compat*", "lzw", "driver", "userspace"]

Work = dict[str, list[Cell]]


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:6]


def version() -> str:
    """The last commit that changed the measured code, and a mark of any changes since."""
    try:
        commit = run("git", "-C", ROOT, "log", "-1", "--format=%h", "--", *MEASURED_CODE).strip()
        changes = run("git", "-C", ROOT, "diff", "HEAD", "--", *MEASURED_CODE)
    except (Failure, OSError):
        return "unknown"
    return commit + (f"+{digest(changes)}" if changes else "")


def describe(session: Session) -> dict[str, object]:
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text(encoding="utf-8"))
    return {
        "time": session.name,
        "commit": version(),
        "conditions": session.settings.conditions(),
        "cpu": cpu[1] if cpu else os.uname().machine,
        "cpus": len(os.sched_getaffinity(0)),
        "load": os.getloadavg()[0],
        "emulated": "-accel tcg" in run(ROOT / "qemu/accel.sh", "6.12"),
        "fio": run("fio", "--version").strip(),
    }


def cache_folder(script: str, *words: str) -> str:
    return subprocess.run([HERE / script, *words], stdout=subprocess.PIPE, text=True,
                          check=True).stdout.strip()


def gather_sets(settings: Settings, scratch: Path) -> dict[str, str]:
    """The archive of each set, by name."""
    sets = {x.stem: str(x) for x in Path(cache_folder("sets.sh")).glob("*.tar")}
    for name, folder in (("calgary", settings.corpus), ("data", settings.data)):
        if os.path.isdir(folder):
            sets[name] = str(scratch / f"{name}.tar")
            run("tar", "-cf", sets[name], "--sparse", "--sort=name", "-C", folder, ".")
    if settings.data and "data" not in sets:
        raise Failure(f"DATA={settings.data} is not a folder")
    return {name: sets[name] for name in plan.SETS if name in sets}


def fetch_peers(work: Work) -> dict[str, str]:
    subjects = {subject.split("-")[0] for cells in work.values() for _, subject in cells}
    return {peer: cache_folder("fetch-peer.sh", peer) for peer in subjects & {"vdo", "zfs"}}


def scenario_disks(session: Session, work: Work, scratch: Path) -> list[str]:
    """In the order that scenarios.py names them."""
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


def run_guest(session: Session, work: Work, disks: list[str], scratch: Path) -> None:
    folder = session.journal.parent
    (folder / "work.json").write_text(
        json.dumps({"settings": asdict(session.settings), "name": session.name, "parts": work,
                    "data": str(session.data), "paths": session.paths}), encoding="utf-8")
    command = [str(ROOT / "qemu/run.sh"), "--kernel", "6.12", "--memory", "3072", "--results",
               str(folder), "--timeout", str(session.settings.bench_timeout)]
    for disk in disks:
        command += ["--disk", disk]
    command += ["--", "/usr/bin/python3", "-B", str(HERE / "guest.py")]
    env = dict(os.environ, BUILD=str(BUILD), TMPDIR=str(scratch))
    if subprocess.run(command, env=env, check=False).returncode:
        for cell in sum(work.values(), []):
            session.write(cell, "error", "the guest died, timed out, or logged a fault")


def measure(session: Session, work: Work) -> None:
    with tempfile.TemporaryDirectory(prefix="dm-lzw-bench.", dir=TMPFS) as folder:
        scratch = Path(folder)
        for name, cells in work.items():
            if name in native.SCENARIOS:
                print(name, flush=True)
                native.SCENARIOS[name](session, cells, scratch)
            elif name not in plan.SCENARIOS:
                run_guest(session, {name: cells}, ["8G"] * len(plan.DEVICES), scratch)
        rest = {name: cells for name, cells in work.items()
                if name in plan.SCENARIOS and name not in native.SCENARIOS}
        if rest:
            run_guest(session, rest, scenario_disks(session, rest, scratch), scratch)


def benchmark() -> int:
    settings, start = from_environment(), time.monotonic()
    plan.select(settings, list(plan.SETS))
    folder = OUTPUT / f"{version()}-{digest(settings.conditions())}"
    folder.mkdir(parents=True, exist_ok=True)
    # Not in /dev/shm, which the guest cannot see.
    with tempfile.TemporaryDirectory(dir=folder) as files:
        sets = gather_sets(settings, Path(files))
        work = plan.select(settings, list(sets))
        session = Session(settings, time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime()),
                          folder / "journal", Path(files, "pool"), sets | fetch_peers(work))
        session.data.write_bytes(data.gather(sets.get("data", sets["os"])))
        session.append({"run": describe(session)})
        LATEST.unlink(missing_ok=True)
        LATEST.symlink_to(folder.name)
        measure(session, work)

    results = Results(session.journal)
    publish.to_folder(results, folder)
    errors = sum(bool(results.cells[cell].error) for cell in sum(work.values(), []))
    print(f"This run took {time.monotonic() - start:.0f} s; {errors} of its figures failed.")
    return 1 if errors else 0


def main(verb: str) -> int:
    if verb == "run":
        return benchmark()
    if verb not in ("report", "docs"):
        raise Failure("usage: bench.py run|report|docs")
    if not (LATEST / "journal").exists():
        raise Failure(f"there are no results in {OUTPUT}; run: make bench")
    results = Results(LATEST / "journal")
    publish.to_folder(results, LATEST)
    if verb == "docs":
        publish.to_docs(results, ROOT)
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(" ".join(sys.argv[1:])))
    except (Failure, OSError, subprocess.CalledProcessError) as failure:
        sys.exit(f"bench: {failure}")
