"""The three-dimensional power cone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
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
)
from .tangent_grid import log_range, ratio_range, spread

_LARGEST_EXPONENT = 300.0
_INITIAL_WIDTH = 8.0  # of the range of log(x / y) that initial tangents cover
_INITIAL_REACH = 14.0  # beyond this the coefficients of a tangent span too many digits


def tangents(alpha: Vector, rho: Vector, sign: Vector) -> Matrix:
    rho = np.clip(rho, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    return np.column_stack(
        [alpha * np.exp((alpha - 1) * rho), (1 - alpha) * np.exp(alpha * rho), -sign]
    )


def _log(values: Vector) -> Vector:
    return np.log(np.maximum(values, TINY))


class Power(Cone):
    """K = {(x, y, z) : x^α y^(1-α) ≥ |z|}, K* = {(a, b, c) : (a/α)^α (b/(1-α))^(1-α) ≥ |c|}.

    Each member has its own α in (0, 1). Every ρ gives the cuts
    α exp((α-1)ρ) x + (1-α) exp(αρ) y ≥ ±z, which touch K where x = y exp ρ.
    """

    dim = 3
    name = "power"

    def __init__(self, alpha: ArrayLike) -> None:
        self.alpha: Vector = np.array(alpha, dtype=float, ndmin=1)

    def __repr__(self) -> str:
        return f"Power({self.alpha})"

    def take(self, members: Indices) -> Power:
        return Power(self.alpha[members])

    def join(self, batches: Sequence[Cone]) -> Power:
        return Power(np.concatenate([b.alpha for b in batches if isinstance(b, Power)]))

    @property
    def recession(self) -> Vector:
        return np.array([1.0, 1.0, 0.0])

    @property
    def interior(self) -> Vector:
        return self.recession

    def as_primal(self, count: int) -> Matrix:
        diagonal = np.column_stack([1 / self.alpha, 1 / (1 - self.alpha), np.ones(count)])
        return diagonal[:, :, None] * np.eye(3)

    def _steps(self, S: Matrix) -> Matrix:
        """With the bases made nonnegative: the rise of x, of y, or the fall of |z| to reach K."""
        alpha, x, y, z = self.alpha, np.maximum(S[:, 0], 0), np.maximum(S[:, 1], 0), np.abs(S[:, 2])
        with np.errstate(all="ignore"):
            raise_x = np.exp((np.log(z) - (1 - alpha) * np.log(y)) / alpha) - x
            raise_y = np.exp((np.log(z) - alpha * np.log(x)) / (1 - alpha)) - y
        steps = np.column_stack([raise_x, raise_y, z - x**alpha * y ** (1 - alpha)])
        return np.where(np.isnan(steps), 0.0, steps)

    def violation(self, S: Matrix) -> Vector:
        return np.maximum(self._steps(S).min(axis=1), -S[:, :2].min(axis=1))

    def initial(self, lo: Matrix, hi: Matrix) -> Rays:
        alpha = self.alpha
        z_lo = np.maximum(np.maximum(lo[:, 2], -hi[:, 2]), 0.0)
        z_hi = np.maximum(-lo[:, 2], hi[:, 2])
        # On the boundary, ρ = log(x/y) = log(|z|/y) / α = log(x/|z|) / (1 - α).
        ranges = np.array(
            [
                log_range(*ratio_range(lo[:, 0], hi[:, 0], lo[:, 1], hi[:, 1])),
                log_range(*ratio_range(z_lo, z_hi, lo[:, 1], hi[:, 1])) / alpha,
                log_range(*ratio_range(z_lo, z_hi, lo[:, 0], hi[:, 0]))[::-1] / (alpha - 1),
            ]
        )
        high = ranges[:, 1].min(axis=0)
        low = np.minimum(ranges[:, 0].max(axis=0), high)
        low = np.where(np.isfinite(high), np.maximum(low, high - _INITIAL_WIDTH), low)
        member, rho = spread(low, high, reach=3.0)
        rho = np.clip(rho, -_INITIAL_REACH, _INITIAL_REACH)
        parts = [Rays.shared(len(lo), np.eye(2, 3))]
        for sign, possible in (1.0, hi[member, 2] > 0), (-1.0, lo[member, 2] < 0):
            signs = np.full(possible.sum(), sign)
            parts.append(
                Rays(member[possible], tangents(alpha[member[possible]], rho[possible], signs))
            )
        return Rays.stack(parts)

    def separate(self, S: Matrix) -> Rays:
        """The deepest of the tangents that hold two of the entries fixed, and the signs."""
        outside = np.flatnonzero(self.violation(S) > 0)
        S, alpha = S[outside], self.alpha[outside]
        x, y, z = _log(S[:, 0]), _log(S[:, 1]), _log(np.abs(S[:, 2]))
        # A vanishing base makes those too steep: then pretend that it is a fraction of |z|.
        x_up, y_up = np.maximum(x, z - 3), np.maximum(y, z - 3)
        places = x - y, (z - y) / alpha, (x - z) / (1 - alpha), x_up - y_up
        sign = np.where(S[:, 2] < 0, -1.0, 1.0)
        candidates = np.stack(
            [
                *(tangents(alpha, rho, sign) for rho in places),
                *(np.broadcast_to(axis, S.shape) for axis in np.eye(2, 3)),
            ]
        )
        candidates /= np.abs(candidates).max(axis=2, keepdims=True)
        depth = (candidates * S).sum(axis=2) / np.linalg.norm(candidates, axis=2)
        return Rays(outside, candidates[depth.argmin(axis=0), np.arange(len(S))])

    def to_dual(self, Z: Matrix) -> Matrix:
        """Take the shortest of the three steps, found on the image of Z in K."""
        weights = np.column_stack([self.alpha, 1 - self.alpha, np.ones(len(Z))])
        steps = np.maximum(self._steps(Z / weights), 0.0) * weights
        moved = np.column_stack([np.maximum(Z[:, :2], 0.0), Z[:, 2]])
        members, entry = np.arange(len(Z)), steps.argmin(axis=1)
        direction = np.where(entry == 2, -np.sign(Z[:, 2]), 1.0)
        moved[members, entry] += direction * steps[members, entry]
        return moved

    def split(self, Z: Matrix) -> Rays:
        """Keep c, and shrink a and b alike to the boundary."""
        a, b, c = self.to_dual(Z).T
        alpha = self.alpha
        is_curved = (c != 0) & (a > 0) & (b > 0)
        curved = np.flatnonzero(is_curved)
        rho = (_log(b / (1 - alpha)) - _log(a / alpha))[curved]
        Z = np.abs(c[curved, None]) * tangents(alpha[curved], rho, -np.sign(c[curved]))
        flat_x, flat_y = np.flatnonzero(~is_curved & (a > 0)), np.flatnonzero(~is_curved & (b > 0))
        return Rays.stack(
            [
                Rays(curved, Z),
                Rays(flat_x, np.outer(a[flat_x], [1.0, 0.0, 0.0])),
                Rays(flat_y, np.outer(b[flat_y], [0.0, 1.0, 0.0])),
            ]
        )

    def _powers(self, bases: Matrix) -> Matrix:
        return np.maximum(bases, 0.0) ** np.column_stack([self.alpha, 1 - self.alpha])

    def tighten(self, lo: Matrix, hi: Matrix) -> tuple[Matrix, Matrix]:
        powers = self._powers(hi[:, :2])
        reach = times(powers[:, :1], powers[:, 1:])
        needed = over(least_size(lo[:, 2:], hi[:, 2:]), powers[:, ::-1])
        with np.errstate(over="ignore"):
            bases = needed ** (1 / np.column_stack([self.alpha, 1 - self.alpha]))
        return np.maximum(lo, np.hstack([bases, -reach])), np.hstack(
            [hi[:, :2], np.minimum(hi[:, 2:], reach)]
        )

    def covers(self, lo: Matrix, hi: Matrix) -> Mask:
        mean = times(*self._powers(lo[:, :2]).T)
        size = greatest_size(lo[:, 2], hi[:, 2])
        return (size <= mean * (1 + 1e-13)) & (lo[:, :2] >= 0).all(axis=1)

    def balancer(self, sizes: Matrix) -> Sparse:
        return dividing(np.column_stack([sizes[:, :2], self._powers(sizes[:, :2]).prod(axis=1)]))

    def springs(self, S: Matrix, Z: Matrix) -> list[Springs]:
        """On the boundary, s = v (|t|^p, 1, t) with p = 1 / α, or else its mirror image."""
        members, apex = self._on_boundary(S, Z)
        found, mirror = [apex], (S - Z)[members, 0] > (S - Z)[members, 1]
        for first, member in enumerate((members[~mirror], members[mirror])):
            p = 1 / (1 - self.alpha[member] if first else self.alpha[member])
            v, y = np.maximum(S[member, 1 - first], 0.0), np.maximum(Z[member, first], 0.0)
            w, c = S[member, 2], Z[member, 2]
            by_slope = np.sign(-c) * quotient(np.abs(c), p * y) ** (1 / (p - 1))
            t = np.where(np.abs(w) >= np.abs(c), quotient(w, v), by_slope)
            size = np.maximum(np.abs(t), 1e-100)
            slope = np.sign(t) * p * size ** (p - 1)
            normals = np.column_stack([np.ones(len(t)), (p - 1) * size**p, -slope])
            compliance = quotient(v, y * p * (p - 1) * size ** (p - 2))
            tangent = Springs.planes(member, normals, y)
            for part in tangent, Springs.ratios(member, 1, 2, t[:, None], compliance):
                found.append(part.mirrored() if first else part)
        return found
