"""Bounds that the rows and the cones imply."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..arrays import Mask, Sparse, Vector
from ..errors import ProvedInfeasible
from ..problem import Block, ConicProblem
from ..rows import largest_in_rows, row_of_each

TOLERANCE = 1e-9  # of a row's size: closer than this is equal
_CROSSING = 1e-7  # bounds that cross by more than this prove infeasibility
_HUGE = 1e15  # an implied bound beyond this says nothing useful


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
        self.weight = np.maximum(1.0, largest_in_rows(self.a, self.column, p.n))
        self._down = self.column + p.n * (self.a < 0)  # into (lb, ub): where each term is least
        self._up = self.column + p.n * (self.a > 0)

    def sides(self) -> tuple[Vector, Vector]:
        """Fresh arrays of the sides of the rows; cone entries have none."""
        free = np.full(self.count - self.problem.m, np.inf)
        return np.append(self.problem.lo, -free), np.append(self.problem.hi, free)

    def sums(self, terms: Vector) -> Vector:
        return np.bincount(self.row, terms, self.count).astype(float, copy=False)

    def terms(self, lb: Vector, ub: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest value of each term."""
        both = np.concatenate([lb, ub])
        return self.a * both[self._down], self.a * both[self._up]

    def ranges(self, lb: Vector, ub: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest value of each row and entry."""
        least, greatest = self.terms(lb, ub)
        return self._total(least), self._total(greatest)

    def _total(self, terms: Vector) -> Vector:
        total = self.sums(terms) + self.h
        # What is left when terms cancel is rounding, and would make a zero entry look alive.
        total[np.abs(total) < 1e-14 * self.sums(np.abs(terms))] = 0.0
        return total

    def batches(self, *vectors: np.ndarray) -> Iterator[tuple[Block, list[np.ndarray]]]:
        """Each block with views of its share of the `vectors`, a row for each member."""
        start = self.problem.m
        for block in self.problem.blocks:
            span = slice(start, start + len(block.h))
            yield block, [vector[span].reshape(-1, block.cone.dim) for vector in vectors]
            start = span.stop

    def narrowed(self, lb: Vector, ub: Vector, lo: Vector, hi: Vector) -> tuple[Vector, Vector]:
        """One round: what ``lo ≤ M x + h ≤ hi`` leaves of each column, given the others' bounds."""
        least, greatest = self.terms(lb, ub)
        below = ((hi - self.h)[self.row] - self._others(least, -np.inf)) / self.a
        above = ((lo - self.h)[self.row] - self._others(greatest, np.inf)) / self.a
        lower, upper = np.where(self.a > 0, above, below), np.where(self.a > 0, below, above)
        lb, ub = lb.copy(), ub.copy()
        np.maximum.at(lb, self.column, np.where(np.abs(lower) < _HUGE, lower, -np.inf))
        np.minimum.at(ub, self.column, np.where(np.abs(upper) < _HUGE, upper, np.inf))
        return lb, ub

    def _others(self, terms: Vector, infinity: float) -> Vector:
        """For each term, the sum of the rest of its row, erring towards `infinity`."""
        infinite = np.isinf(terms)
        finite = np.where(infinite, 0.0, terms)
        rest = self.sums(finite)[self.row] - finite
        size = self.sums(np.abs(finite))[self.row]
        # The subtraction loses the digits of a rest that is small beside its own term.
        lossy = (size > 1e3 * np.abs(rest)) & (self.sums(finite != 0)[self.row] > (finite != 0))
        rest += np.copysign(4e-16 * size * lossy, infinity)
        return np.where(self.sums(infinite)[self.row] > infinite, infinity, rest)

    def pinned(self, lb: Vector, ub: Vector) -> Mask:
        """Columns whose range moves no row by a noticeable amount."""
        return (ub - lb) * self.weight <= 1e-3 * TOLERANCE * np.maximum(
            1.0, np.minimum(np.abs(lb), 1e6)
        )


def settled(lb: Vector, ub: Vector, integer: Mask) -> tuple[Vector, Vector]:
    """Round the bounds of integers inwards, and merge bounds that cross by rounding alone."""
    lb = np.where(integer, np.ceil(lb - _CROSSING) + 0.0, lb)
    ub = np.where(integer, np.floor(ub + _CROSSING) + 0.0, ub)
    if crossed(lb, ub).any():
        raise ProvedInfeasible
    return np.minimum(lb, ub), ub


def crossed(lo: Vector, hi: Vector, tolerance: float = _CROSSING) -> Mask:
    size = np.maximum(1.0, np.minimum(np.abs(lo), np.abs(hi)))
    return (lo > hi + tolerance * np.minimum(size, _HUGE)) | (lo == np.inf) | (hi == -np.inf)


def implied_bounds(
    entries: Entries, rounds: int = 6, bounds: tuple[Vector, Vector] | None = None
) -> tuple[Vector, Vector]:
    """Bounds that hold at every feasible point, within `bounds` if they are given."""
    p = entries.problem
    lb, ub = settled(*(bounds or (p.lb, p.ub)), p.integer)
    for _ in range(rounds):
        lo, hi = entries.sides()
        for block, (L, H, least, greatest) in entries.batches(lo, hi, *entries.ranges(lb, ub)):
            tight_lo, tight_hi = block.cone.tighten(least, greatest)
            # An infinite end may be overflow, and an end that has not moved says nothing new.
            L[:] = np.where((tight_lo > least) & (tight_lo < _HUGE), tight_lo, -np.inf)
            H[:] = np.where((tight_hi < greatest) & (tight_hi > -_HUGE), tight_hi, np.inf)
        lower, upper = settled(*entries.narrowed(lb, ub, lo, hi), p.integer)
        # Bounds that merely creep would pile up rounding error round after round.
        step = 1e-3 * np.minimum(upper - lower, 1e3)
        raised, lowered = lower > lb + step, upper < ub - step
        if not (raised.any() or lowered.any()):
            break
        lb, ub = np.where(raised, lower, lb), np.where(lowered, upper, ub)
    return lb, ub
