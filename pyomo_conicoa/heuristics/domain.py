"""Column bounds under a sequence of fixings, each propagated through the linear rows."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..core.budget import Budget
from ..core.problem import ConicProblem
from ..numerics.arrays import Sparse, Vector
from ..numerics.sparse import row_of_each

_TOLERANCE = 1e-6
_WORTHWHILE = 0.1  # of its range, by which a continuous bound must move: less would creep for ever
_MOST_ROUNDS = 100
_LONG = 30  # entries of a row
_WORK_PER_ENTRY = 4e-7


def upper_sides(p: ConicProblem) -> tuple[Sparse, Vector]:
    """The rows as ``B x ≤ b``."""
    above, below = np.isfinite(p.hi), np.isfinite(p.lo)
    B = sp.vstack([p.A[above], -p.A[below]], format="csr")
    B.eliminate_zeros()
    return B, np.concatenate([p.hi[above], -p.lo[below]])


class Domain:
    """Each fixing depends on the last, so this works on Python's lists, one entry at a time.

    It proves nothing: cones and rows of unbounded activity are left out.
    """

    def __init__(self, p: ConicProblem, lb: Vector, ub: Vector, budget: Budget) -> None:
        B, b = upper_sides(p)
        row, j, a = row_of_each(B), B.indices, B.data
        least = a * np.where(a > 0, lb[j], ub[j])
        slack = b - np.bincount(row, least, len(b))
        slack += _TOLERANCE + 1e-11 * (np.abs(b) + np.bincount(row, np.abs(least), len(b)))
        useful = np.isfinite(slack)[row] & (lb < ub)[j]
        row, j, a = row[useful], j[useful], a[useful]
        reach = np.abs(a) * (ub - lb)[j]
        # A bound is known by its place: j for a lower one, and n + j for an upper one.
        self._rows: list[list[tuple[float, int, float]]] = [[] for _ in b]
        self._uses: list[list[tuple[int, float]]] = [[] for _ in range(2 * p.n)]
        order = np.argsort(-reach, kind="stable")
        entries = (v[order].tolist() for v in (row, j, j + p.n * (a < 0), a, reach))
        for i, column, place, value, most in zip(*entries, strict=True):
            self._rows[i].append((most, column, value))
            self._uses[place].append((i, value))
        self._n, self._integer, self._budget = p.n, p.integer.tolist(), budget
        self._first_bounds: list[float] = [*lb.tolist(), *ub.tolist()]
        self._first_slack: list[float] = slack.tolist()
        self.reset()
        budget.spend(3 * _WORK_PER_ENTRY * len(a))

    def range_of(self, j: int) -> tuple[float, float]:
        return self._bounds[j], self._bounds[self._n + j]

    def box(self) -> tuple[Vector, Vector]:
        return np.array(self._bounds[: self._n]), np.array(self._bounds[self._n :])

    @property
    def mark(self) -> int:
        return len(self._trail)

    def reset(self) -> None:
        self._bounds, self._slack = self._first_bounds.copy(), self._first_slack.copy()
        self._trail: list[tuple[int, float]] = []
        self._slack_when_read: dict[int, float] = {}

    def undo(self, mark: int) -> None:
        while len(self._trail) > mark:
            place, value = self._trail.pop()
            self._move(place, value)
            for i, _ in self._uses[place]:
                self._slack_when_read.pop(i, None)

    def narrow(self, j: int, lower: float, upper: float) -> bool:
        """False, with nothing changed, if the rows then cannot hold."""
        mark = self.mark
        for place, value, sign in (j, lower, 1), (self._n + j, upper, -1):
            if sign * value > sign * self._bounds[place]:
                self._set(place, value)
        if self._bounds[j] <= self._bounds[self._n + j] and self._propagate(mark):
            return True
        self.undo(mark)
        return False

    def _set(self, place: int, value: float) -> None:
        self._trail.append((place, self._bounds[place]))
        self._move(place, value)

    def _move(self, place: int, value: float) -> None:
        step, slack = value - self._bounds[place], self._slack
        self._bounds[place] = value
        for i, a in self._uses[place]:
            slack[i] -= a * step

    def _propagate(self, done: int) -> bool:
        """In rounds, each of which looks once at the rows that the round before has touched."""
        trail = self._trail
        for _ in range(_MOST_ROUNDS):
            rows = dict.fromkeys(i for place, _ in trail[done:] for i, _ in self._uses[place])
            done = len(trail)
            self._budget.spend(_WORK_PER_ENTRY * (5 + 3 * len(rows)))
            if not all(map(self._tighten, rows)):
                return False
            if done == len(trail):
                break
        self._budget.check()
        return True

    def _tighten(self, i: int) -> bool:
        """Narrow the columns of a row. False if it cannot hold."""
        bounds, n, slack, row = self._bounds, self._n, self._slack[i], self._rows[i]
        if slack < 0:
            return False
        if len(row) > _LONG and row[0][0] > slack:
            # To read it after each fixing would take quadratic time.
            if slack > self._slack_when_read.get(i, math.inf) / 2:
                return True
            self._slack_when_read[i] = slack
            self._budget.spend(_WORK_PER_ENTRY * len(row))
        for reach, j, a in row:
            if reach <= slack:
                break
            room, width = slack / abs(a), bounds[n + j] - bounds[j]
            if self._integer[j]:
                room = math.floor(room)
            elif room > (1 - _WORTHWHILE) * width or width < 1e3 * _TOLERANCE:
                continue
            if room < width and a > 0:
                self._set(n + j, bounds[j] + room)
            elif room < width:
                self._set(j, bounds[n + j] - room)
        return True
