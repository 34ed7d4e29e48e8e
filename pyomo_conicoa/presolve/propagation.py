"""Bounds that the rows and the cones imply."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..arrays import Mask, Sparse, Vector
from ..errors import ProvedInfeasible
from ..problem import Block, ConicProblem
from ..rows import row_of_each
from .activity import EPSILON, NOISE, PRECISION, WHOLE, Activity, narrowed

_HUGE = 1e15  # an implied bound beyond this says nothing useful
_CONE_ROUNDING = 1e-14


class Entries:
    """The rows of a problem, then the entries of its cones, as one matrix: ``M x + h``."""

    def __init__(self, p: ConicProblem) -> None:
        self.problem = p
        self.M: Sparse = (
            sp.vstack([p.A, *(b.G for b in p.blocks)], format="csr") if p.blocks else p.A
        )
        self.h = np.concatenate([np.zeros(p.m), *(b.h for b in p.blocks)])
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
        start = self.problem.m
        for block in self.problem.blocks:
            span = slice(start, start + len(block.h))
            yield block, [vector[span].reshape(-1, block.cone.dim) for vector in vectors]
            start = span.stop


def settled(lb: Vector, ub: Vector, integer: Mask) -> tuple[Vector, Vector]:
    """Round the bounds of integers inwards, and merge bounds that cross by rounding alone."""
    lb, ub = np.where(integer, _ceiling(lb), lb), np.where(integer, 0.0 - _ceiling(-ub), ub)
    if (crossed(lb, ub) | (integer & (lb > ub))).any():
        raise ProvedInfeasible
    return np.minimum(lb, ub), ub


def _ceiling(lb: Vector) -> Vector:
    return np.ceil(lb - np.clip(4 * EPSILON * np.abs(lb), WHOLE, 0.25)) + 0.0


def crossed(lo: Vector, hi: Vector) -> Mask:
    size = np.minimum(np.minimum(np.abs(lo), np.abs(hi)), _HUGE)
    return (lo > hi + NOISE + PRECISION * size) | (lo == np.inf) | (hi == -np.inf)


@np.errstate(all="ignore")
def implied_bounds(
    entries: Entries, rounds: int = 6, bounds: tuple[Vector, Vector] | None = None
) -> tuple[Vector, Vector]:
    """Bounds that hold at every feasible point, within `bounds` if they are given."""
    p = entries.problem
    lb, ub = settled(*(bounds or (p.lb, p.ub)), p.integer)
    for _ in range(rounds):
        (lo, hi), (plus, minus) = entries.sides(), entries.activities(lb, ub)
        ranges = plus.lower_bound(), 0.0 - minus.lower_bound()
        for block, (L, H, least, greatest) in entries.batches(lo, hi, *ranges):
            low, high = block.cone.tighten(least, greatest)
            # An infinite end may be overflow, and an end that has not moved says nothing new.
            L[:] = np.where((low > least) & (low < _HUGE), low, -np.inf)
            H[:] = np.where((high < greatest) & (high > -_HUGE), high, np.inf)
            L -= _CONE_ROUNDING * np.abs(L)
            H += _CONE_ROUNDING * np.abs(H)
        width = (ub - lb)[entries.column]
        (first, by_hi), (second, by_lo) = plus.limits(hi, width), minus.limits(-lo, width)
        column = entries.column[np.append(first, second)]
        is_upper = np.append(entries.a[first] > 0, entries.a[second] < 0)
        limits = np.hstack([by_hi, by_lo])
        useful = (np.abs(limits[0]) < _HUGE) & np.where(
            is_upper, limits[0] < ub[column], limits[0] > lb[column]
        )
        if not useful.any():
            break
        lower, upper, empty = narrowed(
            lb, ub, p.integer, column[useful], is_upper[useful], limits[:, useful]
        )
        if empty.any():
            raise ProvedInfeasible
        if np.array_equal(lower, lb) and np.array_equal(upper, ub):
            break
        lb, ub = lower, upper
    return lb, ub
