"""A heuristic that may spend a share of the solve's counted work, and more while it succeeds."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import ClassVar

from ..numerics.arrays import Vector
from ..search.region import Region
from .heuristic import Heuristic, Timing

IN_SEARCH = Timing.LP_NODE | Timing.CONIC_NODE | Timing.MASTER | Timing.SPARE_THREAD

_WARM_UP = 0.3  # of work: a solve that ends by then has no use for help
_HEAD_START = 8  # solves of its relaxation, which a large master's first node is sure to cost
_DEARER = 0.25  # of its cost, that each failure in a row adds to what a round is charged
_WITHOUT_INCUMBENT = 4  # times as soon, and as much


class Paced(Heuristic):
    """Does one round after another, while the likely cost of the next is within its allowance.

    A round that improves the incumbent is free, and earns as much again.
    """

    share: ClassVar[float]  # of all work
    solves: ClassVar[float]  # of the relaxation, that a round is likely to cost
    failures = 0  # rounds in a row
    _spent = 0.0

    @abstractmethod
    def is_of_use(self) -> bool:
        """Whether a round could find anything now."""

    @abstractmethod
    def round(self, region: Region, x: Vector | None) -> None:
        """Try once. `x` is the point of the occasion, in the columns of `search.problem`."""

    def is_due(self, node: int) -> bool:
        search, bench = self.search, self.bench
        haste = _WITHOUT_INCUMBENT if search.incumbents.cutoff == math.inf else 1
        work = haste * search.budget.work
        if search.is_nested or (work < _WARM_UP and not bench.is_large):
            return False
        allowance = self.share * work + _HEAD_START * bench.solve_work * bench.is_large
        if self._spent + self.solves * bench.solve_work > allowance:
            return False
        return len(bench.integers) > 0 and not search.incumbents.is_closed and self.is_of_use()

    def run(self, region: Region, x: Vector | None) -> None:
        while True:
            self.take_turn(region, x)
            if not self.is_due(0):
                return

    def take_turn(self, region: Region, x: Vector | None) -> None:
        search, budget = self.search, self.search.budget
        budget.check()
        began, before = budget.work, search.incumbents.cutoff
        self.round(region, None if x is None else x[: search.problem.n])
        cost = max(budget.work - began, self.bench.solve_work)
        gain = before - search.incumbents.cutoff
        is_worthwhile = gain > 0 and gain >= 0.01 * (before - search.incumbents.bound)
        self.failures = 0 if gain > 0 else self.failures + 1
        self._spent += cost * (-1 if is_worthwhile else _DEARER * self.failures + 0.5)
