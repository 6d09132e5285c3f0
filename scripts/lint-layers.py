#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Checks that each tree of sources is in layers, from the symbols of its objects.

No folders may call each other in a circle, and at most three files may. Only the store's top
folder may include the header that defines struct store. To use another file's variable, or to take
the address of its function, counts as a call. Run it from the project's root.
"""

import argparse
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

MAX_FILES_IN_CIRCLE = 3
STORE_TOP = Path("driver/store")

Link = tuple[Path, Path]  # the caller and the callee
Calls = dict[Link, list[str]]


def symbols(obj: Path, which: str) -> list[str]:
    listing = subprocess.run(["nm", "--portability", "--extern-only", which, obj],
                             check=True, stdout=subprocess.PIPE, text=True).stdout
    return [line.split()[0] for line in listing.splitlines()]


def find_calls(objects: dict[Path, Path]) -> Calls:
    homes = {name: source for source, obj in objects.items()
             for name in symbols(obj, "--defined-only")}
    calls: Calls = defaultdict(list)
    for source, obj in objects.items():
        for name in symbols(obj, "--undefined-only"):
            if name in homes:
                calls[source, homes[name]].append(name)
    return calls


def find_circles(links: set[Link]) -> list[list[Path]]:
    """The largest sets whose members all reach each other."""
    reach: dict[Path, set[Path]] = {node: set() for link in links for node in link}
    for caller, callee in links:
        reach[caller].add(callee)
    for via, onward in reach.items():
        for reached in reach.values():
            if via in reached:
                reached |= onward
    circles = {frozenset(other for other in reached if node in reach[other])
               for node, reached in reach.items()}
    return sorted(sorted(circle) for circle in circles if len(circle) > 1)


def describe(calls: Calls, links: list[Link]) -> str:
    return "".join(f"\n  {caller} -> {callee}: {', '.join(calls[caller, callee])}"
                   for caller, callee in links)


def check_folders(calls: Calls) -> Iterator[str]:
    crossings: dict[Link, list[Link]] = defaultdict(list)
    for caller, callee in sorted(calls):
        if caller.parent != callee.parent:
            crossings[caller.parent, callee.parent].append((caller, callee))
    for circle in find_circles(set(crossings)):
        # The direction with the fewest calls is most likely the wrong one, so it comes first.
        directions = sorted((links for folders, links in crossings.items()
                             if set(folders) <= set(circle)), key=len)
        yield (f"these folders call each other in a circle: {' '.join(map(str, circle))}" +
               "".join(describe(calls, links) for links in directions))


def check_files(calls: Calls) -> Iterator[str]:
    for circle in find_circles(set(calls)):
        if len(circle) > MAX_FILES_IN_CIRCLE:
            links = [link for link in sorted(calls) if set(link) <= set(circle)]
            yield (f"{len(circle)} files call each other in a circle, and at most "
                   f"{MAX_FILES_IN_CIRCLE} may:{describe(calls, links)}")


def check_includes(objects: dict[Path, Path]) -> Iterator[str]:
    homes = [path for path in sorted(STORE_TOP.rglob("*.[ch]"))
             if re.search(r"^struct store \{", path.read_text(encoding="utf-8"), re.MULTILINE)]
    if not homes:
        yield f"no file in {STORE_TOP} defines struct store; has it been renamed?"
    for source, obj in objects.items():
        # The compiler's list also has what is included by way of other headers.
        words = obj.with_suffix(".d").read_text(encoding="utf-8").split()
        included = {Path(word).resolve() for word in words}
        for home in homes:
            if source.parent != STORE_TOP and home.resolve() in included:
                yield f"{source} sees struct store in {home}, and only files in {STORE_TOP} may"


def check_tree(tree: Path, object_root: Path) -> list[str]:
    objects = {source: object_root / source.with_suffix(".o")
               for source in sorted(tree.rglob("*.c"))}
    if not objects:
        return [f"{tree} has no C files"]
    missing = [f"{obj} is missing; \"make lint-layers\" builds it"
               for obj in objects.values() if not obj.exists()]
    if missing:
        return missing
    calls = find_calls(objects)
    return [*check_folders(calls), *check_files(calls), *check_includes(objects)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("objects", type=Path, help="the folder of objects, compiled with -MMD")
    parser.add_argument("trees", type=Path, nargs="+", metavar="tree", help="a folder of sources")
    args = parser.parse_args()
    findings = [finding for tree in args.trees for finding in check_tree(tree, args.objects)]
    for finding in findings:
        print(f"{parser.prog}: {finding}", file=sys.stderr)
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
