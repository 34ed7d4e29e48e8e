"""How far a point is from satisfying a conic problem."""

from __future__ import annotations

import math

import numpy as np

from .arrays import Indices, Sparse, Vector
from .problem import ConicProblem, OrderedSet
from .solution import LINEAR_TOLERANCE, NONLINEAR_TOLERANCE, Verdict


def largest_terms(M: Sparse, x: Vector) -> Vector:
    """The largest ``|M[i, j] x[j]|`` of each row."""
    terms = np.append(np.abs(M.data * x[M.indices]), 0.0)
    return np.where(np.diff(M.indptr) > 0, np.maximum.reduceat(terms, M.indptr[:-1]), 0.0)


def outside_window(sos: OrderedSet, x: Vector) -> Indices:
    """The columns of the set that lie outside its heaviest run of `width` neighbours."""
    if len(sos.columns) <= sos.width:
        return sos.columns[:0]
    first = int(np.convolve(np.abs(x[sos.columns]), np.ones(sos.width), "valid").argmax())
    return np.delete(sos.columns, slice(first, first + sos.width))


def judge(problem: ConicProblem, x: Vector) -> Verdict:
    """Evaluate `x`. Rows are measured against their largest term, cones their largest entry."""
    p = problem
    if not np.isfinite(x).all():
        return Verdict(math.nan, math.inf, math.inf, "a value that is not finite")
    activity = p.A @ x
    off_bounds = np.maximum(p.lb - x, x - p.ub) / np.maximum(1.0, np.abs(x))
    off_rows = np.maximum(p.lo - activity, activity - p.hi) / np.maximum(1.0, largest_terms(p.A, x))
    measures = [
        (off_bounds, p.column_origin, LINEAR_TOLERANCE),
        (np.where(p.integer, np.abs(x - np.rint(x)), 0.0), p.column_origin, LINEAR_TOLERANCE),
        (off_rows, p.row_origin, LINEAR_TOLERANCE),
    ]
    for sos in p.sos:
        stray = np.abs(x[outside_window(sos, x)])
        measures.append((stray, np.full(len(stray), sos.origin), LINEAR_TOLERANCE))
    for block in p.blocks:
        S = block.entries(x)
        off_cone = block.cone.violation(S) / np.maximum(1.0, block.cone.magnitude(S))
        measures.append((off_cone, block.origin, NONLINEAR_TOLERANCE))

    violation, excess, origin = 0.0, 0.0, None
    for amounts, origins, tolerance in measures:
        if len(amounts):
            worst = int(amounts.argmax())
            if amounts[worst] / tolerance > excess:
                violation, origin = float(amounts[worst]), int(origins[worst])
                excess = violation / tolerance
    culprit = "" if origin is None else p.name(origin)
    return Verdict(p.in_user_sense(p.value(x)), violation, excess, culprit)
