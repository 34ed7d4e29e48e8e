"""Powers of two that bring a linear program's numbers near to 1, and so change no digit."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Indices, Mask, Sparse, Vector
from ...numerics.sparse import largest_in_rows, row_of_each

_PASSES = 8
_COMFORT = 2.0**7  # columns keep their units unless one is further off than this


def power_of_two(sizes: Vector) -> Vector:
    return np.exp2(np.rint(np.log2(sizes)))


def row_factors(largest: Vector) -> Vector:
    """Small rows go up to 1. Large ones go half way down, as the tolerance on them then grows."""
    largest = np.where(largest > 0, largest, 1.0)
    return power_of_two(np.where(largest > 8, 1 / np.sqrt(largest), 1 / np.minimum(largest, 1.0)))


def column_units(A: Sparse, sides: Vector, integer: Mask) -> Vector:
    """Geometric scaling, for rows that need it. Integers keep the unit 1, as do the sides."""
    m, n = A.shape
    sided = np.flatnonzero((sides > 1e-12) & (sides < 1e20))
    row, column = np.append(row_of_each(A), sided), np.append(A.indices, np.full(len(sided), n))
    sizes, units = np.log2(np.append(np.abs(A.data), sides[sided])), np.zeros(n + 1)
    for _ in range(_PASSES):
        rows = -_means(sizes + units[column], row, m)
        units = -_means(sizes + rows[row], column, n + 1)
        units = np.where(np.append(integer, True), 0.0, units - (not integer.any()) * units[n])
    is_needed = np.abs(units).max() > np.log2(_COMFORT)
    return np.exp2(np.rint(units[:n] * is_needed))


def _means(values: Vector, group: Indices, count: int) -> Vector:
    return np.bincount(group, values, count) / np.maximum(np.bincount(group, minlength=count), 1)


def largest_in_columns(A: Sparse) -> Vector:
    return largest_in_rows(A.data, A.indices, A.shape[1])


def objective_factor(c: Vector) -> float:
    """1, unless the largest cost is outside the range that the kernel's tolerances suit."""
    largest = np.abs(c).max(initial=0.0) or 1.0
    return float(power_of_two(np.clip(largest, 1.0, 1e5) / largest))
