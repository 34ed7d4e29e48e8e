"""The exponential cone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Mask, Matrix, Sparse, Vector
from .base import TINY, Cone, Rays, Springs, dividing, quotient
from .tangent_grid import log_range, ratio_range, spread

_LARGEST_EXPONENT = 300.0
_INITIAL_WIDTH = 12.0  # initial tangents further below the highest one are all but flat
_INITIAL_REACH = 16.0  # beyond this the coefficients of a tangent span too many digits
_FLAT = 100.0  # beyond this |ρ|, a point is on the face y = 0 or at its edge


def tangents(rho: Vector) -> Matrix:
    return np.column_stack([-np.ones(len(rho)), rho - 1, np.exp(-rho)])


def _log_ratio(top: Vector, bottom: Vector) -> Vector:
    logarithm = np.log(np.maximum(top, TINY)) - np.log(np.maximum(bottom, TINY))
    return np.clip(logarithm, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)


@dataclass(frozen=True)
class Exponential(Cone):
    """K = cl {(x, y, z) : y > 0, z ≥ y exp(x / y)},
    K* = cl {(a, b, c) : a < 0, c ≥ -a exp(b/a - 1)}.

    Every ρ gives the cut -x + (ρ - 1) y + exp(-ρ) z ≥ 0, which touches K along (ρ, 1, exp ρ).
    The remaining extreme rays of K* say y ≥ 0 and z ≥ 0.
    """

    dim = 3
    name = "exponential"

    @property
    def recession(self) -> Vector:
        return np.array([-1.0, 0.0, 1.0])

    @property
    def interior(self) -> Vector:
        return np.array([-1.0, 0.5, 1.25])

    def as_primal(self, count: int) -> Matrix:
        return np.tile([[1.0, -1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]], (count, 1, 1))

    def violation(self, S: Matrix) -> Vector:
        """The shortest of three steps: raise z, lower x, or go to the face y = 0."""
        x, y, z = S.T
        with np.errstate(all="ignore"):
            raise_z = np.where(y > 0, y * np.exp(x / y) - z, np.inf)
            lower_x = np.where((y > 0) & (z > 0), x - y * (np.log(z) - np.log(y)), np.inf)
        to_face = np.maximum(np.maximum(x, -z), np.abs(y))
        return np.minimum(np.minimum(raise_z, lower_x), to_face)

    def initial(self, lo: Matrix, hi: Matrix) -> Rays:
        x_lo, x_hi = ratio_range(lo[:, 0], hi[:, 0], lo[:, 1], hi[:, 1])
        z_lo, z_hi = log_range(*ratio_range(lo[:, 2], hi[:, 2], lo[:, 1], hi[:, 1]))
        high = np.minimum(x_hi, z_hi)
        low = np.minimum(np.maximum(x_lo, z_lo), high)
        low = np.where(np.isfinite(high), np.maximum(low, high - _INITIAL_WIDTH), low)
        member, rho = spread(low, high, reach=3.0)
        curved = Rays(member, tangents(np.clip(rho, -_INITIAL_REACH, _INITIAL_REACH)))
        return Rays.stack([Rays.shared(len(lo), np.eye(3)[1:]), curved])

    def separate(self, S: Matrix) -> Rays:
        """The deepest of the tangents at fixed x, at fixed z and between them, and the signs."""
        outside = np.flatnonzero(self.violation(S) > 0)
        S = S[outside]
        x, y, z = S.T
        with np.errstate(all="ignore"):
            at_x = np.clip(np.nan_to_num(x / y), -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        at_z = _log_ratio(z, y)
        # Near the face y = 0 both are far too steep, and this one still cuts (Coey A.2).
        near_face = _log_ratio(2 * np.maximum(z, 1e-3 * x), x)
        middle = 0.5 * (at_x + at_z)
        candidates = np.stack(
            [
                *(tangents(rho) for rho in (at_x, at_z, middle, near_face)),
                *(np.broadcast_to(axis, S.shape) for axis in np.eye(3)[1:]),
            ]
        )
        candidates /= np.abs(candidates).max(axis=2, keepdims=True)
        depth = (candidates * S).sum(axis=2) / np.linalg.norm(candidates, axis=2)
        return Rays(outside, candidates[depth.argmin(axis=0), np.arange(len(S))])

    def to_dual(self, Z: Matrix) -> Matrix:
        """The shortest of three steps: raise b, raise c, or go to the face a = 0."""
        a, b, c = Z.T
        with np.errstate(all="ignore"):
            least_b = np.where((a < 0) & (c > 0), a * (1 + np.log(c) - np.log(-a)), np.inf)
            least_c = np.where(a < 0, -a * np.exp(b / a - 1), np.inf)
        candidates = np.stack(
            [
                np.column_stack([a, np.maximum(b, least_b), c]),
                np.column_stack([a, b, np.maximum(c, least_c)]),
                np.maximum(Z, 0.0) * [0.0, 1.0, 1.0],
            ]
        )
        return candidates[np.abs(candidates - Z).max(axis=2).argmin(axis=0), np.arange(len(Z))]

    def split(self, Z: Matrix) -> Rays:
        """Keep a and c, which choose ρ = log(-a / c), and lower b to the boundary."""
        a, b, c = self.to_dual(Z).T
        curved = np.flatnonzero((a < 0) & (c > 0))
        Z = -a[curved, None] * tangents(_log_ratio(-a[curved], c[curved]))
        flat_y, flat_z = np.flatnonzero((a == 0) & (b > 0)), np.flatnonzero((a == 0) & (c > 0))
        return Rays.stack(
            [
                Rays(curved, Z),
                Rays(flat_y, np.outer(b[flat_y], [0.0, 1.0, 0.0])),
                Rays(flat_z, np.outer(c[flat_z], [0.0, 0.0, 1.0])),
            ]
        )

    def tighten(self, lo: Matrix, hi: Matrix) -> tuple[Matrix, Matrix]:
        x_lo, y_lo, z_hi = lo[:, 0], np.maximum(lo[:, 1], 0.0), np.maximum(hi[:, 2], 0.0)
        y_hi = np.where((x_lo >= 0) | (z_hi == 0), np.minimum(hi[:, 1], z_hi), hi[:, 1])
        with np.errstate(all="ignore"):
            y = np.clip(x_lo, y_lo, y_hi)  # where y exp(x / y) is least
            z_lo = np.where(y > 0, y * np.exp(x_lo / y), 0.0)
            y = np.clip(z_hi / np.e, y_lo, y_hi)  # where y log(z / y) is greatest
            x_hi = np.where(y > 0, y * (np.log(z_hi) - np.log(y)), 0.0)
        x_hi = np.where(np.isnan(x_hi), np.inf, x_hi)
        return (
            np.column_stack([x_lo, y_lo, np.maximum(lo[:, 2], z_lo)]),
            np.column_stack([np.minimum(hi[:, 0], x_hi), y_hi, hi[:, 2]]),
        )

    def covers(self, lo: Matrix, hi: Matrix) -> Mask:
        x, z, Y = hi[:, :1], lo[:, 2:], np.column_stack([lo[:, 1], hi[:, 1]])
        with np.errstate(all="ignore"):
            logarithm = np.log(z) - np.log(Y)
            below = x / Y <= logarithm + 1e-13 * (1 + np.abs(logarithm))
        return np.where(Y > 0, below, (Y == 0) & (x <= 0) & (z >= 0)).all(axis=1)

    def balancer(self, sizes: Matrix) -> Sparse:
        """Dividing z by λ more than y takes y log λ from x."""
        y, z = sizes[:, 1], sizes[:, 2]
        above = np.outer(-np.log(z / y) / y, [1.0, 0.0, 0.0]).ravel()[:-1]
        return dividing(np.column_stack([y, y, z])) + sp.diags_array(above, offsets=1, format="csr")

    def springs(self, S: Matrix, Z: Matrix) -> list[Springs]:
        """On the curved boundary, s = y (ρ, 1, exp ρ), and z is the tangent at ρ times -a."""
        member, apex = self._on_boundary(S, Z)
        (x, y, z), (a, b, c) = S[member].T, Z[member].T
        rho = np.where(y >= -a, quotient(x, y), 1 + quotient(b, -a))
        flat = ~(np.abs(rho) < _FLAT) | (np.maximum(y, -a) <= 0)
        found = [apex]
        for entry in 1, 2:
            held = member[flat & (S[member, entry] < Z[member, entry])]
            found.append(Springs.zeros(held, np.array([entry]), np.maximum(Z[held], 0.0)))
        member, rho, y, z, a, c = (values[~flat] for values in (member, rho, y, z, a, c))
        # Each side of ρ = 0 is written in the entries that are large there.
        low, small = rho < 0, np.exp(-np.abs(rho))
        shrink, weight = np.where(low, small, 1.0), np.maximum(np.where(low, c, -a), 0.0)
        compliance = quotient(np.maximum(np.where(low, y, z * small), 0.0), weight * shrink)
        found.append(Springs.planes(member, tangents(rho) * shrink[:, None], weight))
        found.append(Springs.ratios(member[low], 1, 0, rho[low, None], compliance[low]))
        found.append(Springs.ratios(member[~low], 2, 1, small[~low, None], compliance[~low]))
        return found
