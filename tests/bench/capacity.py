# SPDX-License-Identifier: GPL-2.0
"""The disk that the same files take on each device. Nothing here is timed."""

import data
import peers
from devices import Device
from harness import Session, run
from plan import FORMS
from results import Cell


def weigh_forms(session: Session, metric: str, size: int, device: Device) -> None:
    """The volume rests before "dedup" runs, as it would if a timer started that."""
    device.rest()
    session.record(metric, "rested", size / device.used_bytes())
    run("lzwsetup", "dedup", device.name, "--wait", "--state", "/tmp/dedup")
    device.rest()
    session.record(metric, "shared", size / device.used_bytes())


def capacity(session: Session, cells: list[Cell]) -> None:
    for metric, kind in cells:
        if kind in FORMS and kind != "lzw":
            continue
        archive = session.paths[metric.removeprefix("capacity/")]
        with session.attempt((metric, x) for x in (FORMS if kind == "lzw" else [kind])):
            size = data.file_bytes(archive)
            # Otherwise the first files would be at rest before the last were written.
            device = peers.on_own_disk(kind, session, 0, "--at-rest", "off")
            with device.fresh():
                device.store_files(archive)
                session.record(metric, kind, size / device.used_bytes())
                if kind == "lzw":
                    weigh_forms(session, metric, size, device)
