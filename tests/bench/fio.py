# SPDX-License-Identifier: GPL-2.0
"""Runs the files in jobs/. A job that complains in any way gives no figure."""

import json
import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harness import COMMAND_SECONDS, Failure
from settings import BUILD, HERE


class NoSpace(Failure):
    pass


@contextmanager
def running(job: str, device: str, size: int, data: Path | None = None,
            options: Sequence[str] = (), **variables: object) -> Iterator[subprocess.Popen[str]]:
    """With data, writes carry that file. The keywords set the job's variables."""
    env = dict(os.environ, DEVICE=device, SIZE=str(size), OFFSET="0", ENGINE="libaio", DIRECT="1")
    env |= {name.upper(): str(value) for name, value in variables.items()}
    if data:
        env |= {"LD_PRELOAD": str(BUILD / "tests/real-data.so"), "BENCH_DATA": str(data)}
    command = ["fio", "--output-format=json", "--eta=never", "--max-jobs=4", *options,
               str(HERE / "jobs" / f"{job}.fio")]
    with subprocess.Popen(command, env=env, text=True, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def result(process: subprocess.Popen[str]) -> dict[str, Any]:
    """The figures of the direction that the job worked in."""
    output, complaints = process.communicate(timeout=COMMAND_SECONDS)
    if "No space left on device" in complaints:
        raise NoSpace("it ran out of space")
    # A failed flush at the end leaves the exit status at 0.
    if process.returncode or complaints or not output.startswith("{"):
        said = " ".join((complaints or output).split())[:300]
        raise Failure(f"fio exited with {process.returncode}: {said}")
    job = json.loads(output)["jobs"][0]
    figures: dict[str, Any] = job["write"] if job["write"]["io_bytes"] else job["read"]
    if job["error"] or figures["short_ios"] or not figures["io_bytes"]:
        raise Failure(f"fio's {job['jobname']} had error {job['error']}, or short or no I/O")
    return figures | {"mbps": figures["bw_bytes"] / 1e6}


def run(job: str, device: str, size: int, data: Path | None = None,
        **variables: object) -> dict[str, Any]:
    with running(job, device, size, data, (), **variables) as process:
        return result(process)
