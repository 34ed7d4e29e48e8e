"""What the passes on quadratic forms share: the part of a cone that lies under its norm."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..cones import Rotated, SecondOrder
from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Indices, Matrix, Sparse, Vector
from ..numerics.sparse import selection, widened

LARGEST_DENSE = 1000  # columns of a form


class Dense(NamedTuple):
    """``F x[columns] + g``."""

    columns: Indices
    F: Matrix
    g: Vector

    @staticmethod
    def of(F: Sparse, g: Vector) -> Dense:
        columns = np.unique(F.indices).astype(np.intp)
        return Dense(columns, F[:, columns].toarray(), g)

    def sparse(self, n: int) -> Sparse:
        return sp.csr_array(sp.csr_array(self.F) @ selection(self.columns, n))


def heads_of(block: Block) -> int:
    return 2 if isinstance(block.cone, Rotated) else 1


def tail(cone: Block) -> tuple[Sparse, Vector]:
    """The entries under the norm, for a block of one member."""
    return cone.G[heads_of(cone) :], cone.h[heads_of(cone) :]


def with_tail(cone: Block, F: Sparse, g: Vector) -> Block:
    heads = heads_of(cone)
    G = sp.vstack([widened(cone.G[:heads], F.shape[1]), F], format="csr")
    G.sort_indices()
    kind = Rotated if heads == 2 else SecondOrder
    return replace(cone, cone=kind(heads + len(g)), G=G, h=np.append(cone.h[:heads], g))


def rewritten(
    p: ConicProblem, least_terms: int, rewrite: Callable[[Block], list[Block] | None]
) -> list[Block] | None:
    """The blocks after `rewrite` has seen each norm of so many terms. None if it changed none."""
    changed = False

    def pieces(block: Block) -> Iterator[Block]:
        nonlocal changed
        stays = np.ones(len(block), dtype=bool)
        if isinstance(block.cone, SecondOrder | Rotated) and block.cone.dim > 3:
            for member in np.flatnonzero(np.diff(block.G.indptr[:: block.cone.dim]) >= least_terms):
                if new := rewrite(block.take(np.array([member]))):
                    stays[member], changed = False, True
                    yield from new
        yield block if stays.all() else block.take(np.flatnonzero(stays))

    blocks = [piece for block in p.blocks for piece in pieces(block)]
    return blocks if changed else None
