"""Rows and cones that say the same thing twice."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..cones import Power, Rotated
from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Mask, Vector
from ..numerics.sparse import largest_in_rows, row_of_each, selection
from ..propagation.activity import ROUNDING, meet
from .reduction import Reduction
from .substitution import cone_pull

_WIDEST_ROW = 1e6  # largest over smallest coefficient, for a row whose multiples may be rounded
_MOST_CANCELLED = 1e3  # terms of a shared square, over the square's own size
_LARGEST_CONSTANT = 1e4  # of a shared square, in the units of its epigraph


def merge_parallel_rows(p: ConicProblem) -> ConicProblem | None:
    """Rows that are multiples of one another become one, with the tightest sides."""
    rows = np.flatnonzero(np.diff(p.A.indptr) > 0)
    lead = p.A.data[p.A.indptr[rows]]
    marks = (p.A @ np.sin(np.arange(1.0, p.n + 1)))[rows] / lead
    _, first, group = np.unique(marks.round(11), return_index=True, return_inverse=True)
    copies = np.flatnonzero(first[group] != np.arange(len(rows)))
    if not len(copies):
        return None
    ratio = lead[first[group[copies]]] / lead[copies]
    copy, original = rows[copies], rows[first[group[copies]]]
    B = p.A[original]
    difference = abs(sp.diags_array(ratio) @ p.A[copy] - B)
    same = (difference > 1e-15 * abs(B)).sum(axis=1) == 0
    # The last digit of a big-M may be all of another term.
    largest, inverse = (largest_in_rows(B.data**k, row_of_each(B), len(copy)) for k in (1, -1))
    exact = (difference.sum(axis=1) == 0) & (np.abs(np.frexp(ratio)[0]) == 0.5)
    same &= exact | (largest * inverse <= _WIDEST_ROW)
    copy, original, ratio = copy[same], original[same], ratio[same]
    lo, hi, ends = p.lo.copy(), p.hi.copy(), (ratio * p.lo[copy], ratio * p.hi[copy])
    np.maximum.at(lo, original, np.minimum(*ends))
    np.minimum.at(hi, original, np.maximum(*ends))
    # Sides that cross by more than their last digits stay apart, for those who can judge them.
    clash = lo - hi > ROUNDING * np.abs(lo)
    lo, hi = np.where(clash, p.lo, np.where(meet(lo, hi), hi, lo)), np.where(clash, p.hi, hi)
    copy = copy[~clash[original]]
    if not len(copy):
        return None
    return replace(p, lo=lo, hi=hi).keep_rows(~np.isin(np.arange(p.m), copy))


def drop_duplicate_cones(p: ConicProblem) -> ConicProblem | None:
    firsts = [_first_of_its_kind(block) for block in p.blocks]
    if all(first.all() for first in firsts):
        return None
    return p.with_blocks(b.take(np.flatnonzero(f)) for b, f in zip(p.blocks, firsts, strict=True))


def _first_of_its_kind(block: Block) -> Mask:
    """Members that agree at a generic point are candidates, and are then compared exactly."""
    marks = block.entries(np.sin(np.arange(1.0, block.G.shape[1] + 1))) @ np.cos(
        np.arange(block.cone.dim)
    )
    _, first, group = np.unique(marks, return_index=True, return_inverse=True)
    original = first[group] == np.arange(len(block))
    copies = np.flatnonzero(~original)
    if len(copies):
        this, that = block.take(copies), block.take(first[group[copies]])
        differs = (abs(this.G - that.G).sum(axis=1) + np.abs(this.h - that.h)) > 0
        original[copies] = differs.reshape(len(copies), -1).any(axis=1)
        if isinstance(this.cone, Power) and isinstance(that.cone, Power):
            original[copies] |= this.cone.alpha != that.cone.alpha
    return original


def share_squares(p: ConicProblem) -> Reduction | None:
    """Squares of one column, however shifted, need one epigraph and one set of cuts.

    If ``k t ≥ (x - m)²`` and everything wants t small, then t may be taken tight, and
    ``k t = k₀ t₀ + 2 (m₀ - m) x + m² - m₀²`` for another such square with ``k₀ t₀ ≥ (x - m₀)²``.
    """
    block = next((b for b in p.blocks if b.cone == Rotated(3)), None)
    if block is None:
        return None
    G, H = block.G, block.h.reshape(-1, 3)
    plain = (np.diff(G.indptr).reshape(-1, 3) == [1, 0, 1]).all(axis=1)
    members = np.flatnonzero(plain & (H[:, 0] == 0) & (H[:, 1] > 0))
    at = G.indptr[3 * members]
    fits = _wanted_small(p)[G.indices[at]] & (G.data[at] > 0)
    members, at = members[fits], at[fits]
    t, x, slope = G.indices[at], G.indices[at + 1], G.data[at + 1]
    k, m = 2 * H[members, 1] * G.data[at] / slope**2, -H[members, 2] / slope

    order = np.lexsort((m, x))
    _, first, counts = np.unique(x[order], return_index=True, return_counts=True)
    middle = np.empty(len(members), dtype=np.intp)
    middle[order] = np.repeat(order[first + counts // 2], counts)
    # Far from the origin, or from each other, the new terms dwarf the square that they add up to.
    apart = np.abs(m - m[middle])
    terms = apart * (np.abs(m) + np.abs(m[middle]))
    shares = terms <= _MOST_CANCELLED * np.minimum(apart, (p.ub - p.lb)[x]) ** 2
    shares &= apart**2 <= _LARGEST_CONSTANT * k
    shares &= (middle != np.arange(len(members))) & ~np.isin(x, t)
    if not shares.any():
        return None
    k0, m0, t0 = (values[middle[shares]] for values in (k, m, t))
    t, x, k, m = t[shares], x[shares], k[shares], m[shares]
    values = np.concatenate([k0 / k, 2 * (m0 - m) / k])
    definitions = sp.csr_array((values, (np.tile(t, 2), np.append(t0, x))), shape=(p.n, p.n))
    gone, x0 = np.zeros(p.n, dtype=bool), np.zeros(p.n)
    gone[t], x0[t] = True, (m - m0) * (m + m0) / k

    capped = t[np.isfinite(p.ub[t])]
    p = p.with_rows(selection(capped, p.n, -1.0), -p.ub[capped])
    remaining = block.take(np.setdiff1d(np.arange(len(block)), members[shares]))
    p = replace(p, blocks=tuple(remaining if b is block else b for b in p.blocks))

    def forward(point: Vector) -> Vector:
        point = point.copy()
        point[t0] = (point[x] - m0) ** 2 / k0
        return point[~gone]

    return replace(Reduction.eliminating(p, gone, x0, definitions), forward=forward)


def _wanted_small(p: ConicProblem) -> Mask:
    """Continuous columns in one cone term, whose fall to zero harms no row, bound or cost."""
    row = row_of_each(p.A)
    harmed = np.isfinite(np.where(p.A.data > 0, p.lo[row], p.hi[row]))
    free_to_fall = np.bincount(p.A.indices, harmed, p.n) == 0
    return (
        free_to_fall & (cone_pull(p)[0] == 1) & (p.c >= 0) & (p.lb <= 0) & ~p.integer & ~p.in_sets
    )
