"""The rows of a problem and the entries of its cones, as one matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Sparse, Vector
from ..numerics.sparse import row_of_each
from .activity import Activity


class StackedRows:
    """The rows of a problem, then the entries of its cones, as one matrix: ``M x + h``."""

    def __init__(self, p: ConicProblem) -> None:
        self.problem = p
        self.M, self.h = stack([(p.A, np.zeros(p.m))], p.blocks)
        self._spans = list(block_spans(p.blocks, p.m))
        self.count = len(self.h)
        self.row, self.column, self.a = (
            row_of_each(self.M),
            self.M.indices.astype(np.intp),
            self.M.data,
        )
        self._integer = p.integer[self.column]
        self._down = self.column + p.n * (self.a < 0)  # into (lb, ub): where each term is least
        self._up = self.column + p.n * (self.a > 0)

    def sides(self) -> tuple[Vector, Vector]:
        """Fresh arrays of the sides of the rows; cone entries have none."""
        free = np.full(self.count - self.problem.m, np.inf)
        return np.append(self.problem.lo, -free), np.append(self.problem.hi, free)

    def sums(self, terms: Vector) -> Vector:
        return np.bincount(self.row, terms, self.count).astype(float, copy=False)

    def activities(self, lb: Vector, ub: Vector) -> tuple[Activity, Activity]:
        """The least of ``M x + h``, and the least of its negative."""
        both = np.concatenate([lb, ub])
        return (
            Activity(self.row, self.a, both[self._down], self._integer, self.h),
            Activity(self.row, -self.a, both[self._up], self._integer, -self.h),
        )

    def ranges(self, lb: Vector, ub: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest value of each row and entry; equal for a constant one."""
        plus, minus = self.activities(lb, ub)
        return plus.above(), 0.0 - minus.above()

    def outer_ranges(self, lb: Vector, ub: Vector) -> tuple[Vector, Vector]:
        """The same, rounded outward."""
        plus, minus = self.activities(lb, ub)
        return plus.lower_bound(), 0.0 - minus.lower_bound()

    def batches(self, *vectors: np.ndarray) -> Iterator[tuple[Block, list[np.ndarray]]]:
        """Each block with views of its share of the `vectors`, a row for each member."""
        for block, span in self._spans:
            yield block, [by_member(block, span, vector) for vector in vectors]


def stack(
    linear: Sequence[tuple[Sparse, Vector]], blocks: Sequence[Block]
) -> tuple[Sparse, Vector]:
    """``M x + h`` with the `linear` parts on top, and then the entries of the cones."""
    matrices, constants = zip(*linear, *((block.G, block.h) for block in blocks), strict=True)
    M = sp.vstack(matrices, format="csr") if len(matrices) > 1 else matrices[0]
    return M, np.concatenate(constants)


def block_spans(blocks: Sequence[Block], start: int) -> Iterator[tuple[Block, slice]]:
    """Each block with its rows in a stack whose cones begin at row `start`."""
    for block in blocks:
        span = slice(start, start + len(block.h))
        yield block, span
        start = span.stop


def by_member(block: Block, span: slice, values: np.ndarray) -> np.ndarray:
    """A view of a block's share of `values`, with a row for each member."""
    return values[span].reshape(-1, block.cone.dim)
