"""Bounds that the rows and the cones imply."""

from __future__ import annotations

import numpy as np

from ..errors import ProvedInfeasible
from ..numerics.arrays import Mask, Vector
from ..numerics.tolerances import CANCELLATION, HUGE, WHOLE_FROM_ROWS
from .activity import EPSILON, NOISE, PRECISION, narrowed
from .stacked import StackedRows


def settled(lb: Vector, ub: Vector, integer: Mask) -> tuple[Vector, Vector]:
    """Round the bounds of integers inwards, and merge bounds that cross by rounding alone."""
    lb, ub = np.where(integer, _ceiling(lb), lb), np.where(integer, 0.0 - _ceiling(-ub), ub)
    if (crossed(lb, ub) | (integer & (lb > ub))).any():
        raise ProvedInfeasible
    return np.minimum(lb, ub), ub


def _ceiling(lb: Vector) -> Vector:
    return np.ceil(lb - np.clip(4 * EPSILON * np.abs(lb), WHOLE_FROM_ROWS, 0.25)) + 0.0


def crossed(lo: Vector, hi: Vector) -> Mask:
    size = np.minimum(np.minimum(np.abs(lo), np.abs(hi)), HUGE)
    return (lo > hi + NOISE + PRECISION * size) | (lo == np.inf) | (hi == -np.inf)


@np.errstate(all="ignore")
def implied_bounds(
    entries: StackedRows, rounds: int = 6, bounds: tuple[Vector, Vector] | None = None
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
            L[:] = np.where((low > least) & (low < HUGE), low, -np.inf)
            H[:] = np.where((high < greatest) & (high > -HUGE), high, np.inf)
            L -= CANCELLATION * np.abs(L)
            H += CANCELLATION * np.abs(H)
        width = (ub - lb)[entries.column]
        (first, by_hi), (second, by_lo) = plus.limits(hi, width), minus.limits(-lo, width)
        column = entries.column[np.append(first, second)]
        is_upper = np.append(entries.a[first] > 0, entries.a[second] < 0)
        limits = np.hstack([by_hi, by_lo])
        useful = (np.abs(limits[0]) < HUGE) & np.where(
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
