"""Rounds a point, fixes its integers, and solves the conic subproblem for the rest."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..numerics.arrays import Vector
from ..numerics.tolerances import HUGE
from ..search.region import Region
from ..search.state import Search
from .heuristic import Heuristic, Timing

_WAITING_POINTS = 4
_FIRST_ROUNDING, _ROUNDING_GROWTH = 2, 3  # the nodes whose own points are rounded
_MISSES_PER_SKIP = 2


class FixAndSolve(Heuristic):
    """Takes the points of the master's heuristics, and now and then that of a node."""

    timing = Timing.CUT_ROUND

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.begin_tree()

    def begin_tree(self) -> None:
        self._points: deque[Vector] = deque(maxlen=_WAITING_POINTS)
        self._misses = self._to_skip = 0  # solves that fail make the next ones rarer
        self._rounding_node, self._rounds_this_node = _FIRST_ROUNDING, False

    def suggest(self, x: Vector) -> None:
        self._to_skip -= 1
        if self._to_skip < 0 and np.abs(x).max(initial=0.0) < HUGE:
            self._points.append(x)

    @property
    def wants_cut_round(self) -> bool:
        return bool(self._points)

    def is_due(self, node: int) -> bool:
        self._rounds_this_node = node >= self._rounding_node
        return self._rounds_this_node or bool(self._points)

    def run(self, region: Region, x: Vector | None) -> None:
        search, incumbents = self.search, self.search.incumbents
        if self._rounds_this_node and x is not None:
            self._rounding_node *= _ROUNDING_GROWTH
            self._points.append(x)
        while self._points:
            point = self._points.pop()
            fixed, before = search.subproblems.choose(point, region), incumbents.cutoff
            if fixed.known.bound == -math.inf and search.approximation.extended.c @ point < before:
                outcome = search.subproblems.solve(fixed)
                self._misses = 0 if incumbents.cutoff < before else self._misses + 1
                self._to_skip = self._misses // _MISSES_PER_SKIP
                if incumbents.cutoff < before:
                    search.pool.add(search.certificate(outcome))
