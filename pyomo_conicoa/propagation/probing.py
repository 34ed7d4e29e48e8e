"""What each value of each binary implies, found for all of them at once.

Probe 2j is "column j is 0" and probe 2j + 1 is "column j is 1". The bounds that the probes move
are kept as sorted keys ``probe * n + column``, so that a round of propagation through the rows is
a few array operations for all probes together.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..core import audit
from ..core.problem import ConicProblem
from ..errors import ProvedInfeasible
from ..numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from ..numerics.sparse import largest_in_rows, row_of_each, runs
from .activity import ROUNDING, Activity, narrowed
from .bounds import implied_bounds
from .stacked import StackedRows

_ROUNDS = 4
_MOST_WORK = 2_000_000  # terms looked at in one round


@dataclass(frozen=True)
class Implications:
    lb: Vector  # implied bounds that hold under every probe
    ub: Vector
    keys: Indices
    lower: Vector
    upper: Vector
    steps: Indices  # the round in which each bound last moved
    impossible: Indices  # probes that leave no feasible point

    @property
    def n(self) -> int:
        return len(self.lb)

    def bounds(self, probe: Indices, column: Indices) -> tuple[Vector, Vector]:
        """For columns that were there when probing; later ones are unbounded."""
        old = column < self.n
        column = np.where(old, column, 0)
        lower, upper = self.lb[column], self.ub[column]
        if len(self.keys):
            keys = probe * self.n + column
            at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
            moved = self.keys[at] == keys
            lower, upper = (
                np.where(moved, self.lower[at], lower),
                np.where(moved, self.upper[at], upper),
            )
        return np.where(old, lower, -np.inf), np.where(old, upper, np.inf)

    def box(self, p: ConicProblem) -> tuple[Vector, Vector]:
        """The implied bounds, for a problem that may have gained columns since."""
        return np.append(self.lb, p.lb[self.n :]), np.append(self.ub, p.ub[self.n :])

    def switches(self) -> tuple[Indices, Indices, Vector, Indices]:
        """Probe, column, value and round of each case in which a probe fixes a column."""
        probe, column = np.divmod(self.keys, self.n)
        fixes = (self.lower == self.upper) & ~np.isin(probe // 2, self.impossible // 2)
        return probe[fixes], column[fixes], self.lower[fixes], self.steps[fixes]

    def audit(self, p: ConicProblem) -> None:
        """Check the bounds under the probes that are true of the audit's point."""
        if (point := audit.known(p)) is not None:
            probe, column = np.divmod(self.keys, self.n)
            true = point.x[probe // 2] == probe % 2
            lb, ub = self.lb.copy(), self.ub.copy()
            np.maximum.at(lb, column[true], self.lower[true])
            np.minimum.at(ub, column[true], self.upper[true])
            switch, value = np.divmod(self.impossible, 2)
            lb[switch[value == 0]], ub[switch[value == 1]] = 1.0, 0.0
            audit.box("probe", p, lb, ub)


def fix_binaries(p: ConicProblem, implications: Implications) -> ConicProblem | None:
    """Give each binary with an impossible value the other one."""
    if not len(implications.impossible):
        return None
    column, value = np.divmod(implications.impossible, 2)
    lb, ub = p.lb.copy(), p.ub.copy()
    lb[column[value == 0]], ub[column[value == 1]] = 1.0, 0.0
    if (lb > ub).any():
        raise ProvedInfeasible
    return replace(p, lb=lb, ub=ub)


@np.errstate(all="ignore")
def probe(p: ConicProblem) -> Implications:
    lb, ub = implied_bounds(StackedRows(p))
    binaries = np.flatnonzero(p.binary & (lb < ub))
    column, value = np.repeat(binaries, 2), np.tile([0, 1], len(binaries))
    keys, fixed = (2 * column + value) * p.n + column, value.astype(float)
    found = Implications(lb, ub, keys, fixed, fixed, 0 * keys, keys[:0])
    rows = _UpperRows(p, lb, ub)
    for step in range(1, _ROUNDS + 1):
        merged = _merged(found, *rows.consequences(found), p.integer, step)
        if merged is None:
            break
        found = merged
        if len(found.keys) > _MOST_WORK // 4:
            break
    return found


class _UpperRows:
    """Every finite side as ``R x ≤ b``, with its slack when each term is at its least."""

    def __init__(self, p: ConicProblem, lb: Vector, ub: Vector) -> None:
        upper, lower = np.isfinite(p.hi), np.isfinite(p.lo)
        R = sp.vstack([p.A[upper], -p.A[lower]], format="csr")
        row, m = row_of_each(R), R.shape[0]
        self._R: Sparse = R
        self._rising, self._falling = sp.csr_array(R.maximum(0).T), sp.csr_array((-R).maximum(0).T)
        least = R.data * np.where(R.data > 0, lb[R.indices], ub[R.indices])
        infinite = np.isinf(least)
        self._open, self._integer = np.bincount(row, infinite, m), p.integer
        least[infinite] = 0.0
        self._b = np.append(p.hi[upper], -p.lo[lower])
        self._slack = self._b - np.bincount(row, least, m)
        self._size = np.abs(self._b) + np.bincount(row, np.abs(least), m)
        self._widest = largest_in_rows(R.data * (ub - lb)[R.indices], row, m)

    def _biting(self, found: Implications) -> tuple[Indices, Indices]:
        """Each probe and row whose slack may have shrunk enough to move a bound.

        The slack is updated by differences, which is quick but too rough to give the bound.
        """
        n = found.n
        probe, column = np.divmod(found.keys, n)
        live = ~np.isin(probe, found.impossible)

        def moves(old: Vector, new: Vector) -> Sparse:
            real = live & (new != old[column])
            amounts = np.abs(new[real] - old[column[real]])
            return sp.csr_array((amounts, (probe[real], column[real])), shape=(2 * n, n))

        rises, falls = moves(found.lb, found.lower), moves(found.ub, found.upper)
        used = (rises @ self._rising + falls @ self._falling).tocoo()
        row = used.col
        slack = self._slack[row] - used.data
        lost = ROUNDING * self._size[row] > 1e-6 * self._widest[row]
        closes = np.isinf(used.data)  # a term that had no least value
        bites = np.flatnonzero(
            ((slack < self._widest[row]) | lost) & (self._open[row] <= 1) | closes
        )
        lengths = np.diff(self._R.indptr)[row[bites]]
        if lengths.sum() > _MOST_WORK:
            order = np.argsort(lengths, kind="stable")
            bites = bites[order[np.cumsum(lengths[order]) <= _MOST_WORK]]
        return used.row[bites].astype(np.intp), row[bites].astype(np.intp)

    def consequences(self, found: Implications) -> tuple[Indices, Mask, Matrix]:
        """Keys, which may repeat, with whether each gets an upper bound, and its limits."""
        R, (probe, row) = self._R, self._biting(found)
        lengths = np.diff(R.indptr)[row]
        at, pair = runs(R.indptr[row], lengths), np.repeat(np.arange(len(row)), lengths)
        probe, column, a = probe[pair], R.indices[at], R.data[at]
        lower, upper = found.bounds(probe, column)
        ends = np.where(a > 0, lower, upper)
        activity = Activity(pair, a, ends, self._integer[column], np.zeros(len(row)))
        k, limits = activity.limits(self._b[row], upper - lower)
        better = np.where(a[k] > 0, limits[0] < upper[k], limits[0] > lower[k])
        k = k[better]
        return probe[k] * found.n + column[k], a[k] > 0, limits[:, better]


def _merged(
    old: Implications, keys: Indices, is_upper: Mask, limits: Matrix, integer: Mask, step: int
) -> Implications | None:
    if not len(keys):
        return None
    merged, slot = np.unique(np.append(old.keys, keys), return_inverse=True)
    known, slot = slot[: len(old.keys)], slot[len(old.keys) :]
    probe, column = np.divmod(merged, old.n)
    lb, ub = old.lb[column], old.ub[column]
    lb[known], ub[known] = old.lower, old.upper
    lower, upper, empty = narrowed(lb, ub, integer[column], slot, is_upper, limits)
    kept = (lower != lb) | (upper != ub)
    if not (kept.any() or empty.any()):
        return None
    kept[known] = True
    steps, was_fixed = np.full(len(merged), step), old.lower == old.upper
    steps[known[was_fixed]] = old.steps[was_fixed]
    impossible = np.union1d(old.impossible, probe[empty])
    return Implications(
        old.lb, old.ub, merged[kept], lower[kept], upper[kept], steps[kept], impossible
    )
