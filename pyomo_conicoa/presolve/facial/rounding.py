"""Telling a sum that cancels from one that is merely small."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Indices, Mask, Vector
from ...numerics.tolerances import CANCELLATION, VISIBLE_SHARE

# A face is far more sensitive than a row: an interior of depth ε is √ε wide. So nothing counts as
# zero for being small, only for being what rounding leaves of the terms that it came from.
LEFTOVER = 1e-11  # the most that rounding may leave, in the units of what is concluded from it
NEAR = 1e-9  # a relative distance at which a proposal is worth checking
SIGNIFICANT = 1e-6  # the least share of a certificate from which anything is concluded
VIOLATED = 1e-5  # a relative violation that no tolerance of the solver forgives


class Sums(NamedTuple):
    total: Vector
    size: Vector  # the sum of the terms' magnitudes
    blurred: Mask  # some term is too small to show in the total

    @property
    def cancelled(self) -> Mask:
        return (np.abs(self.total) <= CANCELLATION * self.size) & ~self.blurred

    @property
    def in_last_digits(self) -> Mask:
        """Stricter than `cancelled`, for data that no engine has touched."""
        return np.abs(self.total) <= 4 * np.finfo(float).eps * self.size

    @property
    def snapped(self) -> Vector:
        """The totals: zero where they cancel, and NaN where not even the sign is known."""
        small = np.abs(self.total) <= CANCELLATION * self.size
        return np.where(small, np.where(self.blurred, np.nan, 0.0), self.total)

    @property
    def violated(self) -> Mask:
        """Where a sum that has to be nonnegative plainly is not."""
        return self.total < -VIOLATED * np.maximum(1.0, self.size)

    @property
    def exhausted(self) -> Mask:
        """Where a sum that has to be nonnegative has no room left."""
        return (self.snapped <= 0) & (self.total >= -NEAR * self.size)


def sums(group: Indices, terms: Vector, count: int) -> Sums:
    """Add up the finite `terms` of each of `count` groups."""
    magnitudes = np.abs(terms)
    size = totals(group, magnitudes, count)
    blurred = np.zeros(count, dtype=bool)
    blurred[group[(magnitudes > 0) & (magnitudes < VISIBLE_SHARE * size[group])]] = True
    return Sums(totals(group, terms, count), size, blurred)


def totals(group: Indices, terms: Vector, count: int) -> Vector:
    return np.bincount(group, terms, count).astype(float, copy=False)


def denoised(values: Vector, share: float = CANCELLATION) -> Vector:
    """`values` without the entries below `share` of the largest along the last axis."""
    largest = np.abs(values).max(axis=-1, keepdims=True, initial=0.0)
    return np.where(np.abs(values) > share * largest, values, 0.0)
