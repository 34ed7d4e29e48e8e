"""When `auto` goes on cutting. It counts work, not seconds, so that every run decides alike."""

from __future__ import annotations

import math

from ..problem import ConicProblem

_MOST_NONZEROS = 1_000  # beyond this, a round costs as much as hundreds of nodes
_FEWEST_INTEGERS = 64  # with fewer, the tree tends to end before the trial would
_FIRST_GAIN = 1e-3  # a first round gains little even where later ones gain much
_WORK_FOR_WHOLE_GAIN = 8_000_000  # nonzeros of the programs solved
_WORTH_KEEPING = 0.1
_ZERO = 1e-6


class Trial:
    """A gain is a rise of the bound, as a share of the first bound's size."""

    splits = 32  # in one round
    passes = 5  # of separation before each round

    def __init__(self) -> None:
        self._history: list[tuple[float, int]] = []

    @staticmethod
    def affords(problem: ConicProblem) -> bool:
        nonzeros = problem.A.nnz + sum(block.G.nnz for block in problem.blocks)
        return (
            bool(problem.blocks)
            and nonzeros <= _MOST_NONZEROS
            and int(problem.integer.sum()) >= _FEWEST_INTEGERS
        )

    def goes_on(self, bound: float, work: int) -> bool:
        """Before each round: has the bound earned the work of the last two?"""
        self._history.append((bound, work))
        if len(self._history) == 1:
            return _ZERO < abs(bound) < math.inf  # otherwise no gain could be measured
        if len(self._history) == 2:
            return self._gain(0, bound) >= _FIRST_GAIN
        return self._gain(-3, bound) * _WORK_FOR_WHOLE_GAIN >= work - self._history[-3][1]

    def paid(self, bound: float) -> bool:
        return len(self._history) > 1 and self._gain(0, bound) >= _WORTH_KEEPING

    def _gain(self, since: int, bound: float) -> float:
        return (bound - self._history[since][0]) / abs(self._history[0][0])
