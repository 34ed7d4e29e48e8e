"""The list of heuristics, and the one way in which every algorithm calls them."""

from __future__ import annotations

from collections.abc import Callable

from ..numerics.arrays import Vector
from ..search.region import Region
from ..search.state import Search
from .diving import Dive
from .feasibility_pump import FeasibilityPump
from .fix_and_solve import FixAndSolve
from .heuristic import Heuristic, Timing
from .pacing import Paced
from .rens import Rens
from .rins import Rins
from .rounding import Rounding
from .swaps import Swaps
from .vicinity import Vicinity
from .warm_start import WarmStart

_MOST_FAILURES = 20

# In the order in which they run.
HEURISTICS: list[type[Heuristic]] = [
    WarmStart,
    Rounding,
    Dive,
    FixAndSolve,
    FeasibilityPump,
    Swaps,
    Rens,
    Rins,
    Vicinity,
]


class Heuristics:
    """One of each, for one thread."""

    def __init__(self, search: Search) -> None:
        self._incumbents = search.incumbents
        self._all = [kind(search) for kind in HEURISTICS]
        self._at = {when: [h for h in self._all if when in h.timing] for when in Timing}

    def run(
        self, when: Timing, region: Region, node: int, point: Callable[[], Vector | None]
    ) -> None:
        """Run those that are due. Reading an engine's point takes time, so it waits for one."""
        for heuristic in self._at[when]:
            if heuristic.is_due(node):
                before = self._incumbents.cutoff
                heuristic.run(region, point())
                heuristic.note(self._incumbents.cutoff < before)

    def run_unpaced(self, region: Region, is_wanted: Callable[[], bool]) -> None:
        """For a spare thread: rounds in turn, until each has failed many times in a row."""
        paced = [h for h in self._at[Timing.SPARE_THREAD] if isinstance(h, Paced)]
        while ready := [h for h in paced if h.failures < _MOST_FAILURES and h.is_of_use()]:
            for heuristic in ready:
                if self._incumbents.is_closed or not is_wanted():
                    return
                if heuristic.is_of_use():
                    heuristic.take_turn(region, None)

    def begin_tree(self) -> None:
        for heuristic in self._all:
            heuristic.begin_tree()

    def suggest(self, x: Vector) -> None:
        for heuristic in self._all:
            heuristic.suggest(x)

    @property
    def want_cut_round(self) -> bool:
        return any(heuristic.wants_cut_round for heuristic in self._at[Timing.CUT_ROUND])
