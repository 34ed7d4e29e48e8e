"""The part of the system that separating one point needs (Lodi 6.1)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...cones import Cone
from ...numerics.arrays import Indices, Mask, Matrix, Vector
from ...numerics.sparse import row_of_each
from .constraint_system import ConstraintSystem

_AT_BOUND = 1e-7


class Apexes(NamedTuple):
    """Members of one batch that are at their apex, and whose entries are columns of their own."""

    cone: Cone
    rows: Indices  # a row for each member, like the next two
    columns: Indices
    coefficients: Matrix


class Component(NamedTuple):
    """Columns of the support that no row connects to the others, and the rows that they are in."""

    columns: Indices
    rows: Indices


class Support:
    """A point, less the columns that sit at a bound or at the apex of a cone.

    Both sides of a split keep those columns where they are, and lifting finds their coefficients.
    With `reduce` off, only fixed columns are left out.
    """

    def __init__(self, system: ConstraintSystem, x: Vector, reduce: bool = True) -> None:
        self.system = r = system
        self.at_lower = (x - r.lb <= _AT_BOUND) & (x - r.lb <= r.ub - x)
        self.at_upper = (r.ub - x <= _AT_BOUND) & ~self.at_lower
        self.x = np.where(self.at_lower, r.lb, np.where(self.at_upper, r.ub, x))
        self.slack = r.M @ self.x + r.h
        linear = self.slack[: r.linear]
        linear[linear < _AT_BOUND * 1e-2] = 0.0
        linear[: r.equalities] = 0.0

        # The nearer bound of each column pays for its residual; -1 if it has none.
        lower = (self.x - r.lb <= r.ub - self.x) & np.isfinite(r.lb)
        self.paying_row = np.where(lower, r.lower_row, r.upper_row)
        self.paying_sign = np.where(lower, 1.0, -1.0)

        self.inside = ~(self.at_lower | self.at_upper) if reduce else r.lb < r.ub
        self.apexes = self._apexes() if reduce else []
        for apexes in self.apexes:
            self.inside[apexes.columns] = False
        self._needed = self._needed_rows()
        self._row_label, self.label = self._components()

    def component(self, label: int) -> Component:
        return Component(
            np.flatnonzero(self.inside & (self.label == label)),
            np.flatnonzero(self._needed & (self._row_label == label)),
        )

    def _apexes(self) -> list[Apexes]:
        M, found = self.system.M, []
        in_cones = np.bincount(M.indices[M.indptr[self.system.linear] :], minlength=M.shape[1])
        for cone, rows in self.system.batches(np.arange(M.shape[0])):
            simple = (np.diff(M.indptr)[rows] == 1) & (np.abs(self.slack[rows]) <= _AT_BOUND)
            members = np.flatnonzero(simple.all(axis=1))
            members = members[(in_cones[M.indices[M.indptr[rows[members]]]] == 1).all(axis=1)]
            if len(members):
                first = M.indptr[rows[members]]
                found.append(
                    Apexes(cone.take(members), rows[members], M.indices[first], M.data[first])
                )
        return found

    def _needed_rows(self) -> Mask:
        """Rows and cones with a column of the support, less rows that the bounds make redundant."""
        r, M = self.system, self.system.M
        row, column, inside = row_of_each(M), M.indices, self.inside[M.indices]
        needed = r.stated & (np.bincount(row[inside], minlength=M.shape[0]) > 0)
        for _, share in r.batches(needed):
            share[:] = share.any(axis=1, keepdims=True)
        bound_row = np.where(M.data > 0, r.lower_row[column], r.upper_row[column])
        room = np.where((bound_row >= 0) & r.stated[bound_row], self.slack[bound_row], np.inf)
        fall = np.bincount(row[inside], (np.abs(M.data) * room)[inside], M.shape[0])
        sides = slice(r.equalities, r.first_bound)
        needed[sides] &= fall[sides] > self.slack[sides] + _AT_BOUND
        return needed

    def _components(self) -> tuple[Indices, Indices]:
        """Labels of the rows and of the columns. The entries of a cone belong together."""
        M = self.system.M
        height, width = M.shape
        node = np.arange(height)
        for _, share in self.system.batches(node):
            share[:] = share[:, :1]
        row = row_of_each(M)
        used = self._needed[row] & self.inside[M.indices]
        edges = np.ones(used.sum()), (node[row[used]], height + M.indices[used])
        graph = sp.csr_array(edges, shape=(height + width, height + width))
        labels = connected_components(graph, directed=False)[1]
        return labels[node], labels[height:]
