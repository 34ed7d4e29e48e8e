"""Rows and bounds as the binaries leave them: what a big-M row says once it is switched on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...numerics.arrays import Mask, Sparse, Vector
from ...numerics.sparse import row_of_each, selection
from ..problem import ConicProblem

ROUNDING = 1e-15  # of the terms of a sum


class Sides(NamedTuple):
    """``lo ≤ M x ≤ hi`` in the columns that are not binary, and `switches` in those that are.

    The rows come first, then the bounds, then the entries of the cones, as equal to zero.
    """

    M: Sparse
    lo: Vector
    hi: Vector
    switches: Sparse
    two_sided: Mask  # so that a binary there is a term like any other, and no big-M
    linear: int  # the number of rows and bounds


def tightest_sides(p: ConicProblem) -> Sides:
    """Each inequality, and each entry that may grow freely, has its binaries at their worst."""
    bounded = np.flatnonzero(~p.binary & (np.isfinite(p.lb) | np.isfinite(p.ub)))
    A = sp.vstack([p.A, selection(bounded, p.n), *(b.G for b in p.blocks)], format="csr")
    lo, hi = np.append(p.lo, p.lb[bounded]), np.append(p.hi, p.ub[bounded])
    linear, free = len(lo), [np.tile(b.cone.recession, len(b)) for b in p.blocks]
    recession = np.concatenate([np.zeros(linear), *free])
    lo, hi = (np.concatenate([side, *(-b.h for b in p.blocks)]) for side in (lo, hi))

    M, switches = in_columns(A, ~p.binary), in_columns(A, p.binary)
    row, two_sided = row_of_each(switches), (lo == hi) & (recession == 0)
    a = switches.data * ~two_sided[row]
    least, most = (
        np.bincount(row, f(a, 0.0), len(lo)).astype(float) for f in (np.minimum, np.maximum)
    )
    lo, hi = difference(lo, least), difference(hi, most)
    lo, hi = np.where(recession < 0, hi, lo), np.where(recession > 0, lo, hi)
    return Sides(M, lo, hi, switches, two_sided, linear)


def in_columns(M: Sparse, chosen: Mask) -> Sparse:
    """`M` without the entries of the other columns."""
    kept = chosen[M.indices]
    starts = np.append(0, np.cumsum(kept))[M.indptr]
    return sp.csr_array((M.data[kept], M.indices[kept], starts), shape=M.shape)


def difference(a: Vector, b: Vector, terms: Vector | None = None) -> Vector:
    """``a - b``, or zero where that is only the rounding of the `terms` which add up to b."""
    result = a - b
    return np.where(np.abs(result) <= ROUNDING * np.abs(b if terms is None else terms), 0.0, result)
