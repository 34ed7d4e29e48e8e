"""The faces of each cone. A point z of the dual cone exposes the face {s ∈ K : z·s = 0}."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import scipy.linalg

from ...cones import Cone, Exponential, Power, Rotated, SecondOrder, Semidefinite
from ...cones.exponential import tangents as exponential_tangents
from ...cones.power import tangents as power_tangents
from ...cones.rotated import rotate
from ...numerics.arrays import Indices, Mask, Matrix, Vector
from ...numerics.tolerances import CANCELLATION, VISIBLE_SHARE
from .rounding import SIGNIFICANT, denoised

K = TypeVar("K", bound=Cone)


class Forms(NamedTuple):
    """Linear forms in one member's entries each: form k is ``weight[k]·s[member[k]][entry[k]]``."""

    member: Indices
    entry: Indices  # a row for each form
    weight: Matrix

    @staticmethod
    def single(signs: Matrix) -> Forms:
        """A form for each nonzero of `signs`, which has a row for each member."""
        member, entry = np.nonzero(signs)
        return Forms(member, entry[:, None], signs[member, entry, None].astype(float))


class Description(NamedTuple):
    """The faces of some members."""

    zero: list[Forms]
    nonnegative: list[Forms]
    smaller: list[tuple[int, Cone, Indices]]  # these entries of this member lie in this cone


class Faces(ABC, Generic[K]):
    """The facial structure of a batch. Methods take a row for each member, as the cone's do."""

    def __init__(self, cone: K) -> None:
        self.cone = cone

    def take(self, members: Indices) -> Faces:
        return faces_of(self.cone.take(members))

    @property
    def signed(self) -> Mask:
        """The entries that are never negative in K."""
        return self.cone.recession > 0

    @abstractmethod
    def depth(self, Z: Matrix) -> Vector:
        """Positive inside K*, zero on its boundary, negative or NaN outside; free of scale."""

    @abstractmethod
    def describe(self, Z: Matrix) -> Description:
        """The faces that the nonzero points `Z` of K* expose, or larger proper faces."""

    @abstractmethod
    def misfit(self, S: Matrix, Z: Matrix) -> Matrix:
        """Bilinear forms that vanish where s is in the face that z exposes."""


class CurvedFaces(Faces[K]):
    """A cone whose faces are the apex and rays, save perhaps a flat one."""

    essential: ClassVar[list[int]]  # a point of K* with one of these zero only combines signs

    @abstractmethod
    def ray(self, Z: Matrix) -> Matrix:
        """The direction of the face that a point on the boundary of K* exposes."""

    @abstractmethod
    def normal(self, S: Matrix) -> Matrix:
        """An extreme ray of K* that supports K at a curved part of its boundary close to s."""

    @abstractmethod
    def least(self, Z: Matrix) -> Matrix:
        """For each signed entry, the least value that puts z in K* with the others as they are."""

    def corner(self, lo: Matrix, hi: Matrix) -> Matrix:
        """The point of a box that is in K if any of its points is."""
        return np.where(self.signed, hi, np.clip(0.0, lo, hi))

    def describe(self, Z: Matrix) -> Description:
        with np.errstate(all="ignore"):
            return _rays(np.where(self.depth(Z)[:, None] > SIGNIFICANT, 0.0, self.ray(Z)))


def _rays(D: Matrix) -> Description:
    """The rays along the rows of `D`, in terms of each one's largest entry. Zero is the apex."""
    members, pivot = np.arange(len(D)), np.abs(D).argmax(axis=1)
    lead = np.zeros(D.shape)
    lead[members, pivot] = np.sign(D[members, pivot])
    k, entry = np.nonzero((D != 0) & (lead == 0))
    weight = np.column_stack([np.ones(len(k)), -D[k, entry] / D[k, pivot[k]]])
    proportional = Forms(k, np.column_stack([entry, pivot[k]]), weight)
    return Description([Forms.single(D == 0), proportional], [Forms.single(lead)], [])


def _quadratic_depth(product: Vector, W: Matrix) -> Vector:
    """By how much `product` exceeds ‖w‖². On the boundary, no square may hide in the rounding."""
    squares = W * W
    size = product + squares.sum(axis=1)
    depth = (product - squares.sum(axis=1)) / np.where(size > 0, size, 1.0)
    blurred = ((squares > 0) & (squares < VISIBLE_SHARE * size[:, None])).any(axis=1)
    return np.where(blurred & (depth <= CANCELLATION), -1.0, depth)


def _jordan_product(S: Matrix, Z: Matrix) -> Matrix:
    return np.column_stack([(S * Z).sum(axis=1), S[:, :1] * Z[:, 1:] + Z[:, :1] * S[:, 1:]])


class SecondOrderFaces(CurvedFaces[SecondOrder]):
    """(‖u‖, u) exposes the ray (‖u‖, -u)."""

    essential = [0]

    def depth(self, Z: Matrix) -> Vector:
        return np.where(Z[:, 0] < 0, -1.0, _quadratic_depth(Z[:, 0] ** 2, Z[:, 1:]))

    def ray(self, Z: Matrix) -> Matrix:
        return np.where(self.signed, Z, -Z)

    def normal(self, S: Matrix) -> Matrix:
        return np.column_stack([self.least(S), -S[:, 1:]])

    def least(self, Z: Matrix) -> Matrix:
        return np.linalg.norm(Z[:, 1:], axis=1, keepdims=True)

    def misfit(self, S: Matrix, Z: Matrix) -> Matrix:
        return _jordan_product(S, Z)


class RotatedFaces(CurvedFaces[Rotated]):
    """(a, b, u) with 2ab = ‖u‖² exposes the ray (b, a, -u)."""

    essential = [0, 1]

    def depth(self, Z: Matrix) -> Vector:
        depth = _quadratic_depth(2 * np.abs(Z[:, 0] * Z[:, 1]), Z[:, 2:])
        return np.where((Z[:, :2] < 0).any(axis=1), -1.0, depth)

    def ray(self, Z: Matrix) -> Matrix:
        return np.column_stack([Z[:, 1], Z[:, 0], -Z[:, 2:]])

    def normal(self, S: Matrix) -> Matrix:
        return np.column_stack([S[:, 1], self.least(S)[:, 0], -S[:, 2:]])

    def least(self, Z: Matrix) -> Matrix:
        return (Z[:, 2:] ** 2).sum(axis=1, keepdims=True) / (2 * Z[:, 1::-1])

    def misfit(self, S: Matrix, Z: Matrix) -> Matrix:
        return _jordan_product(rotate(S), rotate(Z))


class ExponentialFaces(CurvedFaces[Exponential]):
    """(-1, ρ - 1, exp -ρ) exposes the ray (ρ, 1, exp ρ).

    (0, 1, 0) exposes the quadrant x ≤ 0 = y ≤ z, and (0, b, 1) its edge along (-1, 0, 0).
    """

    essential = [0, 2]

    @property
    def signed(self) -> Mask:
        return np.array([False, True, True])

    def depth(self, Z: Matrix) -> Vector:
        a, b, c = Z.T
        with np.errstate(all="ignore"):
            terms = np.array([-b / a, np.log(-c / a), np.ones(len(Z))])
            curved = terms.sum(axis=0) / np.abs(terms).sum(axis=0)
        return np.where(a < 0, curved, np.where((a == 0) & (b >= 0) & (c >= 0), 0.0, -1.0))

    def ray(self, Z: Matrix) -> Matrix:
        a, b, c = Z.T
        rho = np.where(np.abs(a - b) <= CANCELLATION * np.abs(a), 0.0, 1 - b / a)
        curved = np.column_stack([rho, np.ones(len(Z)), -a / c])
        return np.where(a[:, None] < 0, curved, [-1.0, 0.0, 0.0])

    def describe(self, Z: Matrix) -> Description:
        description = super().describe(Z)
        # The quadrant is its edge, with z ≥ 0 in place of z = 0.
        quadrant = (Z[:, 0] == 0) & (Z[:, 2] == 0)
        axes = description.zero[0]
        loose = quadrant[axes.member] & (axes.entry[:, 0] == 2)
        description.zero[0] = Forms(axes.member[~loose], axes.entry[~loose], axes.weight[~loose])
        description.nonnegative.append(Forms.single(np.outer(quadrant, [0.0, 0.0, 1.0])))
        return description

    def normal(self, S: Matrix) -> Matrix:
        rho = np.log(S[:, 2] / S[:, 1])
        return exponential_tangents(np.where(np.abs(rho - 1) <= CANCELLATION, 1.0, rho))

    def least(self, Z: Matrix) -> Matrix:
        a, b, c = Z.T
        return np.column_stack([a * (1 + np.log(-c / a)), -a * np.exp(b / a - 1)])

    def corner(self, lo: Matrix, hi: Matrix) -> Matrix:
        """y log(z / y), which bounds x, is highest at y = z / e."""
        return np.column_stack([lo[:, 0], np.clip(hi[:, 2] / np.e, lo[:, 1], hi[:, 1]), hi[:, 2]])

    def misfit(self, S: Matrix, Z: Matrix) -> Matrix:
        return np.column_stack([(S * Z).sum(axis=1), Z[:, 0] * S[:, 1] + Z[:, 2] * S[:, 2]])


class PowerFaces(CurvedFaces[Power]):
    """(a, b, c) on the boundary exposes the ray (α/a, (1-α)/b, -1/c); an axis exposes the other."""

    essential = [0, 1, 2]

    @property
    def _exponents(self) -> Matrix:
        return np.column_stack([self.cone.alpha, 1 - self.cone.alpha])

    def depth(self, Z: Matrix) -> Vector:
        with np.errstate(all="ignore"):
            mean = ((Z[:, :2] / self._exponents) ** self._exponents).prod(axis=1)
        size = mean + np.abs(Z[:, 2])
        return (mean - np.abs(Z[:, 2])) / np.where(size > 0, size, 1.0)

    def ray(self, Z: Matrix) -> Matrix:
        curved = np.column_stack([self._exponents, -np.ones(len(Z))]) / Z
        return np.where(Z[:, 2:] != 0, curved, (Z == 0) & self.signed)

    def normal(self, S: Matrix) -> Matrix:
        return power_tangents(self.cone.alpha, np.log(S[:, 0] / S[:, 1]), np.sign(S[:, 2]))

    def least(self, Z: Matrix) -> Matrix:
        exponents = self._exponents
        others = ((Z[:, :2] / exponents) ** exponents)[:, ::-1]
        return exponents * (np.abs(Z[:, 2:]) / others) ** (1 / exponents)

    def misfit(self, S: Matrix, Z: Matrix) -> Matrix:
        return (S * Z)[:, :2] + self._exponents * (S * Z)[:, 2:]


class SemidefiniteFaces(Faces[Semidefinite]):
    """Z exposes {T ⪰ 0 : T B = 0}, where the columns of B span its range.

    If B is the identity in some rows, T B = 0 determines those rows and columns of T, and T ⪰ 0
    exactly if the principal submatrix of the others is. That keeps the smaller cone sparse.
    """

    def _balanced(self, Z: Matrix) -> tuple[Matrix, Matrix]:
        """The matrices scaled to a unit diagonal, and the scales."""
        T = self.cone.matrices(Z)
        scales = np.sqrt(np.abs(np.diagonal(T, axis1=1, axis2=2)))
        safe = np.where(scales > 0, scales, 1.0)
        return T / safe[:, :, None] / safe[:, None, :], scales

    def depth(self, Z: Matrix) -> Vector:
        T, scales = self._balanced(Z)
        stray = ((scales == 0) & (T != 0).any(axis=2)).any(axis=1)
        values = np.linalg.eigvalsh(T)
        return np.where(stray, -1.0, values[:, 0] / np.maximum(values[:, -1], 1.0))

    def describe(self, Z: Matrix) -> Description:
        side, (i, j) = self.cone.side, self.cone.triangle
        place = np.empty((side, side), dtype=np.intp)
        place[i, j] = place[j, i] = np.arange(self.cone.dim)
        description = Description([], [], [])
        for member, (T, scales) in enumerate(zip(*self._balanced(Z), strict=True)):
            pivots, rest, B = _range(T, scales)
            # Of the square that the pivots form in T B, a triangle implies the remainder.
            position = np.argsort(np.append(pivots, rest))
            row, k = np.nonzero(position[:, None] >= np.arange(len(pivots)))
            weight = B.T[k] / self.cone.weights[place[row]]
            description.zero.append(Forms(np.full(len(row), member), place[row], weight))
            entries = place[np.ix_(rest, rest)][np.tril_indices(len(rest))]
            if len(rest) == 1:
                description.nonnegative.append(Forms(np.array([member]), entries[None], np.eye(1)))
            elif len(rest):
                description.smaller.append((member, Semidefinite(len(rest)), entries))
        return description

    def misfit(self, S: Matrix, Z: Matrix) -> Matrix:
        product = self.cone.matrices(S) @ self.cone.matrices(Z)
        i, j = self.cone.triangle
        return product[:, i, j] + product[:, j, i]


def _range(T: Matrix, scales: Vector) -> tuple[Indices, Indices, Matrix]:
    """Pivot rows, the other rows, and a basis of the unscaled range that is I in the pivot rows."""
    values, vectors = np.linalg.eigh(T)
    V = vectors[:, values > SIGNIFICANT * values[-1]]
    order = scipy.linalg.qr(V.T, mode="r", pivoting=True)[1]
    pivots, rest = order[: V.shape[1]], np.sort(order[V.shape[1] :])
    B = denoised(np.linalg.solve(V[pivots].T, V.T), VISIBLE_SHARE).T
    return pivots, rest, B * scales[:, None] / scales[pivots]


_FACES: dict[type, type[Faces]] = {
    SecondOrder: SecondOrderFaces,
    Rotated: RotatedFaces,
    Exponential: ExponentialFaces,
    Power: PowerFaces,
    Semidefinite: SemidefiniteFaces,
}


def faces_of(cone: Cone) -> Faces:
    return _FACES[type(cone)](cone)
