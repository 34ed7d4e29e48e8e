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
from ..dual_cone import CutMaker
from ..extended_formulation import ExtendedFormulation
from ..safety import safe_rows
from .cone_distance import shortfall
from .constraint_system import ConstraintSystem

_CLOSE_ENOUGH = 1e-4  # η̄ at which separation ends
_VIOLATED = 1e-6
_NEGLIGIBLE_DUAL = 1e-9


class Relaxation:
    def __init__(self, system: ConstraintSystem, engine: ConicEngine, budget: Budget) -> None:
        self._system, self._engine, self._budget = system, engine, budget
        self._formulation = ExtendedFormulation(system.problem, disaggregate=True)
        self._extended = extended = self._formulation.problem
        self._makers = [CutMaker(block) for block in extended.blocks]
        self._lp = load_lp(extended)
        self._height = extended.m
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
        self._places += range(self._height, self._height + len(cuts))
        self._cuts = Rows.stack([self._cuts, cuts])
        self._binding = np.append(self._binding, np.ones(len(cuts), dtype=bool))
        self._add(cuts)

    def add_dual_points(self, weights: Vector) -> None:
        """Add the extreme rays of weights on the cones' entries, cone by cone."""
        least = _NEGLIGIBLE_DUAL * np.abs(weights).max(initial=0.0)
        parts = []
        for k, (cone, Z) in enumerate(self._system.batches(weights)):
            member, rays = cone.split(Z)
            real = np.abs(rays).max(axis=1, initial=0.0) > least
            parts.append(self._makers[k](self._formulation.rays(k, Rays(member[real], rays[real]))))
        self._add(self._safe(parts))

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
        parts = []
        for maker, block in zip(self._makers, self._extended.blocks, strict=True):
            unknown = np.full((len(block), block.cone.dim), np.inf)
            parts.append(maker(block.cone.initial(-unknown, unknown)))
        self._add(self._safe(parts))
        self.catch_up()

    def refine(self, passes: int) -> None:
        """Solve, and separate the vertex from the cones until it is close to them (Lodi 7.2)."""
        self._solve()
        for _ in range(passes):
            if self._vertex is None or not self.separate():
                return
            self._solve()

    def separate(self) -> bool:
        """Cut the vertex off from the cones that it is not close to. Says whether any was."""
        x, parts = self._vertex, []
        assert x is not None
        for maker, block in zip(self._makers, self._extended.blocks, strict=True):
            S = block.entries(x)
            far = np.flatnonzero(shortfall(block.cone, S) > _CLOSE_ENOUGH)
            member, Z = block.cone.take(far).separate(S[far])
            parts.append(maker(Rays(far[member], Z)))
        rows = self._safe(parts)
        rows = rows.keep(rows.violation(x) > _VIOLATED)
        self._add(rows)
        return len(rows) > 0

    def _safe(self, parts: list[Rows]) -> Rows:
        return safe_rows(Rows.stack(parts), self._extended.lb, self._extended.ub)

    def _add(self, rows: Rows) -> None:
        self._lp.add_rows(rows.matrix(self._extended.n), rows.lo)
        self._height += len(rows)

    def _solve(self) -> None:
        value, self._vertex = self._lp.solve(self._budget)
        if self._vertex is not None:
            self.bound = value
            self._binding = self._lp.row_duals()[self._places] != 0
