"""The value at which a side or a cone's entry is sure to hold, and the bounds that follow.

A column that costs something, or nothing, need never rise beyond the point where everything that
pushes it up holds whatever the other columns do. This bounds the epigraph of a convex function by
the function's greatest value, which no propagation can.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..cones import Cone, Semidefinite
from ..numerics.arrays import Mask, Matrix, Vector
from ..numerics.sparse import row_of_each
from ..propagation.activity import Activity
from ..propagation.stacked import StackedRows

_ROUNDS = 4
_MARGIN = 1e-12


class Requirements:
    """Forms ``S x + constant`` that do no harm by rising, and hold in the box from `need` up.

    Each is `sign` times the row or entry `place` of the entries, less its side. The diagonal of a
    matrix is `joint`: its cone holds once all of it dominates the rest (Gershgorin).
    """

    def __init__(self, e: StackedRows, lb: Vector, ub: Vector) -> None:
        p = e.problem
        rise, joint, first = np.zeros(e.count), np.zeros(e.count, dtype=bool), np.arange(e.count)
        for block, (direction, in_matrix, member) in e.batches(rise, joint, first):
            direction[:], member[:] = block.cone.recession, member[:, :1]
            in_matrix[:] = isinstance(block.cone, Semidefinite)
        lo, hi = e.sides()
        rising, falling = np.isfinite(lo) | (rise > 0), np.isfinite(hi) | (rise < 0)
        self.place = np.append(np.flatnonzero(rising), np.flatnonzero(falling))
        self.sign = np.repeat([1.0, -1.0], [rising.sum(), falling.sum()])
        self.S = sp.csr_array(sp.diags_array(self.sign) @ e.M[self.place])
        side = np.append(lo[rising], hi[falling])
        self.constant = self.sign * np.where(self.place < p.m, -side, e.h[self.place])
        self._member, self._joint = first[self.place], joint[self.place]
        self.is_rigid: Mask = np.zeros(p.n, dtype=bool)  # in an entry that no form speaks for alone
        self.is_rigid[e.column[(joint | (rise == 0) & (np.arange(e.count) >= p.m))[e.row]]] = True
        self._entries = e
        self.update(lb, ub)

    def update(self, lb: Vector, ub: Vector) -> None:
        e, need = self._entries, np.zeros(self._entries.count)
        for block, (enough, lo, hi) in e.batches(need, *e.outer_ranges(lb, ub)):
            for k in np.flatnonzero(block.cone.recession):
                enough[:, k] = _enough(block.cone, lo, hi, int(k))
        self.need: Vector = need[self.place]

    def one_for_each_cone(self, forms: Mask) -> Mask:
        """What an entry needs rests on the others staying as they are; a diagonal goes together."""
        in_cone = self.place >= self._entries.problem.m
        members, first = np.unique(self._member[forms & in_cone], return_index=True)
        chosen = forms & ~in_cone | self._joint & np.isin(self._member, members)
        chosen[np.flatnonzero(forms & in_cone)[first]] = True
        return chosen

    def releasing(self, terms: Mask, is_short: Mask) -> Mask:
        """Of terms that can each make their form hold, those that make its whole cone hold."""
        form, count = row_of_each(self.S), self._entries.count
        at = np.flatnonzero(terms & self._joint[form])
        member = self._member[form[at]]
        keys = 2 * (member * self.S.shape[1] + self.S.indices[at]) + (self.S.data[at] > 0)
        kind = np.unique(keys, return_inverse=True)[1]
        helped = np.bincount(kind, is_short[form[at]])[kind]
        terms = terms.copy()
        terms[at] = helped == np.bincount(self._member, is_short, count)[member]
        return terms


def _enough(cone: Cone, lo: Matrix, hi: Matrix, k: int) -> Vector:
    """A value of entry k, times its harmless direction, that puts the whole box in the cone."""
    need, direction = np.full(len(lo), -np.inf), cone.recession
    if isinstance(cone, Semidefinite):
        (i, j), size = cone.triangle, np.maximum(-lo, hi) / cone.weights
        return size[:, (i != j) & ((i == i[k]) | (j == i[k]))].sum(axis=1) * (1 + _MARGIN)
    for corner in np.where(hi > -lo, hi, lo), np.where(hi > -lo, lo, hi):
        S = np.where(direction > 0, lo, np.where(direction < 0, hi, corner))
        low, high = S.copy(), S.copy()
        low[:, k], high[:, k] = -np.inf, np.inf
        low, high = cone.tighten(low, high)
        need = np.maximum(need, low[:, k] if direction[k] > 0 else -high[:, k])
    need += _MARGIN * np.abs(need)
    low, high = lo.copy(), hi.copy()
    low[:, k] = high[:, k] = direction[k] * need
    return np.where(np.isfinite(need) & cone.covers(low, high), need, np.inf)


def worthwhile_bounds(
    e: StackedRows, lb: Vector, ub: Vector
) -> tuple[Vector, Vector, Requirements]:
    """A box within the implied one, and the requirements there.

    Clipping a feasible point to the box leaves it feasible, with its integers, and no worse.
    """
    p, wanted = e.problem, Requirements(e, lb, ub)
    S = wanted.S
    j, movable = S.indices, ~(p.integer | p.in_sets | wanted.is_rigid)
    for _ in range(_ROUNDS):
        # The least of each form without each of its terms bounds that term's column.
        activity = Activity.of(S, wanted.constant, lb, ub, p.integer)
        at, limits = activity.limits(wanted.need)
        enough = np.copysign(np.inf, S.data)
        enough[at] = limits[1]
        top, bottom = lb.copy(), ub.copy()
        np.maximum.at(top, j[S.data > 0], enough[S.data > 0])
        np.minimum.at(bottom, j[S.data < 0], enough[S.data < 0])
        falls = movable & (p.c >= 0) & (top < ub) & np.isfinite(top)
        rises = movable & (p.c <= 0) & (bottom > lb) & np.isfinite(bottom) & ~falls
        if not (falls.any() or rises.any()):
            break
        lb, ub = np.where(rises, bottom, lb), np.where(falls, top, ub)
        wanted.update(lb, ub)
    return lb, ub, wanted
