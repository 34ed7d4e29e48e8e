"""Shrinks the coefficient of a binary that relaxes its row further than any point can use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..problem import ConicProblem
from ..rows import row_of_each
from .probing import Implications

_WORTHWHILE = 1e-2  # the least relative change of a coefficient


def tighten_big_m(p: ConicProblem, implications: Implications) -> ConicProblem | None:
    """In ``a·x ≤ b`` with greatest activity b + e, no binary needs a coefficient beyond e."""
    row, j = row_of_each(p.A), p.A.indices
    lb, ub = p.lb.copy(), p.ub.copy()
    lb[: implications.n] = np.maximum(lb[: implications.n], implications.lb)
    ub[: implications.n] = np.minimum(ub[: implications.n], implications.ub)
    sign = np.where(np.isinf(p.lo), 1.0, -1.0)
    a, b = p.A.data * sign[row], np.where(sign > 0, p.hi, -p.lo)
    greatest = a * np.where(a > 0, ub[j], lb[j])
    size = np.bincount(row, np.abs(greatest), p.m)
    with np.errstate(invalid="ignore"):
        excess = (np.bincount(row, greatest, p.m) - b + 4e-16 * size)[row]
    one_sided = (np.isinf(p.lo) != np.isinf(p.hi))[row]
    loose = one_sided & ((lb == 0) & (ub == 1) & p.integer)[j] & (excess > 1e-6 * np.abs(a))
    loose &= excess < (1 - _WORTHWHILE) * np.abs(a)
    if not loose.any():
        return None
    cut = np.where(loose, np.abs(a) - excess, 0.0)
    b = b - np.bincount(row, cut * (a > 0), p.m)
    A = p.A.copy()
    A.data = np.where(loose, np.copysign(excess, p.A.data), p.A.data)
    changed = np.bincount(row, loose, p.m) > 0
    # The new rows rest on implied bounds, which may have rested on the old rows.
    relied_on = np.zeros(p.n, dtype=bool)
    relied_on[j[changed[row]]] = True
    return replace(
        p,
        A=A,
        lo=np.where(changed & (sign < 0), -b, p.lo),
        hi=np.where(changed & (sign > 0), b, p.hi),
        lb=np.where(relied_on, lb, p.lb),
        ub=np.where(relied_on, ub, p.ub),
    )
