"""Takes the slack out of a row that one value of a binary leaves loose.

If ``a·x ≤ b - d`` whenever y = 0, then ``a·x ≤ b - d (1 - y)`` has the same integer points and
fewer fractional ones. With y in the row this shrinks a big-M; with d from probing, it also sees
the columns that y switches off through other rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..problem import ConicProblem
from ..rows import largest_in_rows, row_of_each
from .probing import Implications

_WORTHWHILE = 1e-3  # of the row's largest coefficient


def tighten_big_m(p: ConicProblem, implications: Implications) -> ConicProblem | None:
    n, found = implications.n, implications
    lb, ub = found.box(p)
    rows = np.flatnonzero((np.isinf(p.lo) != np.isinf(p.hi)) & (np.diff(p.A.indptr) > 1))
    sign = np.where(np.isinf(p.lo[rows]), 1.0, -1.0)
    R = sp.csr_array(sp.diags_array(sign) @ p.A[rows])
    b, row = np.where(sign > 0, p.hi[rows], -p.lo[rows]), row_of_each(R)

    # The greatest activity of each row under each probe, as a finite part and a count of infinities.
    greatest = R.data * np.where(R.data > 0, ub[R.indices], lb[R.indices])
    finite = np.where(np.isinf(greatest), 0.0, greatest)
    size = np.abs(b) + np.bincount(row, np.abs(finite), len(b))
    probe, column = np.divmod(found.keys, n)

    def changes(old: np.ndarray, new: np.ndarray) -> sp.csr_array:
        """The real part is the change of the finite part; the imaginary, infinities removed."""
        old = old[column]
        moved = (new != old) & ~np.isin(probe // 2, found.impossible // 2)
        was_open = np.isinf(old[moved])
        amount = new[moved] - np.where(was_open, 0.0, old[moved])
        return sp.csr_array(
            (amount + 1j * was_open, (column[moved], probe[moved])), shape=(p.n, 2 * n)
        )

    rising, falling = sp.csr_array(R.maximum(0)), sp.csr_array(R.minimum(0))
    tops, bottoms = changes(ub, found.upper), changes(lb, found.lower)
    closed = rising.sign() @ tops.imag - falling.sign() @ bottoms.imag
    pairs = (rising @ tops.real + falling @ bottoms.real + 1j * closed).tocoo()
    i, probe = pairs.row, pairs.col
    slack = (b - np.bincount(row, finite, len(b)))[i] - pairs.data.real - 4e-16 * size[i]
    bounded = pairs.data.imag == np.bincount(row, np.isinf(greatest), len(b))[i]
    own = np.isin(i.astype(np.intp) * p.n + probe // 2, row * p.n + R.indices)
    good = np.flatnonzero(
        bounded & own & (slack > _WORTHWHILE * largest_in_rows(R.data, row, len(b))[i])
    )
    if not len(good):
        return None
    good = good[np.lexsort((-slack[good], i[good]))]
    good = good[np.unique(i[good], return_index=True)[1]]

    i, d, (y, at_one) = i[good], slack[good], np.divmod(probe[good], 2)
    change = sp.csr_array((sign[i] * np.where(at_one, d, -d), (rows[i], y)), shape=p.A.shape)
    A = sp.csr_array(p.A + change)
    A = sp.csr_array(A.multiply(abs(A) > 1e-12 * abs(change)))
    A.eliminate_zeros()
    shift = np.zeros(p.m)
    shift[rows[i]] = sign[i] * np.where(at_one, 0.0, d)
    # Where the probe's binary has its other value the row is as before, and else it is tighter,
    # so the new rows imply the old ones, and with them every bound that was relied on.
    return replace(p, A=A, lo=p.lo - shift, hi=p.hi - shift)
