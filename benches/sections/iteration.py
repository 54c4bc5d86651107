"""One iteration in monoc and in its peers, on one core, with compile time kept apart."""

import math

import numpy as np

from harness import Bench, Disagreement, Table, duration, expect
from peers import aligned, timed
from peers.native import Library
from workloads import WORKLOADS
from workloads.workload import Twins, Workload

CONTESTANTS = ["monoc", "C", "Numba", "JAX", "NumPy"]
TARGET = 1.1
COMPILE_TARGET = 0.1
# A slow peer takes only as many iterations as fit in this time.
PEER_SECONDS = 0.2


def measure(bench: Bench) -> Table:
    table = Table(["workload", "unknowns", *CONTESTANTS, "monoc / fastest peer", "compiling"])
    c = Library(bench.folder)
    for name in bench.workloads:
        workload = WORKLOADS[name]
        best, compiling = race(bench, workload, workload.peers(c))
        times = [duration(best[who]) if who in best else "" for who in CONTESTANTS]
        ratio = best.pop("monoc") / min(best.values())
        verdict = table.target(ratio <= TARGET, f"{ratio:.2f}", f"{name}, monoc / fastest peer")
        compiled = table.target(compiling <= COMPILE_TARGET, duration(compiling), f"{name}, compiling")
        table.rows.append([name, f"{workload.unknowns:,}", *times, verdict, compiled])
    return table


def race(bench: Bench, workload: Workload, peers: Twins) -> tuple[dict[str, float], float]:
    """The best seconds per iteration of each contestant over interleaved rounds, and monoc's best compile time."""
    start = workload.starting_point()
    # These first calls also compile the peers.
    moves = {who: run(10, aligned(start)) - start for who, run in peers.items()}
    for who, move in moves.items():
        expect(
            np.linalg.norm(move - moves["C"]) <= 1e-7 * np.linalg.norm(move),
            f"{workload.program}: {who} and C disagree",
        )
    expected = workload.norm(peers["C"](workload.iterations, aligned(start)))

    best, compiling = dict.fromkeys(["monoc", *peers], math.inf), math.inf
    for _ in range(bench.rounds):
        for who, run in peers.items():
            count = workload.iterations
            if who in ("JAX", "NumPy"):
                count = min(count, max(10, int(PEER_SECONDS / best[who])))
            best[who] = min(best[who], timed(run, count, start))
        seconds, norm, compiled = workload.time(bench, 1)
        if not math.isclose(norm, expected, rel_tol=1e-9):
            raise Disagreement(f"{workload.program}: monoc gives {norm}, C {expected}")
        best["monoc"], compiling = min(best["monoc"], seconds), min(compiling, compiled)
    return best, compiling
