"""Finds the columns that live far from zero, such as coordinates on a map or times since 1970.

Least squares give a point near the equations, the apexes of the cones and the sides that zero
violates; a loose side is never violated, and so has no say. A column moves its origin there if
most of its rows are then far nearer to their sides than its own term is large.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from ...numerics.arrays import Mask, Sparse, Vector
from ...numerics.sparse import largest_in_rows, row_of_each
from ..problem import ConicProblem
from .sides import difference, in_columns, tightest_sides

_NARROW = 0.05  # a range, against its distance from zero
_FINE = 1e-2  # a row's distance from its side, against a column's term
_LOOSE = 4.0  # the same, for a side that says nothing of where the column is
_NOISE = 1e-13  # the same, for a row that the least squares meet exactly
_FAR = 1e3  # in units that we know to be real, such as those of an integer
_FIT_ERROR = 1e-11  # of a fitted value
_WIDENING = 3e-16
_ROUNDS = 6
_ITERATIONS = 60
_OUT_OF_ITERATIONS = 7  # as SciPy reports it
_SWEEPS = 8


def far_origins(p: ConicProblem) -> Vector:
    """Zero for most columns. An integer's origin is whole, and binaries and SOS members stay."""
    movable = ~p.binary & ~p.in_sets & (p.lb < p.ub)
    lb, ub = p.lb.copy(), p.ub.copy()
    _, j, low, high = p.bounds_in_rows()
    np.maximum.at(lb, j, low)
    np.minimum.at(ub, j, high)
    nearest = np.nan_to_num(np.clip(0.0, lb, ub), posinf=0.0, neginf=0.0)
    far = (ub - lb < _NARROW * np.abs(nearest)) | (p.integer & (np.abs(nearest) > _FAR))
    facts = _Facts(p, ~far & ~p.binary)
    x, converged = facts.fitted(nearest)
    far &= lb < ub
    cancels = np.abs(p.value(x)) < _NARROW * np.minimum(np.abs(p.c * x), abs(p.c0))
    offset = facts.offset(x, converged | (np.abs(x) > _FAR), far, cancels | (np.abs(x) > _FAR))
    # A range of ordinary size is the better witness of where its column lives.
    far |= offset & ~((ub - lb < _FAR) & (ub - lb > _NARROW * np.abs(x)) & (np.abs(x) < _FAR))
    # A bound near the fitted point keeps the zeros that the model had before it was shifted.
    x = np.where(np.abs(x - nearest) <= _NARROW * np.abs(nearest), nearest, x)
    # And what the fit leaves between itself and a bound must not pass for the column's size.
    for bound in lb, ub:
        x = np.where(np.abs(x - bound) <= _FIT_ERROR * np.abs(x), bound, x)
    x = np.where(p.integer & (ub - lb < _NARROW * np.abs(nearest)), lb, x)
    origin = np.where(movable & far, x, 0.0)
    return np.where(p.integer, np.rint(origin) * (np.abs(origin) > 1 / _NARROW), origin) + 0.0


def shifted(p: ConicProblem, origin: Vector) -> ConicProblem:
    """The problem in ``x - origin``."""
    if not origin.any():
        return p
    activity, terms = p.A @ origin, abs(p.A) @ np.abs(origin)
    # The data were rounded at the size of these terms, which must not close a thin region.
    A, row = p.A, row_of_each(p.A)
    inexact = ((A.data % 1 != 0) | (origin % 1 != 0)[A.indices]) & (origin != 0)[A.indices]
    noise = _WIDENING * terms * (np.bincount(row, inexact, p.m) > 0) * (p.lo < p.hi)
    lo, hi = difference(p.lo, activity, terms), difference(p.hi, activity, terms)
    return replace(
        p,
        c0=p.value(origin),
        lb=p.lb - origin,
        ub=p.ub - origin,
        lo=lo - noise * (lo != 0),
        hi=hi + noise * (hi != 0),
        blocks=tuple(
            replace(b, h=difference(b.h, -(b.G @ origin), abs(b.G) @ np.abs(origin)))
            for b in p.blocks
        ),
    )


class _Facts:
    """``lo ≤ M x ≤ hi`` for the rows, the bounds and the entries of the cones, which aim at 0."""

    def __init__(self, p: ConicProblem, free: Mask) -> None:
        sides = tightest_sides(p)
        self._M, self._lo, self._hi = sides[:3]
        self._F = in_columns(self._M, free)
        self._switch = np.full(len(self._lo), np.inf)
        np.minimum.at(self._switch, row_of_each(sides.switches), np.abs(sides.switches.data))
        self._tight = (self._lo == self._hi) | self._sole_obstacles(p.c)

    def _sole_obstacles(self, c: Vector) -> Mask:
        """The rows that alone keep a column from lowering the cost, and so hold with equality."""
        F, row = self._F, row_of_each(self._F)
        falls = F.data * c[F.indices]
        blocks = (falls != 0) & np.isfinite(np.where(falls > 0, self._lo[row], self._hi[row]))
        alone = blocks & (np.bincount(F.indices, blocks, len(c)) == 1)[F.indices]
        one_sided = np.isinf(self._lo) | np.isinf(self._hi)
        return one_sided & (np.bincount(row, alone, len(self._lo)) > 0) & np.isinf(self._switch)

    def _nearest_sides(self, x: Vector) -> tuple[Vector, Vector]:
        value = self._M @ x
        return value, np.where(value - self._lo < self._hi - value, self._lo, self._hi)

    def fitted(self, x: Vector) -> tuple[Vector, bool]:
        """The point that moving the free columns gives, and whether the fit has converged."""
        F, row = self._F, row_of_each(self._F)
        rows, columns = _geometric_scaling(F)
        scaled, counted = F.data * rows[row] * columns[F.indices], np.diff(F.indptr) > 0
        active, converged = counted & self._tight, True
        for rounds in range(_ROUNDS):
            value, side = self._nearest_sides(x)
            fresh = counted & ~active & ((value < self._lo) | (value > self._hi))
            active |= fresh
            residual = np.where(active, side - value, 0.0) * rows
            is_done = rounds > 1 and converged and not fresh.any()
            if is_done or not 0 < np.abs(residual).sum() < np.inf:
                break
            J = sp.csr_array((scaled * active[row], F.indices, F.indptr), F.shape, copy=True)
            J.eliminate_zeros()
            by_row, by_column = _component_sizes(J, residual)
            step, stop, *_ = lsqr(J, residual / by_row, 0.0, 1e-14, 1e-14, 0, _ITERATIONS)
            x, converged = x + columns * by_column * step, stop != _OUT_OF_ITERATIONS
            if not converged and np.abs(x).max() < _FAR:
                break
        return x, converged

    def offset(self, x: Vector, trusted: Mask, leading: Mask, likely: Mask) -> Mask:
        """The `trusted` columns whose rows have fine features, and those that follow them.

        A column whose rows are all met exactly has no features. It moves if it is `likely` to be
        far, or shares a row with one that moves or is `leading`.
        """
        F, row, n = self._F, row_of_each(self._F), len(x)
        value, side = self._nearest_sides(x)
        terms = abs(self._M) @ np.abs(x)
        distance = np.abs(side - value)
        distance[distance <= _NOISE * terms] = 0.0
        # Terms that cancel one another by chance say nothing: the data must hold the feature.
        is_anchor = np.abs(side) > _FINE * terms
        feature = np.where(is_anchor | (distance > _FINE * terms), distance, np.abs(side))
        feature = np.where((feature == 0) & np.isfinite(self._switch), self._switch, feature)[row]
        term = np.abs(F.data * x[F.indices])
        telling = (feature > 0) & (feature < _LOOSE * term)
        votes = np.bincount(F.indices, telling, n)
        offset = trusted & (
            2 * np.bincount(F.indices, telling & (feature < _FINE * term), n) > votes
        )
        led = (abs(self._M) @ (offset | leading).astype(float) > 0)[row] | likely[F.indices]
        return offset | ((votes == 0) & (np.bincount(F.indices, led & (feature == 0), n) > 0))


def _component_sizes(J: Sparse, residual: Vector) -> tuple[Vector, Vector]:
    """For each row and column, the largest residual of the independent part that it belongs to."""
    m, n = J.shape
    graph = sp.csr_array((J.data, m + J.indices, np.append(J.indptr, [J.nnz] * n)), (m + n, m + n))
    count, part = connected_components(graph, directed=False)
    sizes = largest_in_rows(residual, part[:m], count)[part]
    sizes[sizes == 0] = 1.0
    return sizes[:m], sizes[m:]


def _geometric_scaling(F: Sparse) -> tuple[Vector, Vector]:
    """Factors for the rows and the columns that bring the geometric mean of each near to 1."""
    (m, n), row, column, logs = F.shape, row_of_each(F), F.indices, np.log(np.abs(F.data))
    in_row, in_column = np.maximum(np.diff(F.indptr), 1), np.bincount(column, minlength=n).clip(1)
    s = np.zeros(n)
    for _ in range(_SWEEPS):
        r = -np.bincount(row, logs + s[column], m) / in_row
        s = -np.bincount(column, logs + r[row], n) / in_column
    return np.exp(r), np.exp(s)
