"""The linear outer approximation whose vertices are separated, and whose value is the bound."""

from __future__ import annotations

import math

import numpy as np

from ...cones import Rays
from ...core.budget import Budget
from ...engines.conic import ConicEngine, ConicProgram
from ...engines.registry import load_lp
from ...numerics.arrays import Mask, Vector
from ...numerics.rows import NO_ROWS, Rows
from ...options import Options
from ..cutting_loop import cutting_loop
from ..outer_approximation import OuterApproximation
from .cone_distance import shortfall
from .constraint_system import ConstraintSystem

_CLOSE_ENOUGH = 1e-4  # η̄ at which separation ends
_VIOLATED = 1e-6
_NEGLIGIBLE_DUAL = 1e-9


class Relaxation:
    def __init__(self, system: ConstraintSystem, engine: ConicEngine, budget: Budget) -> None:
        self._system, self._engine, self._budget = system, engine, budget
        # The cones' own cuts alone, so that the bound shows what the split cuts add to them.
        self._approximation = OuterApproximation(system.problem, Options(presolve=False))
        self._lp = load_lp(self._approximation.extended)
        self._places: list[int] = []  # of the split cuts among the LP's rows
        self._vertex: Vector | None = None
        self._cuts = NO_ROWS
        self._binding: Mask = np.zeros(0, dtype=bool)
        self.bound = -math.inf

    @property
    def point(self) -> Vector | None:
        """The last vertex; None if the LP has none."""
        return None if self._vertex is None else self._vertex[: self._system.problem.n]

    @property
    def cuts(self) -> Rows:
        """The split cuts that the bound rests on, and those that the LP has yet to judge."""
        return self._cuts.keep(self._binding)

    def tightened(self) -> ConstraintSystem:
        """The system with the split cuts that are tight at the vertex, for cuts of higher rank."""
        assert self._vertex is not None
        tight = self._cuts.violation(self._vertex) > -_VIOLATED
        return self._system.with_cuts(self._cuts.keep(tight))

    def add_split_cuts(self, cuts: Rows) -> None:
        self._places += range(self._lp.height, self._lp.height + len(cuts))
        self._cuts = Rows.stack([self._cuts, cuts])
        self._binding = np.append(self._binding, np.ones(len(cuts), dtype=bool))
        self._add(cuts)

    def add_dual_points(self, weights: Vector) -> None:
        """Add the extreme rays of weights on the cones' entries, cone by cone."""
        least = _NEGLIGIBLE_DUAL * np.abs(weights).max(initial=0.0)
        chosen = []
        for cone, Z in self._system.batches(weights):
            member, rays = cone.split(Z)
            real = np.abs(rays).max(axis=1, initial=0.0) > least
            chosen.append(Rays(member[real], rays[real]))
        self._add(self._approximation.rows_of(chosen))

    def catch_up(self) -> None:
        """Reach the value of the conic relaxation with the cuts so far, by its certificate."""
        p = self._system.given
        if p.blocks:
            program = ConicProgram.relaxing(p.with_rows(self._cuts.matrix(p.n), self._cuts.lo))
            z = self._engine.load(program).solve(self._budget).z
            self.add_dual_points(z[program.linear :])
        self._solve()

    def start(self) -> None:
        """Load the cones' initial cuts and those of the continuous relaxation."""
        self._add(self._approximation.initial(within_bounds=False))
        self.catch_up()

    def refine(self, passes: int) -> None:
        """Solve, and separate the vertex from the cones until it is close to them (Lodi 7.2)."""
        vertices = cutting_loop(self._lp, self._accept_and_cut, passes, self._budget)
        if vertices[-1].x is None:
            self._vertex = None
        elif len(vertices) == passes:
            self._solve()  # with the last round's cuts

    def separate(self) -> bool:
        """Cut the vertex off from the cones that it is not close to. Says whether any was."""
        assert self._vertex is not None
        rows = self._tangents(self._vertex)
        self._add(rows)
        return len(rows) > 0

    def _tangents(self, x: Vector) -> Rows:
        rows = self._approximation.tangents(x, lambda cone, S: shortfall(cone, S) > _CLOSE_ENOUGH)
        return rows.keep(rows.violation(x) > _VIOLATED)

    def _accept_and_cut(self, value: float, x: Vector) -> Rows:
        self._accept(value, x)
        return self._tangents(x)

    def _add(self, rows: Rows) -> None:
        self._lp.add_rows(rows.matrix(self._approximation.extended.n), rows.lo)

    def _solve(self) -> None:
        self._accept(*self._lp.solve(self._budget))

    def _accept(self, value: float, x: Vector | None) -> None:
        self._vertex = x
        if x is not None:
            self.bound = value
            self._binding = self._lp.row_duals()[self._places] != 0
