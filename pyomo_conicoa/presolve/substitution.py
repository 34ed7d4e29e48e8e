"""Removes the auxiliary columns that only carry a value from one row to a cone or the objective."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.problem import ConicProblem
from ..numerics.arrays import Indices, Vector
from ..numerics.sparse import largest_in_rows, row_of_each
from ..propagation.activity import EPSILON
from ..propagation.bounds import settled
from .reduction import Reduction

_SHORT_ROW = 3  # terms
_SHORT_INEQUALITY = 4
_SMALLEST_PIVOT = 1e-4  # against the largest coefficient of its row


def cone_pull(p: ConicProblem) -> tuple[Indices, Vector]:
    """For each column, its number of cone terms, and the sum of their preferred directions."""
    count, pull = np.zeros(p.n, dtype=np.intp), np.zeros(p.n)
    for block in p.blocks:
        G = block.G
        safe = np.tile(block.cone.recession, len(block))[row_of_each(G)]
        count += np.bincount(G.indices, minlength=p.n)
        pull += np.bincount(G.indices, safe * np.sign(G.data), p.n)
    return count, pull


def substitute_auxiliaries(p: ConicProblem) -> Reduction | None:
    """Solve rows for a column that is in no other row. Its bounds become the sides of the row."""
    A = p.A
    pivots = _pivots(p)
    if not len(pivots):
        return None
    rows, j, a = row_of_each(A)[pivots], A.indices[pivots], A.data[pivots]
    side = np.where(np.isfinite(p.lo[rows]), p.lo[rows], p.hi[rows])
    rest = A.copy()
    rest.data[pivots] = 0.0
    rest.eliminate_zeros()
    lo, hi = p.lo.copy(), p.hi.copy()
    ends = side - a * p.lb[j], side - a * p.ub[j]
    lo[rows], hi[rows] = np.minimum(*ends), np.maximum(*ends)

    gone, x0 = np.zeros(p.n, dtype=bool), np.zeros(p.n)
    gone[j], x0[j] = True, side / a
    definitions = sp.csr_array((-1 / a, (j, rows)), shape=(p.n, p.m)) @ rest
    p = replace(p, A=rest, lo=lo, hi=hi).keep_rows(np.isfinite(lo) | np.isfinite(hi))
    return Reduction.eliminating(p, gone, x0, definitions)


def aggregate_pairs(p: ConicProblem) -> Reduction | None:
    """Use each equation ``a x + b y = c`` to replace a continuous x by y everywhere."""
    rows = np.flatnonzero((p.lo == p.hi) & (np.diff(p.A.indptr) == 2))
    at = p.A.indptr[rows, None] + np.arange(2)
    movable = ~(p.integer | p.in_sets)[p.A.indices[at]]
    at = np.where(movable[:, 1:], at[:, ::-1], at)  # the later column goes, if it can
    (x, y), (a, b) = p.A.indices[at].T, p.A.data[at].T
    fits = np.flatnonzero(
        movable.any(axis=1) & (np.abs(np.log(np.abs(a / b))) < -np.log(_SMALLEST_PIVOT))
    )
    fits = fits[np.unique(x[fits], return_index=True)[1]]
    fits = fits[~np.isin(y[fits], x[fits])]  # the rest of a chain waits for the next round
    rows, x, y, slope, shift = rows[fits], x[fits], y[fits], (-b / a)[fits], (p.lo[rows] / a)[fits]
    lb, ub = _inherited_bounds(p, x, y, slope, shift)
    if (clash := lb > ub).any():  # whether by more than noise, only the rows can tell
        rows, x, y, slope, shift = (values[~clash[y]] for values in (rows, x, y, slope, shift))
        lb, ub = np.where(clash, p.lb, lb), np.where(clash, p.ub, ub)
    if not len(rows):
        return None
    gone, x0 = np.zeros(p.n, dtype=bool), np.zeros(p.n)
    gone[x], x0[x] = True, shift
    lb, ub = settled(lb, ub, p.integer)
    p = replace(p, lb=lb, ub=ub).keep_rows(~np.isin(np.arange(p.m), rows))
    return Reduction.eliminating(p, gone, x0, sp.csr_array((slope, (x, y)), shape=(p.n, p.n)))


def _inherited_bounds(
    p: ConicProblem, x: Indices, y: Indices, slope: Vector, shift: Vector
) -> tuple[Vector, Vector]:
    """The bounds, with those of each ``x = slope · y + shift`` passed on to its y."""
    ends = (p.lb[x] - shift) / slope, (p.ub[x] - shift) / slope
    low, high = np.minimum(*ends), np.maximum(*ends)
    error = 2 * EPSILON * np.abs(shift / slope)
    lb, ub = p.lb.copy(), p.ub.copy()
    np.maximum.at(lb, y, low - error * (low != 0))
    np.minimum.at(ub, y, high + error * (high != 0))
    return lb, ub


def _pivots(p: ConicProblem) -> Indices:
    """Positions among the stored entries of A, at most one in each row."""
    row, j, a = row_of_each(p.A), p.A.indices, p.A.data
    length = np.diff(p.A.indptr)[row]
    in_cones, pull = cone_pull(p)
    alone = ((np.bincount(j, minlength=p.n) == 1) & ~p.integer & ~p.in_sets)[j]
    conic = alone & (in_cones[j] > 0)
    only_conic = conic & (np.bincount(row, conic, p.m) == 1)[row]
    steady = np.abs(a) >= _SMALLEST_PIVOT * largest_in_rows(a, row, p.m)[row]
    equality = (p.lo == p.hi)[row]
    # A big-M can be cut down once it is in the cone, and a power of two takes it there unharmed.
    exact = np.abs(np.frexp(a)[0]) == 0.5
    largest = largest_in_rows(a * ~p.integer[j], row, p.m)[row]
    steady |= equality & exact & (pull[j] != 0) & (np.abs(a) >= _SMALLEST_PIVOT * largest)

    outside = equality & alone & ~conic & (np.isinf(p.lb) & np.isinf(p.ub))[j]
    plain_bounds = (np.isinf(p.ub) & (np.isinf(p.lb) | (p.lb == 0)))[j]
    short = conic & (length <= _SHORT_ROW)
    defined = equality & (short | (only_conic & plain_bounds & (in_cones[j] == 1)))
    # An epigraph column that only this inequality holds back may as well make it tight.
    holds_back = np.where(a * pull[j] > 0, np.isinf(p.lo)[row], np.isinf(p.hi)[row])
    unbounded = np.isinf(np.where(pull > 0, p.ub, p.lb))[j]
    eager = ((in_cones == 1) & (pull != 0) & (p.c == 0))[j] & unbounded & holds_back
    one_sided = (np.isfinite(p.lo) != np.isfinite(p.hi))[row]
    tight = one_sided & only_conic & eager & (length <= _SHORT_INEQUALITY)

    candidates = np.flatnonzero(outside | (steady & (defined | tight)))
    preference = np.lexsort(((p.c[j] != 0)[candidates], ~outside[candidates], row[candidates]))
    ranked = candidates[preference]
    return ranked[np.unique(row[ranked], return_index=True)[1]]
