"""Principal submatrices of semidefinite cones."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...cones import Rotated, Semidefinite
from ...core.problem import Block, ConicProblem
from ...numerics.arrays import Indices, Mask, Matrix
from ...numerics.tolerances import CANCELLATION


def entries_of(indices: Indices) -> Indices:
    """Where the entries of a principal submatrix lie among those of the whole, in its own order."""
    i, j = (indices[places] for places in np.tril_indices(len(indices)))
    high, low = np.maximum(i, j), np.minimum(i, j)
    return high * (high + 1) // 2 + low


def pattern_of(cone: Semidefinite, present: Mask) -> Mask:
    """A flag for each entry as a symmetric matrix, with nothing on its diagonal."""
    return (cone.matrices(present[None, :].astype(float))[0] != 0) & ~np.eye(cone.side, dtype=bool)


def nonzero_entries(block: Block) -> Mask:
    """A row for each member."""
    return np.reshape((np.diff(block.G.indptr) > 0) | (block.h != 0), (len(block), -1))


def made_definite(T: Matrix, parts: Iterable[Indices]) -> Matrix:
    """`T` with its diagonal raised just enough for these submatrices to be positive definite."""
    least = min(np.linalg.eigvalsh(T[np.ix_(part, part)])[0] for part in parts)
    shift = 2 * max(-least, 0.0) + CANCELLATION * (np.abs(T).max() or 1.0)
    return T + shift * np.eye(len(T))


def with_matrices(p: ConicProblem, kept: list[Block], new: list[Block]) -> ConicProblem:
    """With these cones. Of the new ones, a matrix of side 1 is a row and one of 2 is rotated."""
    blocks = list(kept)
    for block in new:
        if block.cone == Semidefinite(1):
            p = p.with_rows(block.G, -block.h, origin=block.origin)
        elif block.cone == Semidefinite(2):
            rows = np.arange(len(block.h)).reshape(-1, 3)[:, [0, 2, 1]].ravel()
            blocks.append(Block(Rotated(3), block.G[rows], block.h[rows], block.origin))
        else:
            blocks.append(block)
    return p.with_blocks(blocks)
