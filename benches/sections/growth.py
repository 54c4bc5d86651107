"""How monoc's time and memory grow when an application's iteration has about ten times the work, on one core."""

import dataclasses

from harness import Bench, Disagreement, Table, Unmeasurable, peak_memory
from peers.native import Library
from sections.iteration import race
from workloads import APPLICATIONS
from workloads.workload import Workload

WORK = 10
# Of address space, which must hold a little more than the 2 GB in use at the peak.
MEMORY_CAP = 2400 * 10**6


def measure(bench: Bench) -> Table:
    table = Table(["workload", "size", "larger size", "work", "time", "peak memory", "time in C"])
    c = Library(bench.folder)
    capped = dataclasses.replace(bench, memory_cap=MEMORY_CAP, rounds=min(bench.rounds, 3))
    for name in [name for name in bench.workloads if name in APPLICATIONS]:
        usual = APPLICATIONS[name]
        # Both sizes take the same number of iterations, so that the ends of a run weigh the same in each.
        usual = dataclasses.replace(usual, iterations=max(10, usual.iterations // 5))
        tiles = round(usual.size * WORK ** (1 / usual.order) / usual.tile)
        larger = dataclasses.replace(usual, size=tiles * usual.tile)
        before = cost(capped, usual, c)
        try:
            factors = [f"× {new / old:.1f}" for new, old in zip(cost(capped, larger, c), before, strict=True)]
        except Disagreement:
            raise
        except Unmeasurable as failure:
            # Outgrowing the cap is a finding, and should not lose the other rows.
            factors = [table.target(False, "failed", f"{name} within {MEMORY_CAP / 1e9} GB ({failure})"), "", ""]
        work = (larger.size / usual.size) ** usual.order
        table.rows.append([name, f"{usual.size:,}", f"{larger.size:,}", f"× {work:.1f}", *factors])
    return table


def cost(bench: Bench, workload: Workload, c: Library) -> tuple[float, int, float]:
    """Seconds per iteration, bytes, and the C twin's seconds per iteration."""
    best, _ = race(bench, workload, {"C": workload.peers(c)["C"]})
    parameters = workload.prepare(bench) | {"iterations": 2}
    return best["monoc"], peak_memory(bench.command(workload.program, "--threads=1", **parameters)), best["C"]
