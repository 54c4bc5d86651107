"""Time, memory and compile time as the number of unknowns grows."""

import dataclasses

from harness import Bench, Table, duration, peak_memory
from peers import timed
from peers.native import Library
from workloads import WORKLOADS

SIZES = [10**6, 10**7]
ITERATIONS = 40


def measure(bench: Bench) -> Table:
    table = Table(["workload", "unknowns", "time per unknown", "in C", "peak memory", "per unknown", "compiling"])
    c, rounds = Library(bench.folder), range(min(bench.rounds, 3))
    for program in ["pointwise", "banach"]:
        for n in SIZES:
            reports = [bench.run(program, 1, n=n, iterations=ITERATIONS).report() for _ in rounds]
            seconds = min(report["runs"][0]["seconds"] for report in reports)
            compiling = min(report["compile_seconds"] for report in reports)
            workload = dataclasses.replace(WORKLOADS[program], size=n)
            twin = workload.peers(c)["C"]
            in_c = min(timed(twin, ITERATIONS, workload.starting_point()) for _ in rounds)
            memory = peak_memory(bench.command(program, "--threads=1", n=n, iterations=2))
            time_cells = [duration(seconds / ITERATIONS / n), duration(in_c / n)]
            memory_cells = [f"{memory / 1e6:.0f} MB", f"{memory / n:.0f} B"]
            table.rows.append([program, f"{n:,}", *time_cells, *memory_cells, duration(compiling)])
    return table
