"""One iteration with each choice of `--simd` that this CPU has."""

from pathlib import Path

from harness import Bench, Table, duration
from workloads import WORKLOADS

NEEDS = {"avx512": {"avx512f", "avx512dq"}, "avx2": {"avx2", "fma"}, "portable": set()}
LOOP_BOUND = ["pointwise", "pointwise_2m", "stencil", "search"]


def measure(bench: Bench) -> Table:
    features = set(Path("/proc/cpuinfo").read_text().split())
    widths = [width for width, needs in NEEDS.items() if needs <= features]
    table = Table(["workload", *(f"`{width}`" for width in widths)])
    for name in [name for name in bench.workloads if name in LOOP_BOUND]:
        times = [
            min(WORKLOADS[name].time(bench, 1, f"--simd={width}").seconds for _ in range(bench.rounds))
            for width in widths
        ]
        table.rows.append([name, *map(duration, times)])
    return table
