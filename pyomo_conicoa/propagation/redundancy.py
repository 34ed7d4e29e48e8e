"""What bounds alone settle: fixed columns, idle rows, and cones that are really linear.

Presolve runs this on the whole problem, and each subproblem runs it with its integers fixed.
It changes no solution: every row that it drops is implied by the bounds that it returns.
"""

from __future__ import annotations

import numpy as np

from ..cones import Cone
from ..errors import ProvedInfeasible
from ..numerics.arrays import Mask, Matrix, Vector
from .activity import EPSILON, NOISE, PRECISION, ROUNDING, Activity, meet
from .bounds import crossed, settled
from .stacked import StackedRows

_MOST_ROUNDS = 10


class Simplified:
    """Column bounds, and sides `lo`, `hi` for the rows of `entries` that are `linear`.

    The other rows are the entries of the cones that remain.
    """

    def __init__(self, entries: StackedRows, lb: Vector, ub: Vector) -> None:
        self.entries, self.lb, self.ub = entries, lb, ub
        self.lo, self.hi = entries.sides()
        self.linear: Mask = np.arange(entries.count) < entries.problem.m
        # How far the last digit of a big-M may have moved the bounds that its row gave.
        self._doubt = np.zeros(len(lb))

    @np.errstate(all="ignore")
    def run(self) -> Simplified:
        """Raises ProvedInfeasible, and then `linear` shows which cones took part."""
        entries = self.entries
        self.lb, self.ub = settled(self.lb, self.ub, entries.problem.integer)
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            self.ub = np.where(meet(self.lb, self.ub), self.lb, self.ub)
            plus, minus = entries.activities(self.lb, self.ub)
            free = (self.lb < self.ub)[entries.column]
            count = entries.sums(free)
            self._linearise(plus, minus, count == 0)
            over, under = self._excess(plus, self.hi), self._excess(minus, -self.lo)
            self.lo[(count == 0) | _holds(plus, self.lo)] = -np.inf
            self.hi[(count == 0) | _holds(minus, -self.hi)] = np.inf
            if not rounds_left or not self._bound_columns(free, count, over >= 0, under >= 0):
                break
        return self

    def _tolerance(self, activity: Activity, side: Vector) -> Vector:
        e = self.entries
        return activity.tolerance(side) + e.sums(np.abs(e.a) * self._doubt[e.column])

    def _excess(self, activity: Activity, side: Vector) -> Vector:
        excess = activity.above(side)
        if (excess > NOISE).any() and (excess > self._tolerance(activity, side)).any():
            raise ProvedInfeasible
        return excess

    def _linearise(self, plus: Activity, minus: Activity, is_constant: Mask) -> None:
        """Replace a cone by bounds on its entries, where the box that they leave lies in it."""
        if not (is_constant & ~self.linear).any():
            return
        ranges = plus.above(), 0.0 - minus.above()
        index = np.arange(self.entries.count)
        views = self.entries.batches(self.lo, self.hi, *ranges, is_constant, self.linear, index)
        for block, (lo, hi, low, high, constant, linear, rows) in views:
            members = np.flatnonzero(~linear[:, 0] & constant.any(axis=1))
            if not len(members):
                continue
            cone, low, high = block.cone.take(members), low[members], high[members]
            tight_lo, tight_hi = cone.tighten(low, high)
            rigid = constant[members].all(axis=1)
            k = np.flatnonzero(rigid | (tight_lo > tight_hi).any(axis=1))
            if len(k):
                at, none = rows[members[k]], np.zeros(len(index))
                below, above = (self._tolerance(side, none)[at] for side in (plus, minus))
                broken = members[k[_misses(cone.take(k), low[k], high[k], below, above)]]
                if len(broken):
                    linear[broken] = True
                    raise ProvedInfeasible
            tight_lo, tight_hi = np.minimum(tight_lo, high), np.maximum(tight_hi, low)
            done = rigid | cone.covers(tight_lo, tight_hi)
            linear[members[done]] = True
            lo[members[done]] = np.where(tight_lo > low, tight_lo, -np.inf)[done]
            hi[members[done]] = np.where(tight_hi < high, tight_hi, np.inf)[done]

    def _bound_columns(self, free: Mask, count: Vector, at_least: Mask, at_greatest: Mask) -> bool:
        """Turn rows with one free column into bounds, and fix the columns of tight rows."""
        e, lb, ub = self.entries, self.lb.copy(), self.ub.copy()
        integer = e.problem.integer
        alive = (self.lo > -np.inf) | (self.hi < np.inf)
        single = np.flatnonzero(free & (alive & (count == 1))[e.row])
        forced = np.flatnonzero(free & (at_least | at_greatest)[e.row])
        if not len(single) and not len(forced):
            return False

        row, j, a = e.row[single], e.column[single], e.a[single]
        rest = Activity(e.row, e.a, np.where(free, 0.0, lb[e.column]), integer[e.column], e.h)
        ends = 0.0 - rest.above(self.lo)[row] / a, 0.0 - rest.above(self.hi)[row] / a
        doubt = 2 * EPSILON * (rest.size + np.abs(e.h))[row] / np.abs(a)
        np.maximum.at(self._doubt, j, np.where(integer[j], 0.0, doubt))
        allowance = np.where(integer[j], doubt + np.minimum(NOISE / np.abs(a), 1e-3), 0.0)
        np.maximum.at(lb, j, np.minimum(np.minimum(*ends) - allowance, self.ub[j]))
        np.minimum.at(ub, j, np.maximum(np.maximum(*ends) + allowance, self.lb[j]))
        j, lowest = e.column[forced], at_least[e.row[forced]] == (e.a[forced] > 0)
        lb[j] = ub[j] = np.where(lowest, self.lb[j], self.ub[j])
        # Rows that disagree leave the column at one's bound; the next round judges the other.
        lb, ub = settled(np.minimum(lb, ub), ub, integer)
        moved = not (np.array_equal(lb, self.lb) and np.array_equal(ub, self.ub))
        self.lb, self.ub = lb, ub
        return moved


def _holds(activity: Activity, side: Vector) -> Mask:
    """Whether the least value reaches `side`, but for the rounding of the terms."""
    return activity.above(side) >= -ROUNDING * activity.rounded


def _misses(cone: Cone, lo: Matrix, hi: Matrix, below: Matrix, above: Matrix) -> Mask:
    """Whether the cone misses the box, even if that grows by these amounts. Zero is exact."""
    signed = cone.recession != 0
    low, high = cone.tighten(lo - below * (lo != 0), hi + above * (hi != 0))
    missed = (crossed(low, high) & signed).any(axis=1)
    k = np.flatnonzero((lo == hi).all(axis=1))
    if len(k):
        S, fixed = lo[k], cone.take(k)
        missed[k] |= fixed.violation(S) > below[k].sum(axis=1) + PRECISION * fixed.magnitude(S)
    return missed
