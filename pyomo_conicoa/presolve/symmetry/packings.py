"""The rows which say that at most one of some binaries is 1."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...core.problem import ConicProblem
from ...numerics.arrays import Indices, Mask, Sparse, Vector
from ...numerics.sparse import largest_in_rows, row_of_each


class Packings:
    def __init__(self, p: ConicProblem) -> None:
        row, a = row_of_each(p.A), p.A.data
        largest = largest_in_rows(a, row, p.m)
        plain = np.bincount(row, (np.abs(a) != largest[row]) | ~p.binary[p.A.indices], p.m) == 0
        positive, negative = (np.bincount(row, sign * a < 0, p.m) == 0 for sign in (1, -1))
        side = np.where(positive, p.hi, -p.lo)
        rows = plain & (positive | negative) & (side <= 1.5 * largest)
        self._of_column = sp.csr_array((p.A[rows] != 0).T, dtype=float)

    def hold(self, sets: Indices) -> Mask:
        """For each row of `sets`, whether at most one of its columns is 1."""
        shared = incidence(sets, self._of_column.shape[0]) @ self._of_column
        return np.asarray((shared == sets.shape[1]).sum(axis=1) > 0)

    def prefix(self, columns: Indices) -> int:
        """How many of `columns`, from the first on, one packing has. At least 1."""
        members = self._of_column[columns]
        absent = members[:, members[[0]].indices].toarray() == 0
        return int((np.cumsum(absent, axis=0) == 0).sum(axis=0).max(initial=1))

    def completed(self, x: Vector) -> Vector:
        """With 0 for each unknown value that shares a packing with a 1."""
        is_full = (x > 0.5) @ self._of_column
        return np.where(np.isnan(x) & (self._of_column @ is_full > 0), 0.0, x)


def incidence(sets: Indices, n: int) -> Sparse:
    """A row for each row of `sets`, with 1 in its columns."""
    count, size = sets.shape
    starts = size * np.arange(count + 1)
    return sp.csr_array((np.ones(sets.size), sets.flatten(), starts), shape=(count, n))
