"""One iteration on two threads against one. The results must be equal to the last bit."""

from statistics import median

from harness import Bench, Table, duration, expect
from workloads import WORKLOADS

TARGETS = {"dense": 1.6, "banach": 1.6, "pointwise_2m": 1.3, "picture": 1.5, "matrices": 1.5, "pairs": 1.5}
# Elsewhere two threads must only be no slower, up to the noise between rounds.
NO_SLOWER = 0.95


def measure(bench: Bench) -> Table:
    table = Table(["workload", "one thread", "two threads", "speed-up", "target"])
    for name in bench.workloads:
        rounds = [[WORKLOADS[name].time(bench, threads) for threads in (1, 2)] for _ in range(bench.rounds)]
        expect(len({run.norm for pair in rounds for run in pair}) == 1, f"{name} depends on the number of threads")
        # A best time rewards one quiet moment, which two cores get less often than one.
        one, two = (median(pair[column].seconds for pair in rounds) for column in (0, 1))
        verdict = table.target(one / two >= TARGETS.get(name, NO_SLOWER), f"{one / two:.2f}", f"{name}, speed-up")
        table.rows.append([name, duration(one), duration(two), verdict, str(TARGETS.get(name, "no slower"))])
    return table
