"""The continuous problem under given column bounds, as a program for a conic engine."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..cones import Rays
from ..engines.conic import ConicProgram
from ..numerics.arrays import Vector
from ..numerics.sparse import runs
from ..propagation.redundancy import Simplified


class ReducedProgram:
    """What is left of a problem once `simple` has removed all that its bounds settle."""

    def __init__(self, simple: Simplified) -> None:
        e, p = simple.entries, simple.entries.problem
        lo, hi, lb, ub = simple.lo, simple.hi, simple.lb, simple.ub
        self._entries = e
        equal = lo == hi
        groups = equal, ~equal & (lo > -np.inf), ~equal & (hi < np.inf), ~simple.linear
        self._groups = equalities, above, below, conic = [np.flatnonzero(g) for g in groups]
        self._members = [np.flatnonzero(~linear[:, 0]) for _, (linear,) in e.batches(simple.linear)]

        # A column that no row sees goes to its best bound, if it has one.
        seen = np.zeros(p.n, dtype=bool)
        seen[e.column[np.logical_or.reduce(groups)[e.row]]] = True
        best = np.where(p.c > 0, lb, np.where(p.c < 0, ub, np.clip(0.0, lb, ub)))
        free = (lb < ub) & (seen | np.isinf(best))
        self.columns = np.flatnonzero(free)
        self._fixed = np.where(free, 0.0, best)
        self.lb, self.ub = lb, ub
        self.constant = float(p.c @ self._fixed)
        self._has_lb = np.flatnonzero(np.isfinite(lb[free]))
        self._has_ub = np.flatnonzero(np.isfinite(ub[free]))

        value = e.M @ self._fixed + e.h
        self.h = np.concatenate(
            [
                value[equalities] - lo[equalities],
                value[above] - lo[above],
                hi[below] - value[below],
                -lb[free][self._has_lb],
                ub[free][self._has_ub],
                value[conic],
            ]
        )

    @property
    def shape(self) -> tuple[bytes, ...]:
        """Equal for restrictions that differ in `h` alone."""
        parts = *self._groups, self.columns, self._has_lb, self._has_ub
        return tuple(part.tobytes() for part in parts)

    @cached_property
    def program(self) -> ConicProgram:
        e, p = self._entries, self._entries.problem
        equalities, above, below, conic = self._groups
        rows = np.concatenate(self._groups)
        first_bound, bounds = len(rows) - len(conic), len(self._has_lb) + len(self._has_ub)
        place = np.arange(len(rows))
        sign = np.where((place >= first_bound - len(below)) & (place < first_bound), -1.0, 1.0)
        place[first_bound:] += bounds
        position = np.full(p.n, -1)
        position[self.columns] = np.arange(len(self.columns))

        lengths = np.diff(e.M.indptr)[rows]
        source = runs(e.M.indptr[rows], lengths)
        column = position[e.column[source]]
        free = column >= 0
        values = (np.repeat(sign, lengths) * e.a[source])[free]
        values = np.concatenate([values, np.ones(len(self._has_lb)), -np.ones(len(self._has_ub))])
        i = np.concatenate([np.repeat(place, lengths)[free], first_bound + np.arange(bounds)])
        j = np.concatenate([column[free], self._has_lb, self._has_ub])
        cones = zip(p.blocks, self._members, strict=True)
        return ConicProgram(
            p.c[self.columns],
            sp.csc_array((values, (i, j)), shape=(len(self.h), len(self.columns))),
            self.h,
            len(equalities),
            len(above) + len(below) + bounds,
            tuple(
                (block.cone.take(members), len(members)) for block, members in cones if len(members)
            ),
        )

    def point(self, x: Vector) -> Vector:
        """A point of the program, in all the columns and within their bounds."""
        full = self._fixed.copy()
        full[self.columns] = x
        return np.clip(full, self.lb, self.ub)

    def duals(self, z: Vector) -> list[Rays]:
        """The share of `z` of each block."""
        shares = (Z for _, Z in self.program.batches(z))
        return [
            Rays(members, next(shares) if len(members) else np.zeros((0, block.cone.dim)))
            for block, members in zip(self._entries.problem.blocks, self._members, strict=True)
        ]
