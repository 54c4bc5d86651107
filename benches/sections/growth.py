"""How monoc's time and memory grow when an application's iteration has about ten times the work, on one core."""

import dataclasses

import numpy as np

from harness import Bench, Table, Unmeasurable, peak_memory
from peers import timed
from peers.native import Library
from workloads import APPLICATIONS
from workloads.workload import Workload

WORK = 10
# Of address space, which must hold a little more than the 2 GB in use at the peak.
MEMORY_CAP = 2400 * 10**6


def measure(bench: Bench) -> Table:
    table = Table(["workload", "size", "larger size", "work", "time", "peak memory", "time in C"])
    c = Library(bench.folder)
    capped = dataclasses.replace(bench, memory_cap=MEMORY_CAP)
    for name in [name for name in bench.workloads if name in APPLICATIONS]:
        usual = APPLICATIONS[name]
        # Both sizes take the same number of iterations, so that the ends of a run weigh the same in each.
        usual = dataclasses.replace(usual, iterations=max(10, usual.iterations // 5))
        larger = dataclasses.replace(usual, size=round(usual.size * WORK ** (1 / usual.order)))
        before = cost(capped, usual)
        try:
            factors = [f"× {new / old:.1f}" for new, old in zip(cost(capped, larger), before, strict=True)]
        except Unmeasurable as failure:
            # Outgrowing the cap is a finding, and should not lose the other rows.
            factors = [table.target(False, "failed", f"{name} within {MEMORY_CAP / 1e9} GB ({failure})"), ""]
        work = (larger.size / usual.size) ** usual.order
        in_c = time_in_c(bench, larger, c) / time_in_c(bench, usual, c)
        table.rows.append([name, f"{usual.size:,}", f"{larger.size:,}", f"× {work:.1f}", *factors, f"× {in_c:.1f}"])
    return table


def cost(bench: Bench, workload: Workload) -> tuple[float, int]:
    """Seconds per iteration, and bytes."""
    seconds = min(workload.time(bench, 1).seconds for _ in range(min(bench.rounds, 3)))
    parameters = workload.prepare(bench) | {"iterations": 2}
    return seconds, peak_memory(bench.command(workload.program, "--threads=1", **parameters))


def time_in_c(bench: Bench, workload: Workload, c: Library) -> float:
    twin, start = workload.peers(c)["C"], np.full(workload.unknowns, workload.start)
    return min(timed(twin, workload.iterations, start) for _ in range(min(bench.rounds, 3)))
