"""Recovers a few factors and a diagonal from a dense quadratic form, such as a covariance matrix.

For a positive definite Q = F'F, ``‖F x + g‖² = (x - m)'Q(x - m) + ρ²``. If Q = BB' + D + R'R with
few columns in B and a diagonal D, the norm needs only those columns' dense entries, and its squares
of single columns can have perspectives. R is what rounding left in the data. It is small, so it
gets a cone of its own that the master cuts as a whole. The rewriting is exact for any such split.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..cones import SecondOrder
from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Matrix, Vector
from ..numerics.sparse import selection, widened
from .norms import LARGEST_DENSE, Dense, rewritten, tail, with_tail
from .reduction import Reduction

_FEWEST_COLUMNS = 12
_SHARE_OF_FACTORS = 1 / 3  # the most, of the columns
_CLEAR_DROP = 3.0  # from the last factor's singular value to the next
_NEWTON_STEPS = 12
_ROUNDING = 1e-9  # of the diagonal: a remainder below this is dropped, which loosens the cone
_MOST_NOISE = 0.15  # of the diagonal
_LEAST_EIGENVALUE = 1e-7  # of the form, with ones on its diagonal
_MOST_CANCELLED = 1e6  # the centre's terms, over the constant that they stand for


class Split(NamedTuple):
    """``B B' + diag(d) + noise R'R``."""

    B: Matrix
    d: Vector
    R: Matrix
    noise: float


def recover_factors(p: ConicProblem) -> Reduction | None:
    remainders: list[Dense] = []

    def factored(cone: Block) -> list[Block] | None:
        F, g = tail(cone)
        n = len(np.unique(F.indices))
        if not _FEWEST_COLUMNS <= n <= min(len(g), LARGEST_DENSE) or F.nnz < n * n / 3:
            return None
        form = Dense.of(F, g)
        scale = np.linalg.norm(form.F, axis=0)
        unit = form.F / scale
        if (split := factors_and_diagonal(unit.T @ unit)) is None:
            return None
        centre = np.linalg.lstsq(unit, -g, rcond=None)[0] if g.any() else np.zeros(n)
        centre[np.abs(centre) < 1e-13 * np.abs(centre).max()] = 0.0
        if np.abs(centre).max() > _MOST_CANCELLED * np.linalg.norm(g):
            return None

        def entries(M: Matrix) -> Dense:
            return Dense(form.columns, M * scale, -M @ centre)

        width, offset = p.n + len(remainders) + 1, np.linalg.norm(unit @ centre + g)
        main = entries(np.vstack([split.B.T, np.diag(np.sqrt(split.d))[split.d > 0]]))
        rows, constants, pieces = [main.sparse(width)], [main.g], []
        if offset > 1e-13 * np.linalg.norm(g):
            rows.append(sp.csr_array((1, width)))
            constants.append(np.array([offset]))
        if split.noise:
            size = np.median(scale)
            rest, radius = entries(split.R / size), selection(np.array([width - 1]), width)
            remainders.append(rest)
            rows.append(radius * size * np.sqrt(split.noise))
            constants.append(np.zeros(1))
            G, h = sp.vstack([radius, rest.sparse(width)], format="csr"), np.append(0.0, rest.g)
            pieces.append(Block(SecondOrder(len(h)), G, h, cone.origin, whole=True))
        return [with_tail(cone, sp.vstack(rows, format="csr"), np.concatenate(constants)), *pieces]

    if (blocks := rewritten(p, _FEWEST_COLUMNS**2 // 3, factored)) is None:
        return None
    count = len(remainders)
    wide = p.with_columns(np.zeros(count), np.full(count, np.inf))
    wide = wide.with_blocks(replace(b, G=widened(b.G, wide.n)) for b in blocks)

    def radii(x: Vector) -> Vector:
        return np.array([np.linalg.norm(r.F @ x[r.columns] + r.g) for r in remainders])

    return Reduction.added_columns(wide, p.n, radii)


def factors_and_diagonal(C: Matrix) -> Split | None:
    """For a matrix with ones on its diagonal. None if it is not near to one of that form."""
    n, k = len(C), _number_of_factors(C)
    if not k or scipy.linalg.lapack.dpotrf(C - _LEAST_EIGENVALUE * np.eye(n))[1]:
        return None
    d = 1 / np.diag(np.linalg.inv(C))
    for _ in range(_NEWTON_STEPS):
        values, V = scipy.linalg.eigh(C - np.diag(d), subset_by_index=[n - k, n - 1])
        B = V * np.sqrt(np.maximum(values, 0.0))
        # A change δ of the diagonal changes the residual by -P diag(δ) P, to first order.
        residual, P = 1 - d - (B * B).sum(axis=1), np.eye(n) - V @ V.T
        if np.abs(residual).max() < 1e-13:
            break
        d = np.maximum(d + np.linalg.solve(P * P + 1e-9 * np.eye(n), residual), 0.0)
    E = C - B @ B.T - np.diag(d)
    if np.abs(E).max() < 1e-12:
        return Split(B, np.where(d > 1e-12, d, 0.0), E[:0], 0.0)
    if d.min() < _LEAST_EIGENVALUE:
        return None
    roots = np.sqrt(d)
    values, V = np.linalg.eigh(E / np.outer(roots, roots))
    noise = float(np.abs(values).max())
    if noise > _MOST_NOISE:
        return None
    d = d * (1 + values[0])
    if noise < _ROUNDING:
        return Split(B, d, E[:0], 0.0)
    R = (V * np.sqrt((values - values[0]) / noise)).T[1:] * roots
    return Split(B, d, np.asarray(np.linalg.qr(R, mode="r")), noise)


def _number_of_factors(C: Matrix) -> int:
    """A block off the diagonal has the rank of the factors. Zero if that rank is not clear."""
    n = len(C)
    order = np.random.default_rng(0).permutation(n)
    values = scipy.linalg.svdvals(C[np.ix_(order[: n // 2], order[n // 2 :])])
    values = np.maximum(values, 1e-13 * values[0])[: int(_SHARE_OF_FACTORS * n) + 1]
    if not values[0]:
        return 0
    drops = values[:-1] / values[1:]
    # The first factor often dwarfs the others, so the last clear drop is the one that counts.
    return int(np.flatnonzero(drops >= _CLEAR_DROP).max(initial=-1)) + 1
