"""What every cone provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ..arrays import Indices, Matrix, Vector

TINY = 1e-300  # keeps a quotient finite where its value does not matter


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
