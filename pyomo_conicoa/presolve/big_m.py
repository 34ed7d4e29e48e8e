"""Takes the slack out of a row that one value of its binary leaves loose.

If ``a·x ≤ b - d`` whenever y = 0, then ``a·x ≤ b - d (1 - y)`` has the same integer points and
fewer fractional ones. Probing gives d, and so sees the columns that y switches off through other
rows. The new row implies the old one, and with it every bound that the probing relied on.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Indices, Sparse, Vector
from ..problem import ConicProblem
from ..rows import largest_in_rows, row_of_each
from .probing import Implications

_WORTHWHILE = 1e-3  # of the row's largest coefficient


def tighten_big_m(p: ConicProblem, implications: Implications) -> ConicProblem | None:
    rows = np.flatnonzero((np.isinf(p.lo) != np.isinf(p.hi)) & (np.diff(p.A.indptr) > 1))
    sign = np.where(np.isinf(p.lo[rows]), 1.0, -1.0)
    R = sp.csr_array(sp.diags_array(sign) @ p.A[rows])
    row, usable = row_of_each(R), p.binary[R.indices]
    i = np.repeat(row[usable], 2)
    probe = (2 * R.indices[usable, None].astype(np.intp) + [0, 1]).ravel()
    if not len(i):
        return None
    b = np.where(sign > 0, p.hi[rows], -p.lo[rows])
    slack = _slack(R, b, i, probe, p, implications)
    good = np.flatnonzero(slack > _WORTHWHILE * largest_in_rows(R.data, row, len(b))[i])
    if not len(good):
        return None
    good = good[np.lexsort((-slack[good], i[good]))]
    good = good[np.unique(i[good], return_index=True)[1]]  # slacks of two probes do not add up

    i, d, (y, at_one) = i[good], slack[good], np.divmod(probe[good], 2)
    change = sp.csr_array((sign[i] * np.where(at_one, d, -d), (rows[i], y)), shape=p.A.shape)
    A = sp.csr_array(p.A + change)
    A = sp.csr_array(A.multiply(abs(A) > 1e-12 * abs(change)))
    A.eliminate_zeros()
    shift = np.zeros(p.m)
    shift[rows[i]] = sign[i] * np.where(at_one, 0.0, d)
    return replace(p, A=A, lo=p.lo - shift, hi=p.hi - shift)


def _slack(
    R: Sparse, b: Vector, i: Indices, probe: Indices, p: ConicProblem, found: Implications
) -> Vector:
    """For each pair, the least slack of row i of ``R x ≤ b`` under the probe."""
    lb, ub = found.box(p)
    row, greatest = row_of_each(R), R.data * np.where(R.data > 0, ub[R.indices], lb[R.indices])
    finite = np.where(np.isinf(greatest), 0.0, greatest)
    rounding = 4e-16 * (np.abs(b) + np.bincount(row, np.abs(finite), len(b)))
    slack = (b - np.bincount(row, finite, len(b)) - rounding)[i]
    infinite = np.bincount(row, np.isinf(greatest), len(b))[i]

    probes, column = np.divmod(found.keys, found.n)
    live, shape = ~np.isin(probes // 2, found.impossible // 2), (p.n, 2 * p.n)
    for part, old, new in (R.maximum(0), ub, found.upper), (R.minimum(0), lb, found.lower):
        moved = live & (new != old[column])
        was_open, places = np.isinf(old[column[moved]]), (column[moved], probes[moved])
        change = new[moved] - np.where(was_open, 0.0, old[column[moved]])
        slack -= sp.csr_array(part @ sp.csr_array((change, places), shape=shape))[i, probe]
        closed = sp.csr_array((was_open.astype(float), places), shape=shape)
        infinite -= sp.csr_array(abs(part).sign() @ closed)[i, probe]
    return np.where(infinite == 0, slack, -np.inf)
