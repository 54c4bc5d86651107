"""Time, memory and compile time as the number of unknowns grows."""

import sys

from harness import ONE_CORE, Bench, Table, duration, execute

SIZES = [10**6, 10**7]
ITERATIONS = 20
# A child's peak includes its parent's memory, so the parent is a bare interpreter and not this process.
PEAK_KIB = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measure(bench: Bench) -> Table:
    table = Table(["workload", "unknowns", "iteration", "per unknown", "peak memory", "per unknown", "compiling"])
    for program in ["pointwise", "banach"]:
        for n in SIZES:
            reports = [bench.run(program, 1, n=n, iterations=ITERATIONS).report() for _ in range(min(bench.rounds, 3))]
            seconds = min(report["runs"][0]["seconds"] for report in reports) / ITERATIONS
            compiling = min(report["compile_seconds"] for report in reports)
            command = bench.command(program, "--threads=1", n=n, iterations=2)
            memory = 1024 * int(execute([sys.executable, "-c", PEAK_KIB, *command], ONE_CORE).output)
            time_cells = [duration(seconds), duration(seconds / n)]
            memory_cells = [f"{memory / 1e6:.0f} MB", f"{memory / n:.0f} B"]
            table.rows.append([program, f"{n:,}", *time_cells, *memory_cells, duration(compiling)])
    return table
