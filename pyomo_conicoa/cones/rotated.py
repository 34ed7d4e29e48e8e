"""The rotated second-order cone."""

from __future__ import annotations

import math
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
    over,
    quotient,
    times,
    within_norm,
)
from .tangent_grid import log_range, ratio_range, spread

_LOG_REACH = 4.0
_STEEPEST = 30.0  # how much steeper than the nearest tangent a gradient cut may be


def rotate(S: Matrix) -> Matrix:
    """The reflection that maps the rotated cone to the plain one, and back."""
    heads = np.column_stack([S[:, 0] + S[:, 1], S[:, 0] - S[:, 1]]) / math.sqrt(2)
    return np.hstack([heads, S[:, 2:]])


def tangents(R: Matrix) -> Matrix:
    """The cut ``u + ‖ρ‖² v / 2 - ρ·w ≥ 0`` for each row ρ of `R`."""
    return np.column_stack([np.ones(len(R)), 0.5 * (R * R).sum(axis=1), -R])


@dataclass(frozen=True)
class Rotated(Cone):
    """K = K* = {(u, v, w) : 2 u v ≥ ‖w‖², u ≥ 0, v ≥ 0}.

    Every ρ gives the cut u + ‖ρ‖² v / 2 - ρ·w ≥ 0, which touches K where w = ρ v. Cuts are placed
    as if u were the epigraph of ‖w‖² / 2v, so a constant or a switch belongs in v.
    """

    dim: int
    name = "rotated"

    @property
    def recession(self) -> Vector:
        return (np.arange(self.dim) < 2).astype(float)

    @property
    def interior(self) -> Vector:
        return self.recession

    def violation(self, S: Matrix) -> Vector:
        # ‖(a, w)‖ - r for the rotated point, written so that u ≫ v does not cancel.
        u, v = S[:, 0], S[:, 1]
        squares = (S[:, 2:] ** 2).sum(axis=1)
        r, norm = (u + v) / math.sqrt(2), np.sqrt(0.5 * (u - v) ** 2 + squares)
        return np.where(r > 0, (squares - 2 * u * v) / np.where(r > 0, norm + r, 1.0), norm - r)

    def initial(self, lo: Matrix, hi: Matrix) -> Rays:
        signs = Rays.shared(len(lo), np.eye(2, self.dim))
        if self.dim != 3:
            axes = np.eye(self.dim - 2) * math.sqrt(2)
            return Rays.stack([signs, Rays.shared(len(lo), tangents(np.vstack([axes, -axes])))])
        low, high = ratio_range(lo[:, 2], hi[:, 2], lo[:, 1], hi[:, 1])
        # With a constant w the boundary is a hyperbola, whose tangents are even in log ρ.
        hyperbola = (lo[:, 2] == hi[:, 2]) & (lo[:, 2] != 0)
        w = np.where(hyperbola, lo[:, 2], 1.0)
        with np.errstate(divide="ignore"):
            least, most = np.abs(w) / np.abs(hi[:, 1]), np.abs(w) / np.abs(lo[:, 1])
        least = np.maximum(least, 2 * lo[:, 0] / np.abs(w))
        log_lo, log_hi = log_range(least, np.minimum(most, 2 * hi[:, 0] / np.abs(w)))
        log_lo, log_hi = np.clip(log_lo, -_LOG_REACH, np.inf), np.clip(log_hi, -np.inf, _LOG_REACH)
        member, rho = spread(
            np.where(hyperbola, log_lo, low), np.where(hyperbola, log_hi, high), 2.0
        )
        curved = np.sign(w[member]) * np.exp(np.clip(rho, -_LOG_REACH, _LOG_REACH))
        rho = np.where(hyperbola[member], curved, rho)
        return Rays.stack([signs, Rays(member, tangents(rho[:, None]))])

    def separate(self, S: Matrix) -> Rays:
        outside = np.flatnonzero(self.violation(S) > 0)
        u, v, W = S[outside, 0], S[outside, 1], S[outside, 2:]
        squares = (W * W).sum(axis=1)
        # The tangent nearest to the point is at ρ = w / d, with d ≥ v the root of
        # 2d² + 2(u - v)d = ‖w‖². The gradient cut has d = v, and is too steep where v vanishes.
        root = np.sqrt((u - v) ** 2 + 2 * squares)
        nearest = np.where(u > v, squares / np.maximum(root + u - v, TINY), 0.5 * (root + v - u))
        d = np.maximum(v, nearest / _STEEPEST)
        d = np.where(v < 0, nearest, d)
        Z = np.column_stack([d * d, 0.5 * squares, -d[:, None] * W])
        on_axis = squares == 0
        Z[on_axis, 0], Z[on_axis, 1] = (u <= v)[on_axis], (u > v)[on_axis]
        return Rays(outside, Z / np.maximum(np.abs(Z).max(axis=1, keepdims=True), TINY))

    def to_dual(self, Z: Matrix) -> Matrix:
        """Raise the smaller of the first two entries, which is the shorter way."""
        squares = (Z[:, 2:] ** 2).sum(axis=1)
        first_larger = Z[:, 0] >= Z[:, 1]
        large = np.maximum(Z[:, :2].max(axis=1), np.sqrt(squares / 2))
        small = np.maximum(Z[:, :2].min(axis=1), squares / np.maximum(2 * large, TINY))
        heads = np.where(first_larger, [large, small], [small, large])
        return np.column_stack([*heads, Z[:, 2:]])

    def split(self, Z: Matrix) -> Rays:
        """Keep the first entry, and lower the second to the boundary."""
        Z = self.to_dual(Z)
        squares = (Z[:, 2:] ** 2).sum(axis=1)
        Z[:, 1] = np.where(Z[:, 0] > 0, squares / np.maximum(2 * Z[:, 0], TINY), Z[:, 1])
        member = np.flatnonzero(Z[:, :2].max(axis=1) > 0)
        return Rays(member, Z[member])

    def tighten(self, lo: Matrix, hi: Matrix) -> tuple[Matrix, Matrix]:
        heads = np.maximum(hi[:, :2], 0.0)
        least = (least_size(lo[:, 2:], hi[:, 2:]) ** 2).sum(axis=1, keepdims=True)
        heads_lo = np.maximum(lo[:, :2], over(least, 2 * heads[:, ::-1]))
        w_lo, w_hi = within_norm(lo[:, 2:], hi[:, 2:], 2 * times(heads[:, 0], heads[:, 1]))
        return np.hstack([heads_lo, w_lo]), np.hstack([hi[:, :2], w_hi])

    def covers(self, lo: Matrix, hi: Matrix) -> Mask:
        # Balanced, so that the rounding allowed in a large u does not hide a violation.
        mean = np.sqrt(2 * times(np.maximum(lo[:, :1], 0.0), np.maximum(lo[:, 1:2], 0.0)))
        corner = np.hstack([mean, mean / 2, greatest_size(lo[:, 2:], hi[:, 2:])])
        return self.holds(corner) & (lo[:, :2] >= 0).all(axis=1)

    def balancer(self, sizes: Matrix) -> Sparse:
        mean = np.sqrt(sizes[:, :1] * sizes[:, 1:2])
        return dividing(np.hstack([sizes[:, :2], np.repeat(mean, self.dim - 2, axis=1)]))

    def springs(self, S: Matrix, Z: Matrix) -> list[Springs]:
        """On the boundary, s = v (‖ρ‖² / 2, 1, ρ), or its mirror image if ρ is smaller there."""
        members, apex = self._on_boundary(S, Z)
        found, mirror = [apex], (S - Z)[members, 0] > (S - Z)[members, 1]
        for first, member in enumerate((members[~mirror], members[mirror])):
            v, y = np.maximum(S[member, 1 - first], 0.0), np.maximum(Z[member, first], 0.0)
            W = np.where((v >= y)[:, None], S[member, 2:], -Z[member, 2:])
            R = quotient(W, np.maximum(v, y)[:, None])
            tangent = Springs.planes(member, tangents(R), y)
            for part in tangent, Springs.ratios(member, 1, 2, R, quotient(v, y)):
                found.append(part.mirrored() if first else part)
        return found
