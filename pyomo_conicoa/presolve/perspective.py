"""Perspective strengthening: homogenises a cone that a binary switches off.

Suppose that with the switch off, the entries s of a cone always lie in ``p + K`` for one point p
of K. Then ``s - (1 - y) p ∈ K``, with y = 0 for off, has the same integer points, and it is the
convex hull of on and off. For ``t ≥ f(x)`` with x = 0 when off, this is ``t ≥ y f(x / y)``.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..cones import Cone, Semidefinite
from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Indices, Mask, Matrix
from ..numerics.sparse import row_of_each
from ..propagation.activity import ROUNDING
from ..propagation.probing import Implications

_CANDIDATES = 4  # switches tried for each cone, the most direct first
_LARGEST_APEX = 1e7  # and constant: the entries must cancel to zero when the switch is off


def take_perspectives(p: ConicProblem, implications: Implications) -> ConicProblem | None:
    probe, column, _, steps = implications.switches()
    if not len(probe):
        return None
    # Of two switches the one with fewer consequences is off more often, and so is the stronger.
    reach = np.bincount(probe, minlength=2 * p.n)[probe]
    closeness = 4.0**-steps * (1 + 1 / (1 + reach)) * np.where(p.integer[column], 1e-3, 1.0)
    fixes = sp.csr_array((closeness, (column, probe)), shape=(p.n, 2 * p.n))
    blocks = tuple(_strengthened(block, fixes, implications) for block in p.blocks)
    return replace(p, blocks=blocks)


def _strengthened(block: Block, fixes: sp.csr_array, implications: Implications) -> Block:
    G, dim = block.G, block.cone.dim
    uses = sp.csr_array(
        (np.ones(G.nnz), G.indices, G.indptr[::dim]), shape=(len(block), G.shape[1])
    )
    pairs = (uses @ fixes).tocoo()
    order = np.lexsort((-pairs.data, pairs.row))
    member, probe = pairs.row[order].astype(np.intp), pairs.col[order].astype(np.intp)
    best = np.arange(len(member)) - np.searchsorted(member, member) < _CANDIDATES
    member, probe = member[best], probe[best]
    if not len(member):
        return block

    apex = _apexes(block.take(member), probe, implications)
    sizes = np.maximum(np.abs(apex), np.abs(block.h).reshape(-1, dim)[member])
    known = np.flatnonzero(sizes.max(axis=1) < _LARGEST_APEX)
    chosen = known[np.unique(member[known], return_index=True)[1]]
    chosen = chosen[apex[chosen].any(axis=1)]
    if not len(chosen):
        return block
    switch, off_at_one = np.divmod(np.repeat(probe[chosen], dim), 2)
    rows, shift = block.rows_of(member[chosen]), apex[chosen].ravel()
    change = sp.csr_array((np.where(off_at_one, -shift, shift), (rows, switch)), shape=G.shape)
    total = sp.csr_array(G + change)
    total = sp.csr_array(total.multiply(abs(total) > ROUNDING * abs(change)))
    total.eliminate_zeros()
    h = block.h.copy()
    h[rows] -= np.where(off_at_one, 0.0, shift)
    h[np.abs(h) < ROUNDING * np.abs(block.h)] = 0.0
    return replace(block, G=total, h=h)


def _apexes(block: Block, probe: Indices, implications: Implications) -> Matrix:
    """The point p of each member under its probe; infinite where none is found."""
    G, cone = block.G, block.cone
    row = row_of_each(G)
    lower, upper = implications.bounds(probe[row // cone.dim], G.indices)

    def entries(values: np.ndarray) -> Matrix:
        terms = G.data * values
        with np.errstate(invalid="ignore"):
            S = np.bincount(row, terms, len(block.h)) + block.h
        S[np.abs(S) < ROUNDING * np.bincount(row, np.abs(terms), len(block.h))] = 0.0
        return S.reshape(-1, cone.dim)

    # Either the entries fill a box that lies in K, and p is its corner ...
    least, most = (
        entries(np.where(G.data > 0, lower, upper)),
        entries(np.where(G.data > 0, upper, lower)),
    )
    lo, hi = cone.tighten(least, most)
    is_corner = cone.covers(lo, hi) & ((lo == hi) | (cone.recession != 0)).all(axis=1)
    is_corner &= (lo <= hi).all(axis=1)
    apex = np.where(is_corner[:, None], np.where(cone.recession < 0, hi, lo), np.inf)
    if is_corner.all() or isinstance(cone, Semidefinite) or cone.dim > 3:
        return apex

    # ... or each column that is not fixed moves the entries along a ray of K, from its bound.
    slots, slot = np.unique(row // cone.dim * G.shape[1] + G.indices, return_inverse=True)
    D = np.zeros((len(slots), cone.dim))
    D[slot, row % cone.dim] = G.data
    owner = cone.take(slots // G.shape[1])
    up, down = _inside(owner, D)[slot], _inside(owner, -D)[slot]
    start = entries(np.where((lower == upper) | up, lower, np.where(down, upper, np.nan)))
    return np.where((~is_corner & _inside(cone, start))[:, None], start, apex)


def _inside(cone: Cone, S: Matrix) -> Mask:
    """Judged as a box too, as then a large entry does not excuse a small one."""
    return cone.holds(S) & cone.covers(S, S)
