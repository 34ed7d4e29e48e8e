"""The regions that still lack their proof, and their sharing among threads and workers."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

from ..numerics.arrays import Vector
from .region import Part

_MOST_GIVEN = 100


class Deal(NamedTuple):
    """The sharing out of a tree's open nodes into a part for each of `hands` workers."""

    hands: int
    seconds: float  # for which the tree grows first

    def is_due(self, age: float, open_nodes: int) -> bool:
        return age >= self.seconds and open_nodes > self.hands


class Frontier:
    """Holds each part from its creation to its proof, so the least bound here is the global one."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: list[Part] = []
        self._running: list[Part] = []
        self._floor = math.inf
        self._idle = 0
        self._stopped = False

    @property
    def bound(self) -> float:
        with self._changed:
            return min([self._floor, *(part.bound for part in self._waiting + self._running)])

    def bound_among(self, counts: Callable[[Part], bool]) -> float:
        """The least bound of the parts that count, and of all that was set aside."""
        with self._changed:
            parts = filter(counts, self._waiting + self._running)
            return min([self._floor, *(part.bound for part in parts)])

    @property
    def is_hungry(self) -> bool:
        return self._idle > len(self._waiting)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def is_stopped(self) -> bool:
        return self._stopped

    def put(self, part: Part) -> None:
        if (part.lb <= part.ub).all():
            with self._changed:
                self._waiting.append(part)
                self._changed.notify()

    def rank(self, part: Part) -> float:
        return part.bound

    def take(self) -> Part | None:
        """The waiting part of least rank. Waits while running parts may yet give one."""
        with self._changed:
            self._idle += 1
            self._changed.wait_for(lambda: self._waiting or not self._running or self._stopped)
            self._idle -= 1
            if self._stopped or not self._waiting:
                return None
            part = min(reversed(self._waiting), key=self.rank)
            self._waiting.remove(part)
            self._running.append(part)
            return part

    def give_away(self) -> list[Part]:
        """Remove every second one of the waiting parts of least bound, for somebody else."""
        with self._changed:
            first = 0 if self._running else 1  # some work always stays
            given = sorted(self._waiting, key=lambda part: part.bound)[first : 2 * _MOST_GIVEN : 2]
            self._waiting = [part for part in self._waiting if part not in given]
            return given

    def deal(self, hands: int, pseudocosts: Vector | None) -> None:
        """Unite the waiting parts into this many, each with its share of the weak bounds."""
        with self._changed:
            whole = Part.uniting(sorted(self._waiting, key=lambda part: part.bound), pseudocosts)
            self._waiting = whole.dealt(whole.subtrees, hands)

    def set_aside(self, bound: float) -> None:
        """Account for points that the search will not look at again."""
        with self._changed:
            self._floor = min(self._floor, bound)

    def finish(self, part: Part, children: list[Part]) -> None:
        """Replace a running part by its children; without any, its bound is final."""
        with self._changed:
            for child in children:
                self.put(child)
            if not children:
                self.set_aside(part.bound)
            self._running.remove(part)
            self._changed.notify_all()

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
