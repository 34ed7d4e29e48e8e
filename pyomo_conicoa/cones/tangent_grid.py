"""Where to put the initial cuts of a three-dimensional cone, whose tangents form one family."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Indices, Vector

_MOST_POINTS = 7
_FEWEST_POINTS = 3
_CUTS_IN_ALL = 1500  # many cones get fewer cuts each, so that the first LP stays small


def ratio_range(
    top_lo: Vector, top_hi: Vector, bottom_lo: Vector, bottom_hi: Vector
) -> tuple[Vector, Vector]:
    """The likely range of top / bottom for bottom > 0; infinite where nothing is known.

    A bottom that can vanish is taken for a switch, whose top vanishes with it.
    """
    known = np.isfinite(bottom_hi) & (bottom_hi > 0)
    large = np.where(known, bottom_hi, 1.0)
    small = np.where(known & (bottom_lo > 1e-3 * large), bottom_lo, large)
    lo = np.minimum(top_lo / small, top_lo / large)
    hi = np.maximum(top_hi / small, top_hi / large)
    return np.where(known | (lo >= 0), lo * 1.0, -np.inf), np.where(known, hi, np.inf)


def points_for(members: int) -> int:
    return int(np.clip(_CUTS_IN_ALL // max(members, 1), _FEWEST_POINTS, _MOST_POINTS))


def spread(lo: Vector, hi: Vector, reach: float) -> tuple[Indices, Vector]:
    """Evenly spaced values over each member's range; an open end stops `reach` beyond zero."""
    low = np.where(np.isfinite(lo), lo, np.minimum(hi - reach, -reach))
    high = np.where(np.isfinite(hi), hi, np.maximum(low + reach, reach))
    values = np.linspace(low, high, points_for(len(lo)), axis=1)
    fresh = np.ones(values.shape, dtype=bool)
    fresh[:, 1:] = (high > low)[:, None]
    return np.nonzero(fresh)[0], values[fresh]


def log_range(lo: Vector, hi: Vector) -> tuple[Vector, Vector]:
    """The logarithms of a range of ratios; infinite at an end that is not positive."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(lo, 0.0)), np.where(hi > 0, np.log(np.maximum(hi, 0.0)), np.inf)
