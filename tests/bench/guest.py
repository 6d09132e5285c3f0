# SPDX-License-Identifier: GPL-2.0
"""What runs in the guest: the parts that bench.py left in $RESULTS/work.json."""

import json
import os
import shutil
import time
from pathlib import Path

from capacity import capacity
from harness import Session, run
from scenarios import SCENARIOS
from settings import Settings
from speed import aged, fresh

PARTS = {"capacity": capacity, "fresh": fresh, "aged": aged} | SCENARIOS


def main() -> None:
    if "GUEST_KERNEL" not in os.environ:
        raise SystemExit("guest.py: this wipes disks, and is for the guest; run: make bench")
    folder = Path(os.environ["RESULTS"])
    work = json.loads((folder / "work.json").read_bytes())
    # The host's files are slow to read, so the data is kept in the guest's memory.
    pool = Path(shutil.copy(work["data"], "/tmp/data"))
    session = Session(Settings(**work["settings"]), work["name"], folder / "journal", pool,
                      work["paths"])
    run("modprobe", "dm-lzw")
    for name, cells in work["parts"].items():
        print(name, flush=True)
        start = time.monotonic()
        PARTS[name](session, [(metric, subject) for metric, subject in cells])
        print(f"  ({time.monotonic() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
