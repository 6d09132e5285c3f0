# SPDX-License-Identifier: GPL-2.0
"""What a run is asked to do. Each field is set by the variable of its name in capitals."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30
HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
BUILD = Path(os.environ.get("BUILD") or ROOT / "build").resolve()


@dataclass(frozen=True)
class Settings:
    only: str = ""
    devices: str = ""
    runs: int = 5
    max_runs: int = 16
    size_mib: int = 256
    runtime_ms: int = 1000
    aged_mib: int = 256
    steady_mib: int = 128
    table_options: str = ""
    data: str = ""
    corpus: str = ""
    bench_timeout: int = 7200

    @property
    def size(self) -> int:
        return self.size_mib * MIB

    @property
    def runtime(self) -> str:
        return f"{self.runtime_ms}ms"

    def conditions(self) -> str:
        """The settings that change what a sample means."""
        names = ["size_mib", "runtime_ms", "aged_mib", "steady_mib", "table_options", "data"]
        return " ".join(f"{name.upper()}={value}" for name in names
                        if (value := getattr(self, name)))


def from_environment() -> Settings:
    given: dict[str, Any] = {}
    for field in fields(Settings):
        name = field.name.upper()
        text = os.environ.get(name)
        if not text:
            continue
        kind = field.type
        if kind is int and not (text.isdecimal() and int(text)):
            raise SystemExit(f"bench: {name}={text} is not a whole number above 0")
        given[field.name] = kind(text)
    return Settings(**given)
