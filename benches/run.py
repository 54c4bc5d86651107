#!/usr/bin/env python3
"""Reruns the measurements of docs/performance.md and prints its tables.

Needs Linux, prlimit, gcc, cargo and the packages of requirements.txt.
Exits with 1 if a target is missed, and with 2 if a result is wrong.
"""

import argparse
import importlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import HERE, ONE_CORE, Bench, Table, Unmeasurable

SECTIONS = ["machine", "iteration", "widths", "threads", "process", "scaling", "growth", "answer", "resolve"]
PAGE = HERE.parent / "docs" / "performance.md"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--monoc", type=Path, help="the command to time; default: a release build, made now")
    parser.add_argument("--workload", action="append", default=[], help="only this workload; may be repeated")
    parser.add_argument("--rounds", type=int, default=9, help="a figure is the best of so many runs; default: 9")
    parser.add_argument("--update", action="store_true", help="also write the tables into docs/performance.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section is called {unknown.pop()}; there are {', '.join(SECTIONS)}")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    if arguments.update and arguments.workload:
        parser.error("--update needs every workload")
    if arguments.monoc and not arguments.monoc.is_file():
        parser.error(f"{arguments.monoc} is not a file")
    return arguments


def build() -> Path:
    target = HERE.parent / "target"
    subprocess.run(["cargo", "build", "--release", f"--target-dir={target}"], cwd=HERE.parent, check=True)
    return target / "release" / "monoc"


def update_page(section: str, table: Table) -> None:
    """Replaces the table that follows the section's mark."""
    mark = f"<!-- {section} -->\n"
    text, found = re.subn(rf"{mark}(\|.*\n)*", lambda _: mark + table.markdown(), PAGE.read_text())
    if found != 1:
        sys.exit(f"{PAGE} needs one line {mark}")
    PAGE.write_text(text)


def main() -> int:
    arguments = parse_arguments()
    monoc = (arguments.monoc or build()).resolve()
    # The numerical libraries choose their kernels and threads when imported, so they are imported after this.
    os.sched_setaffinity(0, ONE_CORE)
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    known = importlib.import_module("workloads").WORKLOADS
    if unknown := set(arguments.workload) - set(known):
        raise Unmeasurable(f"no workload is called {unknown.pop()}; there are {', '.join(known)}")

    misses = []
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(monoc, Path(folder), arguments.rounds, arguments.workload or list(known))
        for section in arguments.sections or SECTIONS:
            table = importlib.import_module(f"sections.{section}").measure(bench)
            print(f"## {section}\n\n{table.markdown()}", flush=True)
            misses += table.misses
            if arguments.update:
                update_page(section, table)
    for miss in misses:
        print(f"missed: {miss}", file=sys.stderr)
    return int(bool(misses))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Unmeasurable as wrong:
        print(f"error: {wrong}", file=sys.stderr)
        sys.exit(2)
