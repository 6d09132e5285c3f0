#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Takes out each of the store's guards against bad input and I/O errors, and expects a test to fail.

The guards are found in the source, so a new one cannot be left out. A guard is
  - each clause of an "if" that refuses, reports damage, or asks about an error,
  - each clause of a validator's answer, or
  - the error of a call that waits for the disk.

One program is built, with a switch on every guard (see switch.c). A first run notes in which tests
each guard fires. Only those can catch its mutant, so only those are run for it.

make sets COMPILE, LIBS, and the test program's OBJECTS other than the store's. $TEST_FILTER picks
guards by their names. redundant-guards.txt lists those that no test can catch, and says why.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

SOURCES = Path("driver/store")
HERE = Path("tests/mutants")
TIMEOUT_SECONDS = int(os.environ.get("TEST_TIMEOUT", "300"))
MAX_TESTS = 8  # that are tried for a guard that is listed as redundant, or with $QUICK

FUNCTION = re.compile(r"^\w[^;{}#=]*?\b(\w+)\([^;{}]*\)\n(\{.*?^\})", re.M | re.S)
VALIDATOR = re.compile(r"\bbool .*\b(\w+_(valid|intact|matches|decode)|is_ours|holds_frames|"
                       r"same_volume|geometry_init|has_checkpoint)\(")
REFUSAL = re.compile(r"refuse\w*\(|contradiction\(|degrade\(|STORE_DAMAGE|"
                     r"-E(IO|INVAL|UCLEAN|BADMSG|ROFS|NODATA|PROTONOSUPPORT|NXIO)\b")
DISK_CALL = re.compile(r"\b(host_io|host_flush|host_wipe|disk_io|disk_persist|read_page|super_write|write_durably)\(")
NOT_CODE = re.compile(r"/\*.*?\*/|//[^\n]*|\"(\\.|[^\"\\])*\"|'(\\.|[^'\\])'", re.S)

Span = tuple[int, int]


@dataclass
class Guard:
    path: Path
    span: Span
    name: str
    fires_if_false: bool
    tests: list[str] = field(default_factory=list)


def outside_brackets(code: str, start: int, end: int) -> Iterator[int]:
    """The positions that no bracket encloses. A closing bracket counts as outside."""
    depth = 0
    for at in range(start, end):
        depth += (code[at] in "([{") - (code[at] in ")]}")
        if not depth:
            yield at


def after_brackets(code: str, opening: int) -> int:
    return next(outside_brackets(code, opening, len(code))) + 1


def statement_end(code: str, start: int) -> int:
    return next(at for at in outside_brackets(code, start, len(code)) if code[at] in ";}")


def clauses(code: str, span: Span, operator: str) -> list[Span]:
    """Splits at the operator, unless one that binds more loosely joins the whole."""
    places = list(outside_brackets(code, *span))
    looser = ("?", "||") if operator == "&&" else ("?",)
    if any(code.startswith(looser, at) for at in places):
        return [span]
    cuts = [at for at in places if code.startswith(operator, at)]
    return list(zip([span[0]] + [at + 2 for at in cuts], cuts + [span[1]]))


def own_statements(code: str, start: int) -> str:
    """What an "if" does itself, short of any "if" within it."""
    return re.split(r"\bif \(", code[start:statement_end(code, start)])[0]


def guards_in(code: str, body: Span, is_validator: bool) -> Iterator[tuple[Span, bool]]:
    for match in re.compile(r"\bif \(").finditer(code, *body):
        end = after_brackets(code, match.end() - 1)
        condition, action = (match.end(), end - 1), own_statements(code, end)
        if (REFUSAL.search(action) or re.search(r"\berror\b", code[slice(*condition)]) or
                (is_validator and "return false" in action)):
            yield from ((span, False) for span in clauses(code, condition, "||"))
    for match in re.compile(r"\breturn (?!true;|false;)").finditer(code, *body):
        if is_validator:
            answer = (match.end(), statement_end(code, match.end()))
            yield from ((span, True) for span in clauses(code, answer, "&&"))
    for match in DISK_CALL.finditer(code, *body):
        yield (match.start(), after_brackets(code, match.end() - 1)), False


def find_guards(path: Path) -> Iterator[Guard]:
    text = path.read_text()
    code = NOT_CODE.sub(lambda match: re.sub(r".", " ", match[0]), text)
    for function in FUNCTION.finditer(code):
        is_validator = bool(VALIDATOR.search(code, function.start(), function.start(2)))
        seen: list[str] = []
        for span, fires_if_false in sorted(guards_in(code, function.span(2), is_validator)):
            name = f"{function[1]}: {' '.join(text[slice(*span)].split())}"
            seen.append(name)
            if seen.count(name) > 1:
                name += f" ({seen.count(name)})"
            yield Guard(path, span, name, fires_if_false)


def with_switches(path: Path, guards: list[Guard]) -> str:
    insertions = []
    for number, guard in enumerate(guards):
        if guard.path == path:
            start, end = guard.span
            negation = "!" if guard.fires_if_false else ""
            insertions.append((start, -end, f" {negation}guard_switch({number}, {negation}(long)("))
            insertions.append((end, -len(guards) * end, "))"))
    text = path.read_text()
    for at, _, addition in sorted(insertions, reverse=True):
        text = text[:at] + addition + text[at:]
    return text


def build(work: Path, paths: list[Path], guards: list[Guard], pool: ThreadPoolExecutor) -> Path:
    command = shlex.split(os.environ["COMPILE"]) + ["-O1", "-w", "-iquote", str(work)]
    for path in paths:
        (work / path).parent.mkdir(parents=True, exist_ok=True)
        (work / path).write_text(with_switches(path, guards))

    def compile_one(path: Path) -> str:
        output = f"{work / path}.o"
        subprocess.run(command + ["-include", str(HERE / "switch.h"), "-c", "-o", output,
                                  str(work / path)], check=True)
        return output

    objects = list(pool.map(compile_one, [path for path in paths if path.suffix == ".c"]))
    subprocess.run(command + ["-o", str(work / "tests"), str(HERE / "switch.c"), *objects,
                              "-Wl,--wrap=test_run", *os.environ["OBJECTS"].split(),
                              *os.environ["LIBS"].split()], check=True)
    return work / "tests"


def run(program: Path, seconds: int, **variables: str) -> tuple[bool, str]:
    try:
        result = subprocess.run([program], env=os.environ | {"TEST_FILTER": ""} | variables,
                                capture_output=True, text=True, errors="replace", check=False,
                                timeout=seconds)
    except subprocess.TimeoutExpired:
        return False, "a hang"
    return not result.returncode, result.stdout + result.stderr


def catcher(program: Path, number: int, guard: Guard) -> str | None:
    return next((test for test in guard.tests
                 if not run(program, TIMEOUT_SECONDS // 10, GUARD_OFF=str(number),
                            GUARD_TEST=test)[0]), None)


def read_redundant() -> dict[str, str]:
    """Each paragraph is a reason, as a comment, and the guards that it holds for."""
    reasons = {}
    for paragraph in (HERE / "redundant-guards.txt").read_text().split("\n\n"):
        lines = paragraph.splitlines()
        reason = " ".join(line[2:] for line in lines if line.startswith("# "))
        reasons |= {line: reason for line in lines if not line.startswith("#")}
    return reasons


def verdict(guard: Guard, test: str | None, reason: str | None) -> str:
    title = f"a test fails without the guard {guard.name}"
    if test and not reason:
        return f"ok - {title}\n# caught by {test}"
    if test:
        return f"not ok - {title}\n# {test} catches it; take it out of redundant-guards.txt"
    if reason:
        return f"ok - {title} # SKIP {reason}"
    return f"not ok - {title}\n# {guard.path}: " + (
        f"it fires in {guard.tests[0]}, which passes without it" if guard.tests else
        "it fires in no test")


def main(work: Path, pool: ThreadPoolExecutor) -> int:
    paths = sorted(SOURCES.rglob("*.[ch]"))
    guards = [guard for path in paths for guard in find_guards(path)]
    program = build(work, paths, guards, pool)

    passed, output = run(program, TIMEOUT_SECONDS)
    print(f"{'ok' if passed else 'not ok'} - the store passes with all of its guards")
    if not passed:
        print(re.sub(r"(?m)^(ok - |# guard |# \w+ took ).*\n", "", output).replace("not ok", "# not ok"))
        return 1
    for number, test in re.findall(r"^# guard (\d+) fires in (\w+)$", output, re.M):
        guards[int(number)].tests.append(test)
    times = {test: int(time) for test, time in re.findall(r"^# (\w+) took (\d+)$", output, re.M)}
    redundant = read_redundant()
    for guard in guards:
        guard.tests.sort(key=times.__getitem__)
        if guard.name in redundant or os.environ.get("QUICK"):
            del guard.tests[MAX_TESTS:]

    chosen = [(number, guard) for number, guard in enumerate(guards)
              if os.environ.get("TEST_FILTER", "") in guard.name]
    failed = False
    for (_, guard), test in zip(chosen, pool.map(lambda pair: catcher(program, *pair), chosen)):
        line = verdict(guard, test, redundant.get(guard.name))
        failed |= line.startswith("not ok")
        print(line, flush=True)

    gone = redundant.keys() - {guard.name for guard in guards}
    print(f"{'not ok' if gone else 'ok'} - each guard in redundant-guards.txt exists")
    for name in sorted(gone):
        print(f"# {name}")
    return int(failed or bool(gone))


if __name__ == "__main__":
    with (tempfile.TemporaryDirectory() as folder,
          ThreadPoolExecutor(int(os.environ.get("JOBS", "1"))) as threads):
        sys.exit(main(Path(folder), threads))
