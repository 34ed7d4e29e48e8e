"""What every cone provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Indices, Mask, Matrix, Sparse, Vector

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

    def holds(self, S: Matrix) -> Mask:
        """Whether each point is finite and lies in K, up to rounding."""
        finite: Mask = np.all(np.isfinite(S), axis=1)
        S = np.where(finite[:, None], S, 0.0)
        return finite & (self.violation(S) <= _ROUNDING * self.magnitude(S))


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
