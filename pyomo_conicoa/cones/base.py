"""What every cone provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Indices, Mask, Matrix, Sparse, Vector

TINY = 1e-300  # keeps a quotient finite where its value does not matter
_ROUNDING = 1e-13


class Rays(NamedTuple):
    """Points of the dual cone. Row k of `Z` gives the cut ``Z[k]·s ≥ 0`` on `member[k]`."""

    member: Indices
    Z: Matrix

    @staticmethod
    def stack(parts: Sequence[Rays]) -> Rays:
        return Rays(np.concatenate([p.member for p in parts]), np.vstack([p.Z for p in parts]))

    @staticmethod
    def shared(count: int, Z: Matrix) -> Rays:
        """The same rows `Z` for each of `count` members."""
        return Rays(np.repeat(np.arange(count), len(Z)), np.tile(Z, (count, 1)))


class Springs(NamedTuple):
    """Equations ``b·s + compliance·y = 0`` on members' entries s. Each adds ``y b`` to the dual z.

    With no compliance, one holds s on a plane. The others let the tangent turn as s moves along
    the boundary: their compliance is the inverse of its curvature times its multiplier.
    """

    member: Indices
    entries: Indices  # [equation, term]: which entry each term of b is on
    b: Matrix  # [member, equation, term]
    compliance: Matrix  # [member, equation]
    y: Matrix  # likewise: the multipliers at the present point

    @staticmethod
    def planes(member: Indices, normals: Matrix, y: Vector) -> Springs:
        entries = np.arange(normals.shape[1])[None, :]
        return Springs(member, entries, normals[:, None, :], np.zeros((len(y), 1)), y[:, None])

    @staticmethod
    def zeros(member: Indices, entries: Indices, Z: Matrix) -> Springs:
        """These entries vanish."""
        y = Z[:, entries]
        return Springs(member, entries[:, None], np.ones((*y.shape, 1)), np.zeros(y.shape), y)

    @staticmethod
    def ratios(member: Indices, head: int, first: int, R: Matrix, compliance: Vector) -> Springs:
        """The entries from `first` on stay near `R` times the entry `head`."""
        tail = first + np.arange(R.shape[1])
        entries = np.column_stack([tail, np.full(len(tail), head)])
        b = np.stack([np.ones(R.shape), -R], axis=2)
        return Springs(member, entries, b, compliance[:, None] + 0 * R, np.zeros(R.shape))

    def mirrored(self) -> Springs:
        """With the first two entries exchanged."""
        return self._replace(entries=np.where(self.entries < 2, 1 - self.entries, self.entries))


class Cone(ABC):
    """A batch of closed convex cones K of one kind and size.

    Methods take a matrix with a row for each member: `S` for primal points, `Z` for dual ones.
    """

    name: ClassVar[str]
    dim: int

    def take(self, members: Indices) -> Cone:
        """The batch of these members. Only a cone with parameters differs from member to member."""
        return self

    def join(self, batches: Sequence[Cone]) -> Cone:
        """The members of `batches`, which are of this kind and size, as one batch."""
        return self

    def magnitude(self, S: Matrix) -> Vector:
        """The size against which a violation is measured."""
        return np.abs(S).max(axis=1)

    def as_primal(self, count: int) -> Matrix | None:
        """Matrices M, one a member, with ``z ∈ K*`` exactly if ``M z ∈ K``; None if K* = K."""
        return None

    @property
    @abstractmethod
    def recession(self) -> Vector:
        """For each entry, +1 or -1 if moving it alone that way never leaves K, and otherwise 0."""

    @property
    @abstractmethod
    def interior(self) -> Vector:
        """A point in the interior of both K and K*."""

    @abstractmethod
    def violation(self, S: Matrix) -> Vector:
        """The length of a short step into K; not positive for a point of K."""

    @abstractmethod
    def initial(self, lo: Matrix, hi: Matrix) -> Rays:
        """A first outer approximation, for entries known to lie between `lo` and `hi`."""

    @abstractmethod
    def separate(self, S: Matrix) -> Rays:
        """Extreme rays of K* that cut off each point outside K; none for the others."""

    @abstractmethod
    def to_dual(self, Z: Matrix) -> Matrix:
        """A nearby point of K*; a point of K* stays where it is."""

    @abstractmethod
    def split(self, Z: Matrix) -> Rays:
        """Extreme rays of K*, for any `Z`. A point of K* minus its rays still lies in K*."""

    @abstractmethod
    def tighten(self, lo: Matrix, hi: Matrix) -> tuple[Matrix, Matrix]:
        """A smaller box around the points of K between `lo` and `hi`; crossed if there are none."""

    @abstractmethod
    def covers(self, lo: Matrix, hi: Matrix) -> Mask:
        """Whether the whole box lies in K, so that bounds on the entries can replace the cone."""

    @abstractmethod
    def balancer(self, sizes: Matrix) -> Sparse:
        """A map of each member's K onto itself that brings entries of these sizes near to 1."""

    @abstractmethod
    def springs(self, S: Matrix, Z: Matrix) -> list[Springs]:
        """Complementarity of s in K and z in K*, linearised near a pair that almost has it.

        The pair has it if the equations hold and add up to z. They are those of a Newton step.
        """

    def _on_boundary(self, S: Matrix, Z: Matrix) -> tuple[Indices, Springs]:
        """The members whose s and z both belong on the boundary, and springs for those at the apex.

        The others have s inside K, and z = 0.
        """
        maps, e = self.as_primal(len(S)), self.interior
        duals = Z if maps is None else np.einsum("kij,kj->ki", maps, Z)
        depth, dual_depth = (
            np.minimum(-self.violation(P), P[:, e > 0].min(axis=1)) for P in (S, duals)
        )
        active = depth < Z @ e
        apex = active & (dual_depth > S @ e)
        at_apex = Springs.zeros(np.flatnonzero(apex), np.arange(self.dim), Z[apex])
        return np.flatnonzero(active & ~apex), at_apex

    def holds(self, S: Matrix) -> Mask:
        """Whether each point is finite and lies in K, up to rounding."""
        finite: Mask = np.all(np.isfinite(S), axis=1)
        S = np.where(finite[:, None], S, 0.0)
        return finite & (self.violation(S) <= _ROUNDING * self.magnitude(S))


def quotient(a: Matrix, b: Matrix) -> Matrix:
    """``a / b`` for a nonnegative b, and very large where b is zero."""
    return a / np.maximum(b, 1e-100)


def least_size(lo: Matrix, hi: Matrix) -> Matrix:
    return np.maximum(np.maximum(lo, -hi), 0.0)


def greatest_size(lo: Matrix, hi: Matrix) -> Matrix:
    return np.maximum(-lo, hi)


def times(a: Matrix, b: Matrix) -> Matrix:
    """The product of nonnegative bounds, in which zero beats infinity."""
    return np.where(b > 0, a, 0.0) * np.where(a > 0, b, 0.0)


def over(a: Matrix, b: Matrix) -> Matrix:
    """The least t ≥ 0 with t b ≥ a, for nonnegative a and b."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(a > 0, a / np.abs(b), 0.0)


def within_norm(lo: Matrix, hi: Matrix, square: Vector) -> tuple[Matrix, Matrix]:
    """Tighten a box for vectors whose squared length is at most `square`."""
    least = least_size(lo, hi) ** 2
    others = least.sum(axis=1, keepdims=True) - least
    # Rounded up, as the root would magnify what the subtraction loses.
    reach = np.sqrt(np.maximum(square[:, None] * (1 + 1e-15) - others, 0.0))
    return np.maximum(lo, -reach), np.minimum(hi, reach)


def dividing(sizes: Matrix) -> Sparse:
    return sp.diags_array(1 / sizes.ravel(), format="csr")
