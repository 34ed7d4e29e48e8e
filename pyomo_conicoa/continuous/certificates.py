"""What a conic engine's answer proves. Nothing here takes the engine's word."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..engines.conic import ConicProgram
from ..numerics.arrays import Vector


def into_dual_cone(program: ConicProgram, z: Vector) -> Vector:
    z = z.copy()
    inequalities = slice(program.zeros, program.linear)
    z[inequalities] = np.maximum(z[inequalities], 0.0)
    for cone, Z in program.batches(z):
        Z[:] = cone.to_dual(Z)
    return z


def proved_bound(program: ConicProgram, c: Vector, z: Vector, lb: Vector, ub: Vector) -> float:
    """A lower bound on ``c·x`` over the feasible points in a finite box, for z in the dual cone.

    For those points, ``c·x ≥ c·x - z·(M x + h) = r·x - z·h`` with the residual ``r = c - M'z``.
    With c = 0, a positive bound shows that the box holds no feasible point.
    """
    residual = c - program.M.T @ z
    bound = float(np.minimum(residual * lb, residual * ub).sum() - z @ program.h)
    rounding = 4e-16 * float(np.abs(z) @ np.abs(program.h))
    return bound - rounding if math.isfinite(bound) else -math.inf


def box_around(x: Vector, reach: float, lb: Vector, ub: Vector) -> tuple[Vector, Vector]:
    """The part of the bounds that lies within `reach` times ``1 + |x|`` of x."""
    x = np.clip(x, lb, ub)
    radius = reach * (1 + np.abs(x))
    return np.maximum(lb, x - radius), np.minimum(ub, x + radius)


def least_violation(program: ConicProgram) -> ConicProgram:
    """Drewes' feasibility problem: the least σ ≥ -1 with ``M x + h + σ e`` in the cones.

    The direction e is interior to every cone, so this problem has an interior wherever the linear
    rows can be met. If σ > 0, its dual, less the row of σ's bound, is an infeasibility certificate.
    """
    linear, n = program.linear, len(program.c)
    e = np.concatenate([np.zeros(linear), *(np.tile(K.interior, k) for K, k in program.cones)])
    M = sp.hstack([program.M, sp.csc_array(e[:, None])], format="csr")
    bound = sp.csr_array(([1.0], ([0], [n])), shape=(1, n + 1))
    return ConicProgram(
        np.eye(1, n + 1, n).ravel(),
        sp.vstack([M[:linear], bound, M[linear:]], format="csc"),
        np.insert(program.h, linear, 1.0),
        program.zeros,
        program.nonnegatives + 1,
        program.cones,
    )
