"""The regions that still lack their proof, and their sharing among threads and workers."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

from ..numerics.arrays import Vector
from .region import Region

_MOST_GIVEN = 100
_PATIENCE = 6  # with workers that are starting, against the time before their start


class RampUp(NamedTuple):
    """The sharing out of a tree's open nodes into a region for each of the `workers`."""

    workers: int
    seconds: float  # for which the tree grows before any worker is started
    are_ready: Callable[[], bool]  # the first call starts them

    def is_due(self, age: float, open_nodes: int) -> bool:
        """The tree goes on growing while the workers start, unless some of them never do."""
        if age < self.seconds or open_nodes <= self.workers:
            return False
        return self.are_ready() or age >= _PATIENCE * self.seconds


class Frontier:
    """Holds each region from its creation to its proof, so their least bound is the global one."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: list[Region] = []
        self._running: list[Region] = []
        self._floor = math.inf
        self._idle = 0
        self._stopped = False

    @property
    def bound(self) -> float:
        with self._changed:
            return min([self._floor, *(region.bound for region in self._waiting + self._running)])

    def bound_among(self, counts: Callable[[Region], bool]) -> float:
        """The least bound of the regions that count, and of all that was set aside."""
        with self._changed:
            regions = filter(counts, self._waiting + self._running)
            return min([self._floor, *(region.bound for region in regions)])

    @property
    def has_idle_worker(self) -> bool:
        return self._idle > len(self._waiting)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def is_stopped(self) -> bool:
        return self._stopped

    def put(self, region: Region) -> None:
        if (region.lb <= region.ub).all():
            with self._changed:
                self._waiting.append(region)
                self._changed.notify()

    def rank(self, region: Region) -> float:
        return region.bound

    def take(self) -> Region | None:
        """The waiting region of least rank. Waits while running regions may yet give one."""
        with self._changed:
            self._idle += 1
            self._changed.wait_for(lambda: self._waiting or not self._running or self._stopped)
            self._idle -= 1
            if self._stopped or not self._waiting:
                return None
            region = min(reversed(self._waiting), key=self.rank)
            self._waiting.remove(region)
            self._running.append(region)
            return region

    def give_away(self) -> list[Region]:
        """Remove every second one of the waiting regions of least bound, for somebody else."""
        with self._changed:
            first = 0 if self._running else 1  # some work always stays
            given = sorted(self._waiting, key=lambda region: region.bound)[
                first : 2 * _MOST_GIVEN : 2
            ]
            self._waiting = [region for region in self._waiting if region not in given]
            return given

    def share_among(self, workers: int, pseudocosts: Vector | None) -> None:
        """Unite the waiting regions into this many, each with its share of the weak bounds."""
        with self._changed:
            whole = Region.uniting(
                sorted(self._waiting, key=lambda region: region.bound), pseudocosts
            )
            self._waiting = whole.shared_among(whole.subtrees, workers)

    def set_aside(self, bound: float) -> None:
        """Account for points that the search will not look at again."""
        with self._changed:
            self._floor = min(self._floor, bound)

    def finish(self, region: Region, children: list[Region]) -> None:
        """Replace a running region by its children; without any, its bound is final."""
        with self._changed:
            for child in children:
                self.put(child)
            if not children:
                self.set_aside(region.bound)
            self._running.remove(region)
            self._changed.notify_all()

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
