"""Inequalities in bare CSR arrays. Callbacks make these, and cannot afford SciPy's constructors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .arrays import Indices, Mask, Sparse, Vector
from .sparse import largest_in_rows, row_of_each


@dataclass(frozen=True, eq=False)
class Rows:
    """``A x ≥ lo``, with the entries of A listed row after row."""

    row: Indices
    columns: Indices
    values: Vector
    lo: Vector

    @staticmethod
    def of(A: Sparse, lo: Vector) -> Rows:
        return Rows(row_of_each(A), A.indices.astype(np.intp), A.data, lo)

    @staticmethod
    def merged(row: Indices, columns: Indices, values: Vector, lo: Vector) -> Rows:
        """From entries in any order; those in one place are added up."""
        width = int(columns.max(initial=0)) + 1
        places, slot = np.unique(row * width + columns, return_inverse=True)
        values = np.bincount(slot, values).astype(float)
        row, columns = np.divmod(places[values != 0], width)
        return Rows(row, columns, values[values != 0], lo)

    @staticmethod
    def stack(parts: Iterable[Rows]) -> Rows:
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else NO_ROWS
        offsets = np.cumsum([0] + [len(part) for part in parts])
        return Rows(
            np.concatenate([part.row + k for part, k in zip(parts, offsets, strict=False)]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.lo for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.lo)

    def __iter__(self) -> Iterator[tuple[list[int], list[float], float]]:
        """Columns, values and side of each row, as plain Python numbers."""
        columns, values, starts = self.columns.tolist(), self.values.tolist(), self.starts.tolist()
        for first, last, lo in zip(starts, starts[1:], self.lo.tolist(), strict=False):
            yield columns[first:last], values[first:last], lo

    @property
    def starts(self) -> Indices:
        return np.searchsorted(self.row, np.arange(len(self) + 1))

    def matrix(self, n: int) -> Sparse:
        return sp.csr_array((self.values, self.columns, self.starts), shape=(len(self), n))

    def sums(self, values: Vector) -> Vector:
        """Add up, by row, a number for each entry."""
        return np.bincount(self.row, values, len(self)).astype(float, copy=False)

    def violation(self, x: Vector) -> Vector:
        return self.lo - self.sums(self.values * x[self.columns])

    def largest(self) -> Vector:
        return largest_in_rows(self.values, self.row, len(self))

    def scaled(self, factors: Vector) -> Rows:
        return Rows(self.row, self.columns, self.values * factors[self.row], self.lo * factors)

    def keep(self, chosen: Mask) -> Rows:
        if chosen.all():
            return self
        entries = chosen[self.row]
        row = (np.cumsum(chosen) - 1)[self.row[entries]]
        return Rows(row, self.columns[entries], self.values[entries], self.lo[chosen])


NO_ROWS = Rows(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
