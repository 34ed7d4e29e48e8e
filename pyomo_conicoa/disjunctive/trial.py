"""When `auto` goes on cutting. It counts work, not seconds, so that every run decides alike."""

from __future__ import annotations

import math

from ..problem import ConicProblem

_LARGEST_PROBLEM = 2_000  # nonzeros
_FREE_WORK = 100_000  # nonzeros of programs solved before the bound has to have moved
_WORK_FOR_WHOLE_GAP = 3_000_000
_WORTH_KEEPING = 0.1


class Trial:
    """Gains are shares of the gap to the incumbent's value, or without one, of the bound's size."""

    splits = 30  # in one round

    def __init__(self, incumbent: float | None) -> None:
        self._incumbent = incumbent
        self._history: list[tuple[float, int]] = []

    def affords(self, problem: ConicProblem) -> bool:
        size = problem.A.nnz + sum(block.G.nnz for block in problem.blocks)
        return bool(problem.blocks) and size <= _LARGEST_PROBLEM

    def goes_on(self, bound: float, work: int) -> bool:
        """Before each round: has the bound earned the work of the last two?"""
        self._history.append((bound, work))
        if not math.isfinite(bound):
            return False
        if len(self._history) < 3:
            return work <= _FREE_WORK
        earlier, work_then = self._history[-3]
        return self._gain(earlier, bound) * _WORK_FOR_WHOLE_GAP >= work - work_then

    def paid(self, bound: float) -> bool:
        return bool(self._history) and self._gain(self._history[0][0], bound) >= _WORTH_KEEPING

    def _gain(self, earlier: float, bound: float) -> float:
        first = self._history[0][0]
        gap = max(abs(first), abs(bound)) if self._incumbent is None else self._incumbent - first
        return (bound - earlier) / gap if 0 < gap < math.inf else 0.0
