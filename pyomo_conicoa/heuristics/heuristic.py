"""What a primal heuristic is, and the moments at which the algorithms call one."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from typing import ClassVar

from ..numerics.arrays import Vector
from ..search.region import Region
from ..search.state import Search
from .workbench import Workbench

_LONGEST_WAIT = 1024  # occasions


class Timing(enum.Flag):
    """When a heuristic is asked, and which relaxation's point it then gets."""

    ROOT = enum.auto()  # once, before the first master: the conic relaxation's, if it has one
    LP_NODE = enum.auto()  # each time that a single tree has solved a node's LP: its point
    CUT_ROUND = enum.auto()  # those of these times at which the tree separates: the same
    CONIC_NODE = enum.auto()  # at each node of the conic tree: its relaxation's
    MASTER = enum.auto()  # after each master of the iterative algorithm: its best integer point
    SPARE_THREAD = enum.auto()  # again and again, in a thread that the master cannot use: none


class Heuristic(ABC):
    """Each thread has one for the length of its search, and the root has its own.

    A heuristic only proposes: `search.subproblems.solve` and `search.incumbents.offer` check the
    point on the user's model. It never changes a region or a bound.
    """

    timing: ClassVar[Timing]

    def __init__(self, search: Search) -> None:
        self.search = search
        self._wait = self._to_wait = 0

    @property
    def bench(self) -> Workbench:
        return self.search.own(Workbench)

    @abstractmethod
    def run(self, region: Region, x: Vector | None) -> None:
        """Look for a better point. `x` begins with the columns of `search.problem`."""

    def is_due(self, node: int) -> bool:
        """Asked once at each occasion, so be quick. `node` counts within the tree at hand.

        By default a run that fails doubles the wait for the next, and one that succeeds halves it.
        """
        self._to_wait -= 1
        return self._to_wait < 0

    def note(self, improved: bool) -> None:
        """Hear whether the run that has just ended gave a better incumbent."""
        self._wait = self._wait // 2 if improved else min(2 * self._wait + 1, _LONGEST_WAIT)
        self._to_wait = self._wait

    def begin_tree(self) -> None:  # noqa: B027
        """Hear that a master starts a new tree, whose nodes are numbered anew."""

    def suggest(self, x: Vector) -> None:  # noqa: B027
        """Hear of an integer point that the master's own heuristics found, and had to reject."""

    @property
    def wants_cut_round(self) -> bool:
        """Whether it has work waiting that is worth a round at the next node."""
        return False
