"""Turns an engine's approximate certificate into one that holds to the last digits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...core.budget import Budget
from ...engines.conic import ConicProgram
from ...numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from ...numerics.tolerances import CANCELLATION
from .faces import CurvedFaces, Faces, faces_of
from .rounding import SIGNIFICANT, denoised

_STEPS = 12
_DAMPING = 1e-14
_ON_BOUNDARY = 1e-3  # the depth below which a dual point is taken to belong on the boundary
_DIFFERENCE = 1e-6


def polished(
    program: ConicProgram, x: Vector, z: Vector, noise: float, budget: Budget
) -> Vector | None:
    """A point near `z` with ``M'z = 0``, or None. Entries below `noise` of the largest are zero.

    Where the certificates only touch the dual cone, that equation leaves the direction of z
    uncertain by the square root of the rounding. The primal point `x`, which lies in the faces,
    pins it down: Gauss-Newton steps solve for both.
    """
    M = sp.csr_array(program.M)
    z, inequalities = denoised(z, noise), slice(program.zeros, program.linear)
    z[inequalities] *= z[inequalities] > np.maximum((M @ x)[inequalities], 0.0)
    size = np.abs(x).max(initial=0.0)
    x = x / size if size > SIGNIFICANT else np.zeros(len(x))
    error = np.inf
    for _ in range(_STEPS):
        budget.check()
        if not z.any():
            return None
        residual, J = _equations(program, M, x, z)
        previous, error = error, np.abs(residual).max()
        if not np.isfinite(error) or not np.isfinite(J.data).all():
            return None
        if error <= CANCELLATION and (error <= 0.05 * CANCELLATION or error > 0.5 * previous):
            break
        step = _least_step(J, residual)
        # Multipliers change by a share of themselves, and one that loses nearly all is noise.
        factor = 1 + step[len(x) :]
        x, z = x + step[: len(x)], z * np.where(factor > _ON_BOUNDARY, factor, 0.0)
    if error > CANCELLATION:
        return None
    # Small entries are accurate only against the large ones, which may leave z just outside K*.
    for cone, Z in program.batches(z):
        outside = np.flatnonzero(faces_of(cone).depth(Z) < -CANCELLATION)
        if len(outside):
            Z[outside] = cone.take(outside).to_dual(Z[outside]) * (Z[outside] != 0)
    return z


def _least_step(J: Sparse, residual: Vector) -> Vector:
    """The damped least-squares solution of ``J step = -residual``."""
    height, width = J.shape
    shift = np.sqrt(_DAMPING)
    K = sp.block_array([[shift * sp.eye_array(width), J.T], [J, -shift * sp.eye_array(height)]])
    return splu(sp.csc_array(K)).solve(np.append(np.zeros(width), -residual))[:width]


def _equations(program: ConicProgram, M: Sparse, x: Vector, z: Vector) -> tuple[Vector, Sparse]:
    """Residuals, and their derivatives by x and by the relative change of z."""
    terms = sp.csr_array(M.T @ sp.diags_array(z))
    size = abs(terms).sum(axis=1)
    balance = sp.diags_array(1 / np.where(size > 0, size, 1.0)) @ terms
    residuals, blocks = [balance.sum(axis=1)], [[sp.csr_array((len(x), len(x))), balance]]
    if not program.cones:
        return residuals[0], sp.block_array(blocks, format="csr")

    s, rows = M @ x, np.arange(len(z))
    tight = np.flatnonzero((rows < program.zeros) | (rows < program.linear) & (z != 0))
    residuals.append(s[tight])
    blocks.append([M[tight], None])
    for cone, places in program.batches(rows):  # type: ignore[arg-type]
        members = np.flatnonzero(z[places].any(axis=1))  # type: ignore[index]
        if not len(members):
            continue
        own: Indices = places[members].astype(np.intp)
        faces, S, Z = faces_of(cone.take(members)), s[own], z[own]
        scale = np.abs(Z).max(axis=1, keepdims=True)
        misfit = partial(_misfit, faces, _on_curve(faces, Z))
        Z = Z / scale
        residuals.append(misfit(S, Z).ravel())
        by_s = _derivative(partial(misfit, Z=Z), S, np.ones(S.shape), own, len(z))
        blocks.append([by_s @ M, _derivative(partial(misfit, S), Z, Z, own, len(z))])
    return np.concatenate(residuals), sp.block_array(blocks, format="csr")


def _on_curve(faces: Faces, Z: Matrix) -> Mask:
    if not isinstance(faces, CurvedFaces):
        return np.zeros(len(Z), dtype=bool)
    return (np.abs(faces.depth(Z)) < _ON_BOUNDARY) & Z[:, faces.essential].all(axis=1)


def _misfit(faces: Faces, on_curve: Mask, S: Matrix, Z: Matrix) -> Matrix:
    depth = np.where(on_curve, faces.depth(Z), 0.0) if on_curve.any() else np.zeros(len(Z))
    return np.column_stack([faces.misfit(S, Z), depth])


def _derivative(
    function: Callable[[Matrix], Matrix], at: Matrix, units: Matrix, places: Indices, width: int
) -> Sparse:
    """Central differences of a function that maps each member's entries to its own values."""
    steps = (_DIFFERENCE * units * (np.arange(at.shape[1]) == k) for k in range(at.shape[1]))
    slopes = np.stack([function(at + step) - function(at - step) for step in steps], axis=2)
    member, value, entry = np.nonzero(slopes)
    count, values, _ = slopes.shape
    return sp.csr_array(
        (
            slopes[member, value, entry] / (2 * _DIFFERENCE),
            (member * values + value, places[member, entry]),
        ),
        shape=(count * values, width),
    )
