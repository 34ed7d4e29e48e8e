"""When `auto` goes on cutting. It counts work, not seconds, so that every run decides alike."""

from __future__ import annotations

import math

from ...core.problem import ConicProblem

_MOST_NONZEROS = 1_000  # beyond this, a round costs as much as hundreds of plain nodes
_FEWEST_INTEGERS = 64  # with fewer, a tree of plain nodes tends to end before the trial would
_FIRST_GAIN = 1e-3  # a first round gains little even where later ones gain much
_WARMING_ROUNDS = 4  # whose pace says little of the later ones
_WORK_FOR_WHOLE_GAIN = 8_000_000  # nonzeros of the programs solved
_WORTH_KEEPING = 0.1
_ZERO = 1e-6


class WorkLimit:
    """A gain is a rise of the bound, as a share of the root's gap or, if less, of the bound's size.

    The cuts must lift the root's bound above `to_beat`, which the tree has reached without them.
    `node_cost` is one more than the tree's cuts for each node. Where it is high, nodes are dear,
    and the engine's own cuts see the least of the cones.
    """

    splits = 32  # in one round

    def __init__(
        self, gap: float = math.inf, to_beat: float = -math.inf, node_cost: float = 1.0
    ) -> None:
        self._gap, self._to_beat, self._node_cost = gap, to_beat, node_cost
        self._history: list[tuple[float, int]] = []

    def affords(self, problem: ConicProblem) -> bool:
        nonzeros = problem.A.nnz + sum(block.G.nnz for block in problem.blocks)
        return (
            bool(problem.blocks)
            and nonzeros <= _MOST_NONZEROS * self._node_cost
            and int(problem.integer.sum()) * self._node_cost >= _FEWEST_INTEGERS
        )

    def goes_on(self, bound: float, work: int, rounds_left: int) -> bool:
        """Before each round: have the last two earned their work, at a pace that would do?"""
        self._history.append((bound, work))
        if len(self._history) == 1:
            return _ZERO < self._yardstick < math.inf  # otherwise no gain could be measured
        if len(self._history) == 2:
            return self._gain(0, bound) >= _FIRST_GAIN
        earlier_bound, earlier_work = self._history[-3]
        hoped = bound + (bound - earlier_bound) * rounds_left / 2
        if len(self._history) > _WARMING_ROUNDS and hoped < self._to_beat:
            return False
        return self._gain(-3, bound) * _WORK_FOR_WHOLE_GAIN >= work - earlier_work

    def paid(self, bound: float) -> bool:
        if len(self._history) < 2 or bound < self._to_beat:
            return False
        return self._gain(0, bound) >= _WORTH_KEEPING

    @property
    def _yardstick(self) -> float:
        first = abs(self._history[0][0])
        return min(first, self._gap) if first < math.inf else first

    def _gain(self, since: int, bound: float) -> float:
        return (bound - self._history[since][0]) / self._yardstick
