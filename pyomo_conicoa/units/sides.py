"""Rows and bounds as the binaries leave them: what a big-M row says once it is switched on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Mask, Sparse, Vector
from ..problem import ConicProblem, selection
from ..rows import row_of_each

ROUNDING = 1e-15  # of the terms of a sum


class Sides(NamedTuple):
    """``lo ≤ M x ≤ hi`` in the columns that are not binary, and `switches` in those that are."""

    M: Sparse
    lo: Vector
    hi: Vector
    switches: Sparse
    equal: Mask


def tightest_sides(p: ConicProblem) -> Sides:
    """The rows and then the bounds. Each inequality has its binaries at their worst values."""
    bounded = np.flatnonzero(~p.binary & (np.isfinite(p.lb) | np.isfinite(p.ub)))
    A = sp.vstack([p.A, selection(bounded, p.n)], format="csr")
    lo, hi = np.append(p.lo, p.lb[bounded]), np.append(p.hi, p.ub[bounded])
    M, switches = in_columns(A, ~p.binary), in_columns(A, p.binary)
    row, equal = row_of_each(switches), lo == hi
    a = switches.data * ~equal[row]
    least, most = (
        np.bincount(row, part(a, 0.0), len(lo)) + 0.0 for part in (np.minimum, np.maximum)
    )
    return Sides(M, difference(lo, least), difference(hi, most), switches, equal)


def in_columns(M: Sparse, chosen: Mask) -> Sparse:
    """`M` without the entries of the other columns."""
    kept = chosen[M.indices]
    starts = np.append(0, np.cumsum(kept))[M.indptr]
    return sp.csr_array((M.data[kept], M.indices[kept], starts), shape=M.shape)


def difference(a: Vector, b: Vector, terms: Vector | None = None) -> Vector:
    """``a - b``, or zero where that is only the rounding of the `terms` which add up to b."""
    result = a - b
    return np.where(np.abs(result) <= ROUNDING * np.abs(b if terms is None else terms), 0.0, result)
