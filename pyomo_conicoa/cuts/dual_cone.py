"""The K* cuts: each point z of a dual cone gives the row ``z·(G x + h) ≥ 0``."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..cones import Rays
from ..core.problem import Block
from ..numerics.rows import NO_ROWS, Rows
from ..numerics.sparse import product, row_of_each, runs
from ..numerics.tolerances import CANCELLATION

_MOST_TERMS = 100_000  # that are gathered in one go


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
        real = np.abs(values) > CANCELLATION * np.bincount(place, np.abs(terms))
        columns = self._columns[runs(self._first_slot[member], width)]
        lo = -(Z * self._H[member]).sum(axis=1)
        return Rows(np.repeat(numbers, width)[real], columns[real], values[real], lo)

    def _by_product(self, rays: Rays) -> Rows:
        """The same through SciPy, which is slower to start but skips the zeros of large rays."""
        block, (ray, entry) = self._block, np.nonzero(rays.Z)
        places = ray, rays.member[ray] * block.cone.dim + entry
        T = sp.csr_array((rays.Z[ray, entry], places), shape=(len(rays.Z), len(block.h)))
        return Rows.of(product(T, block.G), -(T @ block.h))
