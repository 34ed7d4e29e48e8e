"""What each value of each binary implies, found for all of them at once.

Probe 2j is "column j is 0" and probe 2j + 1 is "column j is 1". The bounds that the probes move
are kept as sorted keys ``probe * n + column``, so that a round of propagation through the rows is
a few array operations for all probes together.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Indices, Mask, Sparse, Vector
from ..errors import ProvedInfeasible
from ..problem import ConicProblem
from ..rows import largest_in_rows, row_of_each, runs
from .propagation import Entries, crossed, implied_bounds

_ROUNDS = 4
_MOST_WORK = 2_000_000  # terms looked at in one round
_LARGEST_BOUND = 1e9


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

    def with_fixings(self, p: ConicProblem) -> ConicProblem | None:
        if not len(self.impossible):
            return None
        column, value = np.divmod(self.impossible, 2)
        lb, ub = p.lb.copy(), p.ub.copy()
        lb[column[value == 0]], ub[column[value == 1]] = 1.0, 0.0
        if (lb > ub).any():
            raise ProvedInfeasible
        return replace(p, lb=lb, ub=ub)


def probe(p: ConicProblem) -> Implications:
    lb, ub = implied_bounds(Entries(p))
    lb, ub = np.where(lb < -_LARGEST_BOUND, -np.inf, lb), np.where(ub > _LARGEST_BOUND, np.inf, ub)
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
        self._infinite = np.isinf(least)
        self._open = np.bincount(row, self._infinite, m)
        least[self._infinite] = 0.0
        b = np.append(p.hi[upper], -p.lo[lower])
        self._slack = b - np.bincount(row, least, m)
        self._size = np.abs(b) + np.bincount(row, np.abs(least), m)
        self._widest = largest_in_rows(R.data * (ub - lb)[R.indices], row, m)

    def consequences(self, found: Implications) -> tuple[Indices, Vector, Vector]:
        """Keys, with a lower and an upper bound for each; a key may repeat."""
        R, n = self._R, found.n
        probe, column = np.divmod(found.keys, n)
        live = ~np.isin(probe, found.impossible)

        def moves(old: Vector, new: Vector) -> Sparse:
            real = live & np.isfinite(old[column]) & (new != old[column])
            amounts = np.abs(new[real] - old[column[real]])
            return sp.csr_array((amounts, (probe[real], column[real])), shape=(2 * n, n))

        rises, falls = moves(found.lb, found.lower), moves(found.ub, found.upper)
        used = (rises @ self._rising + falls @ self._falling).tocoo()
        slack = self._slack[used.col] - used.data
        slack[np.abs(slack) < 1e-14 * (self._size[used.col] + used.data)] = 0.0
        bites = np.flatnonzero((slack < self._widest[used.col]) & (self._open[used.col] <= 1))
        lengths = np.diff(R.indptr)[used.col[bites]]
        if lengths.sum() > _MOST_WORK:
            order = np.argsort(lengths, kind="stable")
            order = order[np.cumsum(lengths[order]) <= _MOST_WORK]
            bites, lengths = bites[order], lengths[order]

        at = runs(R.indptr[used.col[bites]], lengths)
        pair = np.repeat(bites, lengths)
        # Beside a term with no least value, only that term's own column learns anything.
        learns = self._infinite[at] == (self._open[used.col[pair]] > 0)
        at, pair = at[learns], pair[learns]
        probe, column, a = used.row[pair].astype(np.intp), R.indices[at], R.data[at]
        lower, upper = found.bounds(probe, column)
        limit = np.where(self._infinite[at], 0.0, np.where(a > 0, lower, upper)) + slack[pair] / a
        step = 1e-3 * np.minimum(upper - lower, 1e3)
        better = np.where(a > 0, limit < upper - step, limit > lower + step)
        lower, upper = np.where(a > 0, lower, limit), np.where(a > 0, limit, upper)
        return (probe * n + column)[better], lower[better], upper[better]


def _merged(
    old: Implications, keys: Indices, low: Vector, high: Vector, integer: Mask, step: int
) -> Implications | None:
    if not len(keys):
        return None
    merged, slot = np.unique(np.append(old.keys, keys), return_inverse=True)
    lower, upper = np.full(len(merged), -np.inf), np.full(len(merged), np.inf)
    np.maximum.at(lower, slot, np.append(old.lower, low))
    np.minimum.at(upper, slot, np.append(old.upper, high))
    steps = np.full(len(merged), step)
    was_fixed = old.lower == old.upper
    steps[slot[: len(old.keys)][was_fixed]] = old.steps[was_fixed]

    probe, column = np.divmod(merged, old.n)
    lower = np.where(integer[column], np.ceil(lower - 1e-6), lower)
    upper = np.where(integer[column], np.floor(upper + 1e-6), upper)
    impossible = np.union1d(old.impossible, probe[crossed(lower, upper, 1e-6)])
    # Bounds that meet up to rounding fix the column, at the one that was not computed.
    meet = upper - lower <= 1e-14 * np.minimum(np.abs(lower), np.abs(upper))
    value = np.where(lower == old.lb[column], lower, upper)
    lower, upper = np.where(meet, value, lower), np.where(meet, value, upper)
    return replace(old, keys=merged, lower=lower, upper=upper, steps=steps, impossible=impossible)
