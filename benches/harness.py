"""Runs processes and writes tables."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
CORES = os.sched_getaffinity(0)
ONE_CORE = {max(CORES)}
# A child's peak includes its parent's memory, so the parent is a bare interpreter and not this process.
PEAK_KIB = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Unmeasurable(Exception):
    """A run failed or two contestants disagree, so there is no time to report."""


class Disagreement(Unmeasurable):
    """A wrong result, which no limit on a run excuses."""


def expect(condition: object, complaint: str) -> None:
    if not condition:
        raise Unmeasurable(complaint)


@dataclass
class Finished:
    """A process, with its time from start to exit."""

    output: bytes
    seconds: float

    def report(self) -> Any:
        return json.loads(self.output)


def execute(command: Sequence[str | Path], cores: set[int]) -> Finished:
    # A child inherits the cores of the thread that starts it.
    os.sched_setaffinity(0, cores)
    try:
        began = time.perf_counter()
        process = subprocess.run(command, capture_output=True, check=False)
        seconds = time.perf_counter() - began
    finally:
        os.sched_setaffinity(0, ONE_CORE)
    expect(process.returncode == 0, f"{' '.join(map(str, command))} failed:\n{process.stderr.decode()}")
    return Finished(process.stdout, seconds)


def peak_memory(command: Sequence[str | Path]) -> int:
    """In bytes, on one core."""
    return 1024 * int(execute([sys.executable, "-c", PEAK_KIB, *command], ONE_CORE).output)


@dataclass
class Bench:
    """What every section needs. Programs run from copies in `folder`, beside the data made for them."""

    monoc: Path
    folder: Path
    rounds: int
    workloads: list[str]
    # The most address space that monoc may take, in bytes.
    memory_cap: int | None = None

    def __post_init__(self) -> None:
        shutil.copytree(HERE / "programs", self.folder, dirs_exist_ok=True)

    def command(self, program: str, *flags: str, **params: int) -> list[str | Path]:
        settings = [f"--set={name}={value}" for name, value in params.items()]
        cap = ["prlimit", f"--as={self.memory_cap}"] if self.memory_cap else []
        return [*cap, self.monoc, "run", self.folder / f"{program}.mono", "--json", *flags, *settings]

    def run(self, program: str, threads: int, *flags: str, **params: int) -> Finished:
        command = self.command(program, f"--threads={threads}", *flags, **params)
        return execute(command, ONE_CORE if threads == 1 else CORES)


@dataclass
class Table:
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    is_numeric: bool = True
    misses: list[str] = field(default_factory=list)

    def target(self, is_met: bool, figure: str, what: str) -> str:
        """Marks a figure that misses its target."""
        if is_met:
            return figure
        self.misses.append(f"{what}: {figure}")
        return f"**{figure}** (missed)"

    def markdown(self) -> str:
        rule = ["---"] + ["--:" if self.is_numeric else "---"] * (len(self.header) - 1)
        return "".join(f"| {' | '.join(row)} |\n" for row in [self.header, rule, *self.rows])


def duration(seconds: float) -> str:
    """To three digits."""
    unit, size = next((pair for pair in [("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)] if seconds >= pair[1]), ("ns", 1e-9))
    value = seconds / size
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f} {unit}"
