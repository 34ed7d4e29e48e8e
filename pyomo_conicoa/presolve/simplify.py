"""What bounds alone settle: fixed columns, idle rows, and cones that are really linear.

Presolve runs this on the whole problem, and each subproblem runs it with its integers fixed.
It changes no solution: every row that it drops is implied by the bounds that it returns.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Mask, Vector
from ..errors import ProvedInfeasible
from .propagation import TOLERANCE, Entries, crossed, settled

_MOST_ROUNDS = 10
_CONSTANT_CONE_TOLERANCE = 1e-8


class Simplified:
    """Column bounds, and sides `lo`, `hi` for the rows of `entries` that are `linear`.

    The other rows are the entries of the cones that remain.
    """

    def __init__(self, entries: Entries, lb: Vector, ub: Vector) -> None:
        self.entries, self.lb, self.ub = entries, lb, ub
        self.lo, self.hi = entries.sides()
        self.linear: Mask = np.arange(entries.count) < entries.problem.m

    def run(self) -> Simplified:
        """Raises ProvedInfeasible, and then `linear` shows which cones took part."""
        entries = self.entries
        self.lb, self.ub = settled(self.lb, self.ub, entries.problem.integer)
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            self.ub = np.where(entries.pinned(self.lb, self.ub), self.lb, self.ub)
            least, greatest = entries.ranges(self.lb, self.ub)
            self._linearise(least, greatest)
            if crossed(least, self.hi).any() or crossed(self.lo, greatest).any():
                raise ProvedInfeasible
            constant = least == greatest
            self.lo[constant | (least >= self.lo - _slack(self.lo))] = -np.inf
            self.hi[constant | (greatest <= self.hi + _slack(self.hi))] = np.inf
            if not rounds_left or not self._bound_columns(least, greatest):
                break
        return self

    def _linearise(self, least: Vector, greatest: Vector) -> None:
        """Replace a cone by bounds on its entries, where the box that they leave lies in it."""
        views = self.entries.batches(self.lo, self.hi, least, greatest, self.linear)
        for block, (lo, hi, low, high, linear) in views:
            constant = low == high
            members = np.flatnonzero(~linear[:, 0] & constant.any(axis=1))
            if not len(members):
                continue
            cone, low, high = block.cone.take(members), low[members], high[members]
            tight_lo, tight_hi = cone.tighten(low, high)
            broken = (crossed(tight_lo, tight_hi) & (cone.recession != 0)).any(axis=1)
            rigid = constant[members].all(axis=1)
            if rigid.any():
                S, fixed = low[rigid], cone.take(np.flatnonzero(rigid))
                allowed = _CONSTANT_CONE_TOLERANCE * np.maximum(1.0, fixed.magnitude(S))
                broken[rigid] = fixed.violation(S) > allowed
            if broken.any():
                linear[members[broken]] = True
                raise ProvedInfeasible
            tight_lo, tight_hi = np.minimum(tight_lo, high), np.maximum(tight_hi, low)
            done = rigid | cone.covers(tight_lo, tight_hi)
            linear[members[done]] = True
            lo[members[done]], hi[members[done]] = tight_lo[done], tight_hi[done]

    def _bound_columns(self, least: Vector, greatest: Vector) -> bool:
        """Turn rows with one free column into bounds, and fix the columns of tight rows."""
        e, lb, ub = self.entries, self.lb.copy(), self.ub.copy()
        free = (lb < ub)[e.column]
        alive = (self.lo > -np.inf) | (self.hi < np.inf)
        single = np.flatnonzero(free & (alive & (e.sums(free) == 1))[e.row])
        at_least = np.isfinite(least) & (least >= self.hi - 1e-3 * _slack(self.hi))
        at_greatest = np.isfinite(greatest) & (greatest <= self.lo + 1e-3 * _slack(self.lo))
        forced = np.flatnonzero(free & (at_least | at_greatest)[e.row])
        if not len(single) and not len(forced):
            return False

        row, j, a = e.row[single], e.column[single], e.a[single]
        rest = (e.sums(e.a * np.where(free, 0.0, lb[e.column])) + e.h)[row]
        ends = (self.lo[row] - rest) / a, (self.hi[row] - rest) / a
        np.maximum.at(lb, j, np.minimum(np.minimum(*ends), self.ub[j]))
        np.minimum.at(ub, j, np.maximum(np.maximum(*ends), self.lb[j]))
        j, lowest = e.column[forced], at_least[e.row[forced]] == (e.a[forced] > 0)
        lb[j] = ub[j] = np.where(lowest, self.lb[j], self.ub[j])
        # Rows that disagree leave the column at one's bound; the next round judges the other.
        self.lb, self.ub = settled(np.minimum(lb, ub), ub, e.problem.integer)
        return True


def _slack(sides: Vector) -> Vector:
    return 1e-2 * TOLERANCE * np.clip(np.abs(sides), 1.0, 1e15)
