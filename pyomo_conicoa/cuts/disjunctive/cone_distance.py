"""How far a point is from a cone, measured along the direction that the normalisations use."""

from __future__ import annotations

import numpy as np

from ...cones import Cone
from ...numerics.arrays import Matrix, Vector

_NEWTON_STEPS = 6


def axis(cone: Cone) -> Vector:
    """The paper's ρ: a unit vector inside both the cone and its dual."""
    return cone.interior / np.linalg.norm(cone.interior)


def shortfall(cone: Cone, S: Matrix) -> Vector:
    """For each member, the least η ≥ 0 with s + η ρ in K (Lodi (42))."""
    if cone.as_primal(len(S)) is not None:
        return _entry(cone, S, np.broadcast_to(axis(cone), S.shape))
    # A self-dual cone's violation is its least eigenvalue, negated, and ρ shifts all of them alike.
    return np.maximum(cone.violation(S), 0.0) / -cone.violation(axis(cone)[None])


def dual_shortfall(cone: Cone, Z: Matrix) -> Vector:
    """The least η ≥ 0 with z + η ρ in K*."""
    maps = cone.as_primal(len(Z))
    if maps is None:
        return shortfall(cone, Z)
    return _entry(cone, np.einsum("kij,kj->ki", maps, Z), maps @ axis(cone))


def _entry(cone: Cone, S: Matrix, D: Matrix) -> Vector:
    """Where s + η d enters K, from below: each step goes on to the cut that separates the point."""
    eta = np.zeros(len(S))
    for _ in range(_NEWTON_STEPS):
        member, Z = cone.separate(S + eta[:, None] * D)
        reach = -(Z * S[member]).sum(axis=1) / (Z * D[member]).sum(axis=1)
        if not (reach > eta[member] * (1 + 1e-6)).any():
            break
        np.maximum.at(eta, member, reach)
    return eta
