"""Time to a residual of 1e-8 on CUTE's obstacle problem A, on one core: `auto` beside three solvers."""

import time

import clarabel
import numpy as np
import osqp
import scipy.optimize
import scipy.sparse as sp

from harness import Bench, Table, duration, expect
from peers import Vector

SIDE = 200
HIGHEST = 2000.0
# A peer whose residual is above this has not found the answer, and its time does not count.
ACCEPTED = 1e-7


class Obstacle:
    """Minimise v·Kv/2 + q·v above `lowest`."""

    def __init__(self) -> None:
        h, self.n = 1 / (SIDE + 1), SIDE**2
        line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (SIDE, SIDE)).tolil()
        line[0, 0] = line[-1, -1] = 1.5
        s = np.arange(1, SIDE + 1) * h
        self.matrix = sp.kronsum(line, line).tocsc()
        self.lowest = np.outer(np.sin(3.2 * s), np.sin(3.3 * s)).ravel()
        self.q = np.full(self.n, -h * h)

    def energy(self, v: Vector) -> tuple[float, Vector]:
        """The value and the gradient."""
        product = self.matrix @ v
        return v @ product / 2 + self.q @ v, product + self.q

    def residual(self, v: Vector) -> float:
        return float(np.linalg.norm(v - np.maximum(self.lowest, v - self.energy(v)[1])))

    def by_osqp(self) -> Vector:
        solver, bounds = osqp.OSQP(), (sp.eye(self.n, format="csc"), self.lowest, np.full(self.n, HIGHEST))
        solver.setup(
            self.matrix, self.q, *bounds, eps_abs=1e-10, eps_rel=0, max_iter=20000, verbose=False, polishing=True
        )
        return np.array(solver.solve(raise_error=False).x)

    def by_clarabel(self) -> Vector:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-14
        settings.tol_feas = 1e-12
        cone = (-sp.eye(self.n, format="csc"), -self.lowest, [clarabel.NonnegativeConeT(self.n)])
        return np.array(clarabel.DefaultSolver(sp.triu(self.matrix).tocsc(), self.q, *cone, settings).solve().x)

    def by_lbfgsb(self) -> Vector:
        start, bounds = np.maximum(self.lowest, 0), scipy.optimize.Bounds(self.lowest, HIGHEST)
        options = {"ftol": 0, "gtol": 1e-10}
        found = scipy.optimize.minimize(self.energy, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return np.array(found.x)


def measure(bench: Bench) -> Table:
    table, problem = Table(["solver", "time", "residual"]), Obstacle()
    finished = bench.run("obstacle", 1, p=SIDE + 2)
    run, fastest = finished.report()["runs"][0], np.inf
    for name, solve in [("OSQP", problem.by_osqp), ("Clarabel", problem.by_clarabel), ("L-BFGS-B", problem.by_lbfgsb)]:
        began = time.perf_counter()
        v = solve()
        seconds, residual = time.perf_counter() - began, problem.residual(v)
        table.rows.append([name, duration(seconds), f"{residual:.1e}"])
        if residual <= ACCEPTED:
            expect(abs(run["show"]["value"] - problem.energy(v)[0]) < 1e-7, f"monoc and {name} disagree")
            fastest = min(fastest, seconds)
    verdict = table.target(finished.seconds <= fastest, duration(finished.seconds), "time to the answer")
    table.rows.insert(0, ["monoc, whole process", verdict, f"{run['residual']:.1e}"])
    return table
