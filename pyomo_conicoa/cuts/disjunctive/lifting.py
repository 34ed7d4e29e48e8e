"""From an engine's multipliers to a cut that is valid however inexact they are.

Weights in the dual cone and v ≥ 0 give an inequality for each side of the split. Further weights on
bounds and cones make the two agree in every column; that is also how a cut is lifted from the
support. The cut takes the weaker of the two constants.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...numerics.arrays import Indices, Matrix, Vector
from ...numerics.rows import NO_ROWS, Rows
from ..safety import safe_rows
from .cgcp import DOWN, UP, SplitMultipliers
from .cone_distance import axis, dual_shortfall
from .constraint_system import ConstraintSystem
from .support import Apexes, Support

_NOISE = 1e-7  # the share of the largest weighted row below which a weight is the engine's noise
_ROUNDING = 1e-13  # of the terms of a sum
_LEAST_SPLIT_WEIGHT = 1e-6  # below this share, a side does not use the split
_LARGEST_SHIFT = 1e4  # of a split by monoidal strengthening, which multiplies the error of v


def cleaned(system: ConstraintSystem, raw: SplitMultipliers) -> SplitMultipliers:
    """Multipliers in their cones, without noise, and with a largest weighted row of about 1."""
    W, v = raw.W.copy(), np.maximum(raw.v, 0.0)
    scale = max(float((np.abs(W) * system.norms).max(initial=0.0)), float(v.max()))
    if not 0 < scale < math.inf:
        return SplitMultipliers(raw.column, np.zeros(W.shape), np.zeros(2))
    W /= scale
    for weights in W:
        real = np.abs(weights) * system.norms > _NOISE
        for _, share in system.batches(real):
            share[:] = share.any(axis=1, keepdims=True)
        weights *= real
    _into_cones(system, W)
    return SplitMultipliers(raw.column, W, v / scale)


def side_without_split(multipliers: SplitMultipliers) -> int | None:
    """A side whose inequality holds for the whole relaxation, so that the cut is no more than the
    dual-cone cuts of that side's weights (Lodi 5)."""
    side = int(multipliers.v.argmin())
    return side if multipliers.v[side] <= _LEAST_SPLIT_WEIGHT else None


def rebuilt(support: Support, multipliers: SplitMultipliers, strengthen: bool = True) -> Rows:
    """The cut of `cleaned` multipliers; no row if a residual cannot be paid for."""
    system, multipliers = support.system, multipliers._replace(W=multipliers.W.copy())
    column, W, v = multipliers
    for apexes in support.apexes:
        _lift_cones(apexes, W, _residual(system, multipliers))
    free = np.flatnonzero(support.paying_row < 0)
    if len(free) and not _balance(system, multipliers, free):
        return NO_ROWS
    bounded = np.flatnonzero(support.paying_row >= 0)
    excess = (_residual(system, multipliers) * support.paying_sign)[bounded]
    W[DOWN, support.paying_row[bounded]] += np.maximum(excess, 0.0)
    W[UP, support.paying_row[bounded]] += np.maximum(-excess, 0.0)

    # What both sides put on the same inequality only weakens the cut.
    sides = slice(system.equalities, system.linear)
    W[:, sides] -= W[:, sides].min(axis=0)
    if strengthen and v.min() > _LEAST_SPLIT_WEIGHT:
        W[:, system.integral] += monoidal_change(W[:, system.integral], v)

    floor = math.floor(support.x[column])
    constants = W @ system.h + v * [floor, -floor - 1]
    alpha = system.transposed @ W[DOWN]
    alpha[column] -= v[DOWN]
    size = system.magnitudes @ np.abs(W[DOWN])
    columns = np.flatnonzero(np.abs(alpha) > _ROUNDING * size)
    lo = -constants.max() - _ROUNDING * (np.abs(W) @ np.abs(system.h)).max()
    cut = Rows(np.zeros(len(columns), dtype=np.intp), columns, alpha[columns], np.array([lo]))
    return safe_rows(cut, system.lb, system.ub)


def monoidal_change(W: Matrix, v: Vector) -> Vector:
    """What may be added to both weights of each inequality whose slack t is integral (Lodi 6.2).

    For whole δ, xⱼ + δ t is an integer too. Splitting on it instead leaves both inequalities as
    they are if the weights become w₁ + δ v₁ and w₂ - δ v₂, and the smaller can be taken off both.
    """
    even = np.clip((W[UP] - W[DOWN]) / v.sum(), -_LARGEST_SHIFT, _LARGEST_SHIFT)
    delta = np.array([np.floor(even), np.ceil(even)])
    return -np.minimum(W[DOWN] + delta * v[DOWN], W[UP] - delta * v[UP]).max(axis=0)


def _residual(system: ConstraintSystem, multipliers: SplitMultipliers) -> Vector:
    """The upper side's coefficients less the lower side's."""
    column, W, v = multipliers
    residual = system.transposed @ (W[UP] - W[DOWN])
    residual[column] += v.sum()
    return residual


def _into_cones(system: ConstraintSystem, W: Matrix) -> None:
    for weights in W:
        sides = weights[system.equalities : system.linear]
        np.maximum(sides, 0.0, out=sides)
        for cone, Z in system.batches(weights):
            if len(used := np.flatnonzero(Z.any(axis=1))):
                Z[used] = cone.take(used).to_dual(Z[used])


def _lift_cones(apexes: Apexes, W: Matrix, residual: Vector) -> None:
    """Write the residual d on each cone's entries as p - q, with both in K* (Lodi (45)).

    p is the least combination θ d + t ρ that will do. For a second-order cone that is optimal.
    """
    D = residual[apexes.columns] / apexes.coefficients
    members = np.flatnonzero(D.any(axis=1))
    if not len(members):
        return
    cone, D, rows = apexes.cone.take(members), D[members], apexes.rows[members]
    plus, minus = dual_shortfall(cone, D), dual_shortfall(cone, -D)
    theta = minus / np.where(plus + minus > 0, plus + minus, 1.0)
    P = theta[:, None] * D + np.outer((1 + _NOISE) * theta * plus, axis(cone))
    W[DOWN, rows] += cone.to_dual(P)
    W[UP, rows] += cone.to_dual(P - D)


def _balance(system: ConstraintSystem, multipliers: SplitMultipliers, free: Indices) -> bool:
    """Remove the residual from columns that have no bound to pay for it, by the least relative
    change of the weights. Says whether no more than rounding is left."""
    W, F = multipliers.W, system.transposed[free]

    def balanced() -> bool:
        size = system.magnitudes[free] @ np.abs(W).sum(axis=0)
        return bool((np.abs(_residual(system, multipliers)[free]) <= _ROUNDING * size).all())

    for _ in range(3):
        if balanced():
            return True
        freedom = np.abs(W)
        freedom[UP, : system.equalities] = 1 / np.maximum(system.norms[: system.equalities], _NOISE)
        for weights, share in zip(W, freedom, strict=True):
            for (cone, Z), (_, room) in zip(
                system.batches(weights), system.batches(share), strict=True
            ):
                room[:] = room.max(axis=1, keepdims=True)
                Z += _NOISE * room * axis(cone)
        normal = F @ sp.diags_array(freedom.sum(axis=0)) @ F.T
        diagonal = normal.diagonal()
        solver = splu(
            sp.csc_array(normal + sp.diags_array(np.where(diagonal > 0, 1e-12 * diagonal, 1)))
        )
        for _ in range(2):
            change = F.T @ solver.solve(_residual(system, multipliers)[free])
            W += freedom * change * [[1.0], [-1.0]]
        linear = slice(0, system.linear)
        W[:, linear] *= np.abs(W[:, linear]) > _ROUNDING * freedom[:, linear]
        _into_cones(system, W)
    return balanced()
