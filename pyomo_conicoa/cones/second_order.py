"""The second-order cone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Mask, Matrix, Sparse, Vector
from .base import (
    TINY,
    Cone,
    Rays,
    Springs,
    dividing,
    greatest_size,
    least_size,
    quotient,
    within_norm,
)

_POLYGON_SIDES = 12


@dataclass(frozen=True)
class SecondOrder(Cone):
    """K = K* = {(r, w) : r ≥ ‖w‖}. Every u gives the cut ‖u‖ r + u·w ≥ 0."""

    dim: int
    name = "second-order"

    @property
    def recession(self) -> Vector:
        return np.eye(1, self.dim).ravel()

    @property
    def interior(self) -> Vector:
        return self.recession

    def violation(self, S: Matrix) -> Vector:
        return np.linalg.norm(S[:, 1:], axis=1) - S[:, 0]

    def initial(self, lo: Matrix, hi: Matrix) -> Rays:
        """A regular polygon around a disc, and otherwise the box r ≥ |wᵢ|."""
        if self.dim == 1:
            return Rays.shared(len(lo), np.ones((1, 1)))
        if self.dim == 3:
            angles = np.arange(_POLYGON_SIDES) * 2 * np.pi / _POLYGON_SIDES
            U = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
        else:
            U = np.vstack([np.eye(self.dim - 1), -np.eye(self.dim - 1)])
        return Rays.shared(len(lo), np.column_stack([np.linalg.norm(U, axis=1), U]))

    def separate(self, S: Matrix) -> Rays:
        outside = np.flatnonzero(self.violation(S) > 0)
        W = S[outside, 1:]
        U = -W / np.maximum(np.linalg.norm(W, axis=1, keepdims=True), TINY)
        return Rays(outside, np.column_stack([np.ones(len(U)), U]))

    def to_dual(self, Z: Matrix) -> Matrix:
        return np.column_stack([np.maximum(Z[:, 0], np.linalg.norm(Z[:, 1:], axis=1)), Z[:, 1:]])

    def split(self, Z: Matrix) -> Rays:
        length = np.linalg.norm(Z[:, 1:], axis=1)
        # With u = 0 the cut is r ≥ 0, which no single extreme ray implies.
        radius = np.where(length > 0, length, Z[:, 0])
        member = np.flatnonzero(radius > 0)
        return Rays(member, np.column_stack([radius, Z[:, 1:]])[member])

    def tighten(self, lo: Matrix, hi: Matrix) -> tuple[Matrix, Matrix]:
        shortest = np.linalg.norm(least_size(lo[:, 1:], hi[:, 1:]), axis=1)
        w_lo, w_hi = within_norm(lo[:, 1:], hi[:, 1:], hi[:, 0] ** 2)
        return np.column_stack([np.maximum(lo[:, 0], shortest), w_lo]), np.hstack([hi[:, :1], w_hi])

    def covers(self, lo: Matrix, hi: Matrix) -> Mask:
        return self.holds(np.hstack([lo[:, :1], greatest_size(lo[:, 1:], hi[:, 1:])]))

    def balancer(self, sizes: Matrix) -> Sparse:
        return dividing(np.repeat(sizes[:, :1], self.dim, axis=1))

    def springs(self, S: Matrix, Z: Matrix) -> list[Springs]:
        """On the boundary, s = r (1, u) and z = y (1, -u). The larger of them gives u."""
        member, apex = self._on_boundary(S, Z)
        S, Z = S[member], Z[member]
        r, y = np.maximum(S[:, 0], 0.0), np.maximum(Z[:, 0], 0.0)
        W = np.where((r >= y)[:, None], S[:, 1:], -Z[:, 1:])
        U = quotient(W, np.linalg.norm(W, axis=1, keepdims=True))
        tangent = Springs.planes(member, np.column_stack([np.ones(len(U)), -U]), y)
        return [apex, tangent, Springs.ratios(member, 0, 1, U, quotient(r, y))]
