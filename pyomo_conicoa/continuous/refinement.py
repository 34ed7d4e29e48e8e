"""Newton steps that take an interior-point answer to the last digits.

An objective is flat at a smooth optimum, so a gap of 1e-8 leaves the point and its multipliers
uncertain by 1e-4. The optimality conditions are not flat there. Each step decides anew which rows
and cones are active, and solves those conditions, linearised, as equations.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..cones import Semidefinite
from ..cones.base import Springs
from ..core.budget import Budget
from ..engines.conic import ConicProgram
from ..numerics.arrays import Sparse, Vector
from ..numerics.sparse import largest_in_rows

_EXACT = 1e-12  # residual, against the terms of its equation
_ACCEPTED = 1e-9
_PATIENCE = 3  # steps in a row that may fail to halve the residual
_PROXIMITY = 1e-8  # keeps x and z in place along directions that the equations leave open
_SWEEPS = 6  # of iterative refinement, which takes that term out again elsewhere
_SLACKEST = 1e14  # compliance


class Refined(NamedTuple):
    x: Vector
    z: Vector


class _System(NamedTuple):
    """``B (M x + h) + compliance * y = 0`` and ``(B M)'y = c``, with ``z = B'y``."""

    B: Sparse
    BM: Sparse
    compliance: Vector
    y: Vector
    residual: Vector  # of the second equations, and then of the first
    error: float


@np.errstate(all="ignore")
def refined(
    program: ConicProgram, x: Vector, z: Vector, budget: Budget, steps: int, work: float
) -> Refined | None:
    """An optimal pair near `x` and `z`, or None if none is reached within the `steps` and `work`.

    Work is counted in multiplications, and the program should be in units of like size.
    """
    if sum(k * cone.dim**3 for cone, k in program.cones if isinstance(cone, Semidefinite)) > work:
        return None
    M, cost = sp.csr_array(program.M), float(np.abs(program.c).max(initial=0.0)) or 1.0
    largest = largest_in_rows(program.M.data, program.M.indices, len(z))
    rows = np.where((np.arange(len(z)) < program.linear) & (largest > 0), 1 / largest, 1.0)
    M.data = M.data * np.repeat(rows, np.diff(M.indptr))
    program, z = replace(program, c=program.c / cost, h=rows * program.h), z / (rows * cost)

    best, least, misses = None, np.inf, 0
    for steps_left in range(steps, -1, -1):
        budget.check()
        system = _linearised(program, M, x, z)
        if not np.isfinite(system.error):
            break
        misses = 0 if system.error < least / 2 else misses + 1
        if system.error < least:
            best, least = Refined(x, cost * rows * (system.B.T @ system.y)), system.error
        if least <= _EXACT or not steps_left or misses > (0 if least <= _ACCEPTED else _PATIENCE):
            break
        step, spent = _newton_step(system, work)
        if step is None:
            break
        x, z, work = x + step[: len(x)], system.B.T @ (system.y - step[len(x) :]), work - spent
    return best if least <= _ACCEPTED else None


def _linearised(program: ConicProgram, M: Sparse, x: Vector, z: Vector) -> _System:
    s, linear = M @ x + program.h, np.arange(program.linear)
    active = linear[(linear < program.zeros) | (s[linear] < z[linear])]
    y = np.where(active < program.zeros, z[active], np.maximum(z[active], 0.0))
    parts = [(active, Springs.zeros(active, np.zeros(1, dtype=np.intp), y[:, None]))]
    first = program.linear
    for (cone, S), (_, Z) in zip(program.batches(s), program.batches(z), strict=True):
        parts += [(first + cone.dim * part.member, part) for part in cone.springs(S, Z)]
        first += S.size
    columns = np.concatenate([(at[:, None, None] + part.entries).ravel() for at, part in parts])
    lengths = np.concatenate([np.full(part.y.size, part.b.shape[2]) for _, part in parts])
    values, compliance, y = (
        np.concatenate([getattr(part, name).ravel() for _, part in parts])
        for name in ("b", "compliance", "y")
    )
    B = sp.csr_array((values, columns, np.append(0, np.cumsum(lengths))), shape=(len(y), len(s)))
    BM = B @ M
    residual = np.append(BM.T @ y - program.c, -(B @ s))
    sizes = abs(BM)
    terms = np.append(sizes.T @ np.abs(y), sizes @ np.abs(x))
    error = float((np.abs(residual) / (1 + terms)).max(initial=0.0))
    return _System(B, BM, np.minimum(compliance, _SLACKEST), y, residual, error)


def _newton_step(system: _System, work: float) -> tuple[Vector | None, float]:
    """The change of x and of -y, and the work that it took."""
    m, n = system.BM.shape
    J, every = system.BM.tocoo(), np.arange(n + m)
    shift = np.append(np.full(n, _PROXIMITY), np.full(m, -_PROXIMITY))
    diagonal = shift - np.append(np.zeros(n), system.compliance)
    places = np.concatenate([every, n + J.row, J.col]), np.concatenate([every, J.col, n + J.row])
    K = sp.csc_array((np.concatenate([diagonal, J.data, J.data]), places), shape=(n + m, n + m))
    if (ordering := float((np.diff(K.indptr) ** 2.0).sum())) > work:
        return None, 0.0
    try:
        # K is quasi-definite, so any symmetric order of the pivots will do.
        factors = splu(K, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot has cancelled to zero
        return None, 0.0
    step, left = np.zeros(n + m), system.residual
    for sweep in range(_SWEEPS):
        trial = step + factors.solve(left)
        rest = system.residual - K @ trial + shift * trial
        if sweep and not np.abs(rest).max() < 0.5 * np.abs(left).max():
            break
        step, left = trial, rest
    spent = max(ordering, factors.nnz**2 / (n + m))
    return step if np.isfinite(step).all() else None, spent
