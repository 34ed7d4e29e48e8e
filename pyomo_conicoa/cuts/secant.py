"""Secant cuts for a convex function of one integer.

Where all entries of a cone but one depend on a single integer y, the cone says
``L(y) ≤ s ≤ U(y)`` of that entry, with L convex and U concave. The line through the values at two
neighbouring integers holds at every integer, and these lines are the convex hull.
"""

from __future__ import annotations

import numpy as np

from ..cones import Rays
from ..cones.tangent_grid import points_for
from ..core.problem import Block
from ..numerics.arrays import Indices, Vector
from ..numerics.rows import NO_ROWS, Rows
from ..propagation.activity import EPSILON
from .dual_cone import CutMaker
from .extended_formulation import ExtendedFormulation
from .separator import Separator

_INITIAL_SECANTS = 12
_WIDEST_RANGE = 1e4
_NEAR = 1e-9


class Secants(Separator):
    name = "secant cuts"

    def __init__(self, formulation: ExtendedFormulation, lb: Vector, ub: Vector) -> None:
        super().__init__(formulation, lb, ub)
        p = formulation.problem
        self._families: list[_Family] = []
        for k, block in enumerate(p.blocks):
            if block.cone.dim <= 3 and p.integer[block.G.indices].any():
                members, free, column = block.functions_of_an_integer(p.integer)
                if len(members):
                    family = _Family(block.take(members), free, column, lb[column], ub[column])
                    self._families.append(family)
                    self.replaced[k] = members[family.is_tame()]

    @property
    def applies(self) -> bool:
        return bool(self._families)

    def initial(self) -> Rows:
        return Rows.stack(family.initial() for family in self._families)

    def separate(self, x: Vector) -> Rows:
        return Rows.stack(family.separate(x) for family in self._families)


class _Family:
    def __init__(
        self, block: Block, free: Indices, column: Indices, lb: Vector, ub: Vector
    ) -> None:
        self._block, self._free, self._column, self._lb, self._ub = block, free, column, lb, ub
        dim = block.cone.dim
        self._H = block.h.reshape(-1, dim)
        self._is_free = np.arange(dim) == free[:, None]
        self._slopes = np.where(self._is_free, 0.0, block.G.sum(axis=1).reshape(-1, dim))
        self._make = CutMaker(block)
        self._is_complete = bool((ub - lb <= _INITIAL_SECANTS).all())  # `initial` has them all
        self._has_begun = False

    def _limits(self, member: Indices, y: Vector) -> tuple[Vector, Vector]:
        """L(y) and U(y); NaN where the cone does not pin them down."""
        cone, is_free = self._block.cone.take(member), self._is_free[member]
        S = self._H[member] + self._slopes[member] * y[:, None]
        lo, hi = cone.tighten(np.where(is_free, -np.inf, S), np.where(is_free, np.inf, S))
        lo, hi = np.where(is_free, lo, S), np.where(is_free, hi, S)
        exact = cone.covers(lo, hi)
        return np.where(exact, lo[is_free], np.nan), np.where(exact, hi[is_free], np.nan)

    def is_tame(self) -> np.ndarray:
        """Members whose function is finite, and of moderate size, over the integer's range."""
        member = np.arange(len(self._free))
        bounded = (self._ub - self._lb <= _WIDEST_RANGE) & (self._lb < self._ub)
        ends = [self._limits(member, np.where(bounded, y, 0.0)) for y in (self._lb, self._ub)]
        limits = np.abs(ends).reshape(4, -1)
        return (
            bounded & ((limits < 1e6) | (limits == np.inf)).all(axis=0) & (limits < 1e6).any(axis=0)
        )

    def _through(self, member: Indices, y: Vector) -> Rows:
        """The secants between y and y + 1."""
        parts = []
        limits = zip((1.0, -1.0), self._limits(member, y), self._limits(member, y + 1), strict=True)
        for sign, here, there in limits:
            finite = np.isfinite(here) & np.isfinite(there)
            chosen, slope = member[finite], sign * (there[finite] - here[finite])
            # sign * s - slope * (y' - y) ≥ sign * here
            entry = self._make(Rays(chosen, sign * self._is_free[chosen]))
            lo = entry.lo + sign * here[finite] - slope * y[finite]
            # The subtractions lose the last digit of the larger value, which may be a big-M.
            size = np.abs(here[finite]) + np.abs(slope) * (1 + np.abs(y[finite]))
            lo -= 2 * EPSILON * (size + np.abs(entry.lo)) * (lo != 0)
            row = np.append(entry.row, np.arange(len(chosen)))
            columns = np.append(entry.columns, self._column[chosen])
            parts.append(Rows.merged(row, columns, np.append(entry.values, -slope), lo))
        return Rows.stack(parts)

    def initial(self) -> Rows:
        self._has_begun, reach = True, _INITIAL_SECANTS / 2
        low = np.where(
            self._lb > -_WIDEST_RANGE, self._lb, np.minimum(self._ub - 2 * reach, -reach)
        )
        high = np.where(self._ub < _WIDEST_RANGE, self._ub, np.maximum(low + 2 * reach, reach))
        count = _INITIAL_SECANTS if self._is_complete else points_for(len(low))
        Y = np.rint(np.linspace(low, np.maximum(high - 1, low), count, axis=1))
        fresh = np.diff(Y, axis=1, prepend=-np.inf) > 0
        return self._through(np.nonzero(fresh)[0], Y[fresh])

    def separate(self, x: Vector) -> Rows:
        if self._is_complete and self._has_begun:
            return NO_ROWS
        y = np.clip(np.floor(x[self._column] + _NEAR), self._lb, self._ub - 1)
        return self._through(np.arange(len(y)), y)
