"""Parts of the search space, and the frontier of those that are not finished."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.problem import ConicProblem, OrderedSet
from ..engines.master import NO_SUBTREES, OpenNode, Subtrees
from ..numerics.arrays import Indices, Vector
from ..numerics.rows import NO_ROWS, Rows

_MOST_GIVEN = 100


@dataclass(eq=False)
class Part:
    """The points within column bounds, less some assignments that are already accounted for.

    If it has `subtrees`, only the points in those need searching: other parts hold the rest.
    """

    lb: Vector
    ub: Vector
    bound: float = -math.inf
    exclusions: Rows = NO_ROWS
    subtrees: Subtrees = NO_SUBTREES

    @staticmethod
    def uniting(parts: list[Part], pseudocosts: Vector | None) -> Part:
        """One part with the work of several. Their exclusions may be found again."""
        parts = [piece for part in parts for piece in part.pieces()]
        lb = np.min([part.lb for part in parts], axis=0)
        ub = np.max([part.ub for part in parts], axis=0)
        nodes = tuple(
            OpenNode(_changes(lb, part.lb), _changes(ub, part.ub), part.bound, part.bound)
            for part in parts
        )
        return Part(lb, ub).narrowed_to(Subtrees(nodes, pseudocosts))

    def narrowed_to(self, subtrees: Subtrees) -> Part:
        """These nodes of the part. A bound that they all have becomes the new part's own."""
        nodes = subtrees.nodes
        lower = _loosest([node.lower for node in nodes], min)
        upper = _loosest([node.upper for node in nodes], max)
        bound = max(self.bound, min(node.bound for node in nodes))
        box = self.within(lower, upper).within(*subtrees.reductions)
        return replace(box, bound=bound, subtrees=subtrees)

    def dealt(self, subtrees: Subtrees, hands: int) -> list[Part]:
        """Parts that take the nodes in turn, so that each has its share of the heavy ones."""
        shares = (subtrees.nodes[first::hands] for first in range(hands))
        return [self.narrowed_to(subtrees._replace(nodes=nodes)) for nodes in shares if nodes]

    def pieces(self) -> list[Part]:
        """A part for each node."""
        whole = replace(self, subtrees=NO_SUBTREES)
        return [
            replace(whole.within(node.lower, node.upper), bound=max(self.bound, node.bound))
            for node in self.subtrees.nodes
        ] or [whole]

    def within(self, lower: dict[int, float], upper: dict[int, float]) -> Part:
        lb, ub = self.lb.copy(), self.ub.copy()
        lb[list(lower)] = np.maximum(lb[list(lower)], list(lower.values()))
        ub[list(upper)] = np.minimum(ub[list(upper)], list(upper.values()))
        return replace(self, lb=lb, ub=ub)

    def with_zeros(self, columns: Indices) -> Part:
        zeros = dict.fromkeys(columns.tolist(), 0.0)
        return self.within(zeros, zeros)

    def alive(self, sos: OrderedSet) -> Indices:
        """The positions in the set that may still be nonzero."""
        return np.flatnonzero((self.lb[sos.columns] < 0) | (self.ub[sos.columns] > 0))

    def is_undecided(self, sos: OrderedSet) -> bool:
        alive = self.alive(sos)
        return len(alive) > 0 and alive[-1] - alive[0] >= sos.width

    def split_set(self, sos: OrderedSet) -> list[Part]:
        """Two halves that share width - 1 members, so that each window lies in one of them."""
        alive = self.alive(sos)
        last = (alive[0] + alive[-1] + sos.width - 1) // 2
        return [
            self.with_zeros(sos.columns[last + 1 :]),
            self.with_zeros(sos.columns[: last + 2 - sos.width]),
        ]

    def split(self, p: ConicProblem, x: Vector) -> list[Part]:
        """Smaller parts, one step nearer to a part where `no_good` can remove the point `x`.

        Empty if this is such a part: one that leaves only two-valued integers open.
        """
        for sos in p.sos:
            if self.is_undecided(sos):
                return self.split_set(sos)
        wide = np.flatnonzero(p.integer & (self.ub[: p.n] - self.lb[: p.n] > 1))
        if not len(wide):
            return []
        j = int(wide[np.abs(x[wide] - np.rint(x[wide])).argmax()])
        value = float(np.rint(x[j]))
        at = self.within({j: value}, {j: value})
        return [at, self.within({}, {j: value - 1}), self.within({j: value + 1}, {})]

    def no_good(self, p: ConicProblem, x: Vector) -> Rows:
        """At least one of the open two-valued integers must leave its value in `x`."""
        j = np.flatnonzero(p.integer & (self.lb[: p.n] < self.ub[: p.n]))
        values = np.rint(x[j])
        signs = np.where(values == self.lb[j], 1.0, -1.0)
        return Rows(np.zeros(len(j), dtype=np.intp), j, signs, np.array([1 + signs @ values]))


def _changes(old: Vector, new: Vector) -> dict[int, float]:
    changed = np.flatnonzero(old != new)
    return dict(zip(changed.tolist(), new[changed].tolist(), strict=True))


def _loosest(
    sides: list[dict[int, float]], looser: Callable[[Iterable[float]], float]
) -> dict[int, float]:
    common = set(sides[0]).intersection(*sides)
    return {j: looser(side[j] for side in sides) for j in common}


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
