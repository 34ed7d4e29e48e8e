"""The cone of positive semidefinite matrices."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from .base import Cone, Rays, Springs, dividing, quotient, times

_NEGLIGIBLE_EIGENVALUE = 1e-9  # relative to the largest
_LARGEST_SIDE_FOR_PAIRS = 40  # side² cuts, each of side²/2 stored numbers


@dataclass(frozen=True)
class Semidefinite(Cone):
    """K = K* = {svec(T) : T ⪰ 0}. Every vector ω gives the cut ω'Tω ≥ 0.

    svec lists the lower triangle row by row (11, 21, 22, 31, ...), with the entries off the
    diagonal times √2, so that dot products of vectors are inner products of matrices.
    """

    side: int
    name = "semidefinite"

    @property
    def dim(self) -> int:  # type: ignore[override]
        return self.side * (self.side + 1) // 2

    @cached_property
    def triangle(self) -> tuple[Indices, Indices]:
        """The row and the column of each entry."""
        rows, columns = np.tril_indices(self.side)
        return rows, columns

    @cached_property
    def weights(self) -> Vector:
        return np.where(np.equal(*self.triangle), 1.0, math.sqrt(2))

    @property
    def recession(self) -> Vector:
        return np.equal(*self.triangle).astype(float)

    @property
    def interior(self) -> Vector:
        return self.recession

    def matrices(self, S: Matrix) -> Matrix:
        i, j = self.triangle
        T = np.empty((len(S), self.side, self.side))
        T[:, i, j] = T[:, j, i] = S / self.weights
        return T

    def outer(self, V: Matrix, W: Matrix) -> Matrix:
        """svec of the symmetric part of v w', for each pair of rows."""
        i, j = self.triangle
        return 0.5 * (V[:, i] * W[:, j] + V[:, j] * W[:, i]) * self.weights

    def magnitude(self, S: Matrix) -> Vector:
        return np.abs(S / self.weights).max(axis=1)

    def violation(self, S: Matrix) -> Vector:
        return np.negative(np.linalg.eigvalsh(self.matrices(S))[:, 0], dtype=float)

    def initial(self, lo: Matrix, hi: Matrix) -> Rays:
        """The dual of diagonal dominance: ω = eᵢ and ω = eᵢ ± eⱼ."""
        axes = np.eye(self.side)
        i, j = np.tril_indices(self.side if self.side <= _LARGEST_SIDE_FOR_PAIRS else 0, -1)
        V = np.vstack([axes, axes[i] + axes[j], axes[i] - axes[j]])
        return Rays.shared(len(lo), self.outer(V, V))

    def separate(self, S: Matrix) -> Rays:
        values, vectors = np.linalg.eigh(self.matrices(S))
        member, k = np.nonzero(values < 0)
        V = vectors[member, :, k]
        return Rays(member, self.outer(V, V))

    def to_dual(self, Z: Matrix) -> Matrix:
        values, vectors = np.linalg.eigh(self.matrices(Z))
        T = (vectors * np.maximum(values, 0.0)[:, None, :]) @ vectors.transpose(0, 2, 1)
        i, j = self.triangle
        return T[:, i, j] * self.weights

    def split(self, Z: Matrix) -> Rays:
        values, vectors = np.linalg.eigh(self.matrices(Z))
        member, k = np.nonzero(values > _NEGLIGIBLE_EIGENVALUE * np.abs(values[:, -1:]))
        V = vectors[member, :, k]
        return Rays(member, values[member, k, None] * self.outer(V, V))

    def tighten(self, lo: Matrix, hi: Matrix) -> tuple[Matrix, Matrix]:
        """From the 1 × 1 and 2 × 2 minors."""
        i, j = self.triangle
        roots = np.sqrt(np.maximum(hi[:, i == j], 0.0))
        reach = times(roots[:, i], roots[:, j]) * self.weights
        return np.maximum(lo, np.where(i == j, 0.0, -reach)), np.where(
            i == j, hi, np.minimum(hi, reach)
        )

    def covers(self, lo: Matrix, hi: Matrix) -> Mask:
        """Decided where only the diagonal can move; otherwise False."""
        rigid = ((lo == hi) | np.equal(*self.triangle)).all(axis=1)
        return rigid & self.holds(lo) if rigid.any() else rigid

    def balancer(self, sizes: Matrix) -> Sparse:
        i, j = self.triangle
        roots = np.sqrt(sizes[:, i == j])
        return dividing(roots[:, i] * roots[:, j])

    def springs(self, S: Matrix, Z: Matrix) -> list[Springs]:
        """In the eigenvectors of T - Z, T vanishes on Z's range, and the two ranges can turn."""
        values, vectors = np.linalg.eigh(self.matrices(S - Z))
        i, j = self.triangle
        member, k = np.nonzero(values[:, j] < 0)
        high, low = values[member, i[k]], values[member, j[k]]
        b = self.outer(vectors[member, :, i[k]], vectors[member, :, j[k]]) * self.weights[k, None]
        planes = Springs.planes(member, b, np.where(i[k] == j[k], -low, 0.0))
        return [planes._replace(compliance=quotient(np.maximum(high, 0.0), -low)[:, None])]
