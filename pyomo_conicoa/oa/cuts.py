"""From points of a dual cone to rows that a master can be trusted with."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..cones import Rays
from ..core.problem import Block
from ..engines.coefficients import SMALLEST
from ..numerics.arrays import Vector
from ..numerics.rows import NO_ROWS, Rows
from ..numerics.sparse import largest_in_rows, product, row_of_each, runs

_ROUNDING = 1e-14  # a sum this small against its own terms is zero
_SMALLEST = 1e-8  # coefficient, against the largest of its row; LP solvers ignore smaller ones
_MOST_TERMS = 100_000  # that are gathered in one go
_LARGEST_SIDE = 1e12


class CutMaker:
    """Turns each ray z of a block into the row ``(z G) x ≥ -z·h``, a whole batch in one go."""

    def __init__(self, block: Block) -> None:
        self._block = block
        G, dim = block.G, block.cone.dim
        member, self._entry = np.divmod(row_of_each(G), dim)
        self._values, self._H = G.data, block.h.reshape(-1, dim)
        self._first = G.indptr[::dim].astype(np.intp)
        # A member's cuts share one pattern: its distinct columns. Each entry of G has a slot there.
        pairs, slots = np.unique(member * G.shape[1] + G.indices, return_inverse=True)
        owner, self._columns = np.divmod(pairs, G.shape[1])
        self._first_slot = np.searchsorted(owner, np.arange(len(block) + 1))
        self._slot = slots - self._first_slot[member]

    def __call__(self, rays: Rays) -> Rows:
        member, Z = rays
        if not len(member):
            return NO_ROWS
        count = self._first[member + 1] - self._first[member]
        if count.sum() > _MOST_TERMS:
            return self._by_product(rays)
        width = self._first_slot[member + 1] - self._first_slot[member]
        numbers = np.arange(len(member))
        ray, source = np.repeat(numbers, count), runs(self._first[member], count)
        terms = Z[ray, self._entry[source]] * self._values[source]
        place = (np.cumsum(width) - width)[ray] + self._slot[source]
        values = np.bincount(place, terms).astype(float, copy=False)
        real = np.abs(values) > _ROUNDING * np.bincount(place, np.abs(terms))
        columns = self._columns[runs(self._first_slot[member], width)]
        lo = -(Z * self._H[member]).sum(axis=1)
        return Rows(np.repeat(numbers, width)[real], columns[real], values[real], lo)

    def _by_product(self, rays: Rays) -> Rows:
        """The same through SciPy, which is slower to start but skips the zeros of large rays."""
        block, (ray, entry) = self._block, np.nonzero(rays.Z)
        places = ray, rays.member[ray] * block.cone.dim + entry
        T = sp.csr_array((rays.Z[ray, entry], places), shape=(len(rays.Z), len(block.h)))
        return Rows.of(product(T, block.G), -(T @ block.h))


def made_safe(rows: Rows, lb: Vector, ub: Vector, size: Vector | float = 1.0) -> Rows:
    """Scale each row to a largest coefficient of `size`, and remove its tiny coefficients.

    A tiny coefficient becomes zero, or else grows to the least that is allowed, where the
    column's bound pays for the change. A row with one that no bound pays for is dropped.
    """
    if not len(rows):
        return rows
    largest = largest_in_rows(rows.values, rows.row, len(rows))
    rows = rows.scaled(size / np.where(largest > 0, largest, 1.0))
    least = np.broadcast_to(np.maximum(_SMALLEST * size, SMALLEST), len(rows))[rows.row]
    tiny = np.flatnonzero(np.abs(rows.values) < least)
    if len(tiny):
        a, j = rows.values[tiny], rows.columns[tiny]
        far, near = np.where(a > 0, ub[j], lb[j]), np.where(a > 0, lb[j], ub[j])
        vanishes = np.abs(a * far) < 100 * least[tiny] + np.abs(least[tiny] * near)
        values = rows.values.copy()
        values[tiny] = np.where(vanishes, 0.0, np.copysign(least[tiny], a))
        change = (values[tiny] - a) * np.where(vanishes, far, near)
        lo = rows.lo + np.bincount(rows.row[tiny], change, len(rows))
        real = values != 0
        rows = Rows(rows.row[real], rows.columns[real], values[real], lo)
    return rows.keep((np.abs(rows.lo) < _LARGEST_SIDE) & (largest > 0))
