"""Whole processes, from start to exit, with default options."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path

from harness import CORES, HERE, Bench, Finished, Table, duration, execute, expect

# The firms' total output at the equilibrium of Murphy, Sherali and Soyster's market.
MARKET_TOTAL = 204.2954232583
SWEEP_RUNS = 10_000


def measure(bench: Bench) -> Table:
    table = Table(["job", "time", "target"])

    def add(job: str, seconds: float, target: float, words: str) -> None:
        table.rows.append([job, table.target(seconds <= target, duration(seconds), job), words])

    market = fastest(bench.command("market"), 4 * bench.rounds)
    expect_markets(market, 1)
    add("the five-firm market", market.seconds, 0.01, "10 ms")

    sweep = fastest(bench.command("sweep", runs=SWEEP_RUNS), bench.rounds)
    expect_markets(sweep, SWEEP_RUNS)
    add(f"that market with each of {SWEEP_RUNS:,} step sizes", sweep.seconds, 1, "1 s")

    # Like the script, it prints a table and not the solutions.
    paper = fastest([bench.monoc, "run", bench.folder / "table.mono"], 4 * bench.rounds)
    script = fastest([sys.executable, HERE / "peers" / "table.py"], 2 * bench.rounds)
    for run, size in zip(bench.run("table", 1).report()["runs"], script.output.split(), strict=True):
        expect(math.isclose(run["show"]["size"], float(size), rel_tol=1e-8), "the two tables differ")
    add("a paper's table", paper.seconds, script.seconds / 10, "a tenth of NumPy's")
    table.rows.append(["that table in NumPy", duration(script.seconds), ""])
    return table


def fastest(command: Sequence[str | Path], rounds: int) -> Finished:
    return min((execute(command, CORES) for _ in range(rounds)), key=lambda finished: finished.seconds)


def expect_markets(finished: Finished, count: int) -> None:
    runs = finished.report()["runs"]
    solved = [run for run in runs if run["status"] == "solved" and abs(run["show"]["total"] - MARKET_TOTAL) < 1e-5]
    expect(len(solved) == count, f"{len(solved)} of {count} markets are solved")
