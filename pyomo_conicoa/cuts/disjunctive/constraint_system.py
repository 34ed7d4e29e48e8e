"""The continuous relaxation as one system ``M x + h``, whose rows the cuts' multipliers weigh."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...cones import Cone
from ...core.problem import ConicProblem
from ...numerics.arrays import Indices, Mask, Sparse, Vector
from ...numerics.rows import Rows
from ...numerics.sparse import largest_in_rows, row_of_each
from ...propagation.bounds import implied_bounds
from ...propagation.stacked import StackedRows, block_spans, by_member, stack
from .cone_distance import axis


class ConstraintSystem:
    """The rows are: equalities, the sides of inequalities, lower bounds, upper bounds, cones.

    A row with one column counts as a bound. Where a column has no bound, one that the other
    constraints imply stands in. It can pay for a residual, but is not `stated`: it would only make
    the cut-generating problem larger.
    """

    def __init__(self, problem: ConicProblem) -> None:
        self.given = given = _with_bounds_from_rows(problem)
        lb, ub = implied_bounds(StackedRows(replace(given, integer=np.zeros(given.n, dtype=bool))))
        self.lb = np.where(np.isfinite(given.lb), given.lb, _loosened(lb, -1.0))
        self.ub = np.where(np.isfinite(given.ub), given.ub, _loosened(ub, 1.0))
        self.problem = p = replace(given, lb=self.lb, ub=self.ub)

        equal = p.lo == p.hi
        above, below = ~equal & np.isfinite(p.lo), ~equal & np.isfinite(p.hi)
        lower, upper = np.flatnonzero(np.isfinite(p.lb)), np.flatnonzero(np.isfinite(p.ub))
        unit = sp.eye_array(p.n, format="csr")
        parts = [
            (p.A[equal], -p.lo[equal]),
            (p.A[above], -p.lo[above]),
            (-p.A[below], p.hi[below]),
            (unit[lower], -p.lb[lower]),
            (-unit[upper], p.ub[upper]),
        ]
        self.M, self.h = stack(parts, p.blocks)
        self.M.eliminate_zeros()
        self.transposed: Sparse = self.M.T.tocsr()
        self.magnitudes: Sparse = abs(self.transposed)
        ends = np.cumsum([len(h) for _, h in parts]).tolist()
        self.equalities, self.first_bound, self.linear = ends[0], ends[2], ends[4]

        self.lower_row: Indices = np.full(p.n, -1)
        self.upper_row: Indices = np.full(p.n, -1)
        self.lower_row[lower], self.upper_row[upper] = np.arange(*ends[2:4]), np.arange(*ends[3:5])
        self.stated = np.ones(len(self.h), dtype=bool)
        self.stated[ends[2] : ends[4]] = np.isfinite(np.append(given.lb[lower], given.ub[upper]))
        self.norms = largest_in_rows(self.M.data, row_of_each(self.M), len(self.h))
        self.integral = self._integral_sides(implied_integers(p))

    def batches(self, values: np.ndarray) -> Iterator[tuple[Cone, np.ndarray]]:
        """Each batch with a view of its share of `values`, which ends with the cones' rows."""
        start = len(values) - (len(self.h) - self.linear)
        for block, span in block_spans(self.problem.blocks, start):
            yield block.cone, by_member(block, span, values)

    def with_cuts(self, cuts: Rows) -> ConstraintSystem:
        if not len(cuts):
            return self
        return ConstraintSystem(self.given.with_rows(cuts.matrix(self.given.n), cuts.lo))

    def axes(self) -> Vector:
        """The paper's ρ for all rows."""
        rho = np.ones(len(self.h))
        rho[: self.equalities] = 0.0
        for cone, share in self.batches(rho):
            share[:] = axis(cone)
        return rho

    def _integral_sides(self, integer: Mask) -> Indices:
        """The linear inequalities whose slack is a whole number at every feasible point."""
        M = self.M
        odd = ~integer[M.indices] | (M.data != np.rint(M.data))
        integral = np.bincount(row_of_each(M)[odd], minlength=len(self.h)) == 0
        integral &= self.h == np.rint(self.h)
        return self.equalities + np.flatnonzero(integral[self.equalities : self.linear])


def implied_integers(p: ConicProblem) -> Mask:
    """Integers, and columns that an equality gives as a whole combination of such columns."""
    row, column, value = row_of_each(p.A), p.A.indices, p.A.data
    whole = (p.lo == p.hi) & (p.lo == np.rint(p.lo))
    whole[row[value != np.rint(value)]] = False
    integer = p.integer | (p.lb == p.ub) & (p.lb == np.rint(p.lb))
    while True:
        unknown = whole[row] & ~integer[column]
        alone = unknown & (np.bincount(row[unknown], minlength=p.m) == 1)[row]
        found = column[alone & (np.abs(value) == 1)]
        if not len(found):
            return integer
        integer[found] = True


def _with_bounds_from_rows(p: ConicProblem) -> ConicProblem:
    rows, columns, low, high = p.bounds_in_rows()
    lb, ub = p.lb.copy(), p.ub.copy()
    np.maximum.at(lb, columns, low)
    np.minimum.at(ub, columns, high)
    others = ~np.isin(np.arange(p.m), rows)
    return p if (lb > ub).any() else replace(p.keep_rows(others), lb=lb, ub=ub)


def _loosened(bounds: Vector, sign: float) -> Vector:
    """Implied bounds carry the rounding of their derivation, unless they are whole numbers."""
    return bounds * np.where(bounds == np.rint(bounds), 1.0, 1 + 1e-9 * sign * np.sign(bounds))
