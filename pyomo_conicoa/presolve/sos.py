"""SOS sets as binaries, for a master that has no sets of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.problem import ConicProblem
from ..errors import EngineError
from ..numerics.arrays import Vector
from ..numerics.sparse import selection
from ..propagation.bounds import implied_bounds
from ..propagation.stacked import StackedRows
from .reduction import Reduction


def sets_as_binaries(p: ConicProblem, engine: str) -> Reduction:
    """A binary chooses each window of neighbours; a member outside the chosen one is zero."""
    lb, ub = implied_bounds(StackedRows(p))
    n, sets, p = p.n, p.sos, replace(p, sos=())
    for sos in sets:
        j, windows = sos.columns, len(sos.columns) - sos.width + 1
        if windows <= 1:
            continue
        if len(unbounded := j[np.isinf(lb[j]) | np.isinf(ub[j])]):
            raise EngineError(
                f"{engine} has no SOS sets, so {p.name(p.column_origin[unbounded[0]])} in "
                f"{p.name(sos.origin)} needs finite bounds; give it some or use another mip_solver"
            )
        p = p.with_columns(np.zeros(windows), np.ones(windows), integer=True)
        chosen = selection(np.arange(p.n - windows, p.n), p.n)
        offsets = -np.arange(sos.width)
        covered = (
            sp.diags_array(np.ones(sos.width), offsets=offsets, shape=(len(j), windows)) @ chosen
        )
        members = selection(j, p.n)
        A = sp.vstack(
            [sp.diags_array(ub[j]) @ covered - members, members - sp.diags_array(lb[j]) @ covered],
            format="csr",
        )
        A.eliminate_zeros()
        p = p.with_rows(A, np.zeros(2 * len(j)), origin=np.full(2 * len(j), sos.origin))
        p = p.with_rows(sp.csr_array(chosen.sum(axis=0)[None, :]), np.ones(1), np.ones(1))

    def choices(x: Vector) -> Vector:
        weights = [np.convolve(np.abs(x[s.columns]), np.ones(s.width), "valid") for s in sets]
        heaviest = [
            np.arange(len(w)) == w.argmax()
            for w, s in zip(weights, sets, strict=True)
            if len(s.columns) > s.width
        ]
        return np.concatenate([x[:0], *heaviest])

    return Reduction.added_columns(p, n, choices)
