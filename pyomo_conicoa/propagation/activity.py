"""The least value of each of many affine forms over a box, with what rounding may have done to it.

A big-M that the integers cancel, or a bound of 1e15, must not swamp a term of 1e-6 in its row. So
each term is split into a coarse part, whose sums are exact, and a small remainder (Rump, Ogita and
Oishi's extraction), and the size of a form is that of the products that were really rounded.
"""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from ..numerics.sparse import row_of_each
from ..numerics.tolerances import VISIBLE_SHARE, WHOLE_FROM_ROWS

EPSILON = float(np.finfo(float).eps)
ROUNDING = 8 * EPSILON  # of a sum's terms: what is left when they cancel
# A shift of origin leaves noise in the sides, which no size that is left can show. This floor
# only ever holds back a verdict: nothing is fixed, merged or dropped for being below it.
NOISE = 1e-7
PRECISION = 1e-9  # of the data, against their own size
_FARTHEST_FROM_WHOLE = 1e-3
_OVERFLOW = 1e150


class Activity:
    """``h + Σ a · value`` for each form, given as a list of terms with the `form` of each.

    The values are the ends of a box at which the terms are least, so an infinite term is -∞.
    """

    def __init__(self, form: Indices, a: Vector, values: Vector, integer: Mask, h: Vector) -> None:
        self._form, self._a, self._values, self._integer, self._h = form, a, values, integer, h
        terms = a * values
        self._open = ~(np.abs(terms) < _OVERFLOW)
        terms[self._open] = 0.0
        self._magnitudes = np.abs(terms)
        self._rounded = np.where(integer & (np.abs(values) <= 1), 0.0, self._magnitudes)
        self.open = self._sums(self._open)  # how many terms are infinite
        self.size = self._sums(self._magnitudes)
        self.rounded = self._sums(self._rounded)  # the size without the terms that are exact
        pivot = 4 * self.size[form]
        self._coarse = (pivot + terms) - pivot
        self._fine = terms - self._coarse
        self._coarse_sum, self._fine_sum = self._sums(self._coarse), self._sums(self._fine)

    @staticmethod
    def of(M: Sparse, h: Vector, lb: Vector, ub: Vector, integer: Mask) -> Activity:
        """The least of ``M x + h`` for x between `lb` and `ub`."""
        j = M.indices
        return Activity(row_of_each(M), M.data, np.where(M.data > 0, lb[j], ub[j]), integer[j], h)

    def _sums(self, values: np.ndarray) -> Vector:
        return np.bincount(self._form, values, len(self._h)).astype(float, copy=False)

    def above(self, side: Vector | float = 0.0) -> Vector:
        """By how much each form exceeds `side`; exactly zero where rounding is all that is left."""
        excess = ((self._coarse_sum + self._h) - side) + self._fine_sum
        cancels = (np.abs(excess) <= ROUNDING * self.rounded) & (excess != 0)
        if cancels.any():
            faint = VISIBLE_SHARE * self.rounded
            cancels &= self._sums(_hides(self._magnitudes, faint[self._form])) == 0
            excess[cancels & ~_hides(self._h, faint) & ~_hides(side, faint)] = 0.0
        return np.where(self.open > 0, -np.inf, excess)

    def lower_bound(self) -> Vector:
        """Rounded down, unless it is zero."""
        least = self.above()
        return np.where(least == 0, 0.0, least - 2 * EPSILON * (self.rounded + np.abs(least)))

    def tolerance(self, side: Vector) -> Vector:
        """The excess over `side` that proves nothing. A big-M counts with its last digit alone."""
        constants = np.abs(self._h) + np.abs(np.where(np.isinf(side), 0.0, side))
        return NOISE + PRECISION * self.rounded + EPSILON * np.maximum(self.size, constants)

    def limits(self, side: Vector, width: Vector | None = None) -> tuple[Indices, Matrix]:
        """The terms whose column is bounded by ``form ≤ side``, and three bounds for each.

        These are upper bounds where a > 0 and otherwise lower ones: the computed one, that one
        rounded outward, and one whose violation proves infeasibility. Given the `width` of
        each term's column, terms are left out whose whole range fits into their form's slack.
        """
        form, excess = self._form, self.above(side)
        learns = np.isfinite(side)[form] & (self.open[form] == self._open)
        if width is not None:
            learns &= self._open | (-excess[form] < (1 + ROUNDING) * np.abs(self._a) * width)
        at = np.flatnonzero(learns)
        i, a = form[at], self._a[at]
        room = side[i] - ((self._coarse_sum[i] - self._coarse[at]) + self._h[i])
        room -= self._fine_sum[i] - self._fine[at]
        rounded = self.rounded[i] - self._rounded[at]
        exact = np.abs(room) <= ROUNDING * EPSILON * self.size[i]
        room[exact] = 0.0
        constants = np.abs(side[i]) + np.abs(self._h[i])
        last_digits = EPSILON * constants
        error = np.where(exact, 0.0, 2 * EPSILON * (rounded + np.abs(room)) + last_digits)
        doubt = NOISE + PRECISION * rounded + np.maximum(error, last_digits)

        bound = np.where(excess[i] == 0, self._values[at], room / a)
        limits = np.array([bound, bound + error / a, bound + doubt / a])
        k = np.flatnonzero(self._integer[at])
        sign, step = np.sign(a[k]), np.abs(a[k])
        allowance = (
            WHOLE_FROM_ROWS + error[k] / step + np.minimum(doubt[k] / step, _FARTHEST_FROM_WHOLE)
        )
        limits[:, k] = sign * np.floor(sign * bound[k] + allowance)
        return at, limits + 0.0


def _hides(values: Vector | float, faint: Vector) -> Mask:
    return (values != 0) & (np.abs(values) < faint)


def meet(lb: Vector, ub: Vector) -> Mask:
    """Bounds that cross, or differ in their last digits alone."""
    return (ub <= lb) | (ub - lb < ROUNDING * np.minimum(np.abs(lb), np.abs(ub)))


def narrowed(
    lb: Vector, ub: Vector, integer: Mask, slot: Indices, is_upper: Mask, limits: Matrix
) -> tuple[Vector, Vector, Mask]:
    """The bounds after the `limits` on the columns `slot`, and the columns with no value left."""
    lower, upper = np.array([lb, lb, lb]), np.array([ub, ub, ub])
    for ends, tightest, own in (lower, np.maximum, ~is_upper), (upper, np.minimum, is_upper):
        columns = slot[own]
        for end, limit in zip(ends, limits[:, own], strict=True):
            tightest.at(end, columns, limit)
    # Bounds that merely creep would pile up rounding error round after round.
    low, high = lower[1], upper[1]
    share = np.where(integer, 0.0, 1e-3)
    width = np.minimum(high - low, _OVERFLOW)
    low = np.where(low > lb + share * np.minimum(width, np.abs(low)), low, lb)
    high = np.where(high < ub - share * np.minimum(width, np.abs(high)), high, ub)

    # Bounds that meet fix the column: at one that was not computed, or where all rows can agree.
    j = np.flatnonzero(meet(lower[0], upper[0]))
    (L, outer_L, far_L), (U, outer_U, far_U) = lower[:, j], upper[:, j]
    value = np.where(
        outer_L <= outer_U, np.clip((L + U) / 2, outer_L, outer_U), (far_L + far_U) / 2
    )
    low[j] = high[j] = np.where(meet(lb[j], U), lb[j], np.where(meet(L, ub[j]), ub[j], value))
    return low, high, lower[2] > upper[2]
