"""A region of the search space, and the ways to split it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..core.problem import ConicProblem, OrderedSet
from ..engines.master import NO_SUBTREES, OpenNode, Subtrees
from ..numerics.arrays import Indices, Vector
from ..numerics.rows import NO_ROWS, Rows


@dataclass(eq=False)
class Region:
    """The points within column bounds, less some assignments that are already accounted for.

    If it has `subtrees`, only the points in those need searching: other regions hold the rest.
    """

    lb: Vector
    ub: Vector
    bound: float = -math.inf
    exclusions: Rows = NO_ROWS
    subtrees: Subtrees = NO_SUBTREES

    @staticmethod
    def uniting(regions: list[Region], pseudocosts: Vector | None) -> Region:
        """One region with the work of several. Their exclusions may be found again."""
        regions = [piece for region in regions for piece in region.pieces()]
        lb = np.min([region.lb for region in regions], axis=0)
        ub = np.max([region.ub for region in regions], axis=0)
        nodes = tuple(
            OpenNode(_changes(lb, region.lb), _changes(ub, region.ub), region.bound, region.bound)
            for region in regions
        )
        return Region(lb, ub).narrowed_to(Subtrees(nodes, pseudocosts))

    def narrowed_to(self, subtrees: Subtrees) -> Region:
        """These nodes of the region. A bound that they all have becomes the new region's own."""
        nodes = subtrees.nodes
        lower = _loosest([node.lower for node in nodes], min)
        upper = _loosest([node.upper for node in nodes], max)
        bound = max(self.bound, min(node.bound for node in nodes))
        box = self.within(lower, upper).within(*subtrees.reductions)
        return replace(box, bound=bound, subtrees=subtrees)

    def shared_among(self, subtrees: Subtrees, workers: int) -> list[Region]:
        """Regions that take the nodes in turn, so that each has its share of the heavy ones."""
        shares = (subtrees.nodes[first::workers] for first in range(workers))
        return [self.narrowed_to(subtrees._replace(nodes=nodes)) for nodes in shares if nodes]

    def pieces(self) -> list[Region]:
        """A region for each node."""
        whole = replace(self, subtrees=NO_SUBTREES)
        return [
            replace(whole.within(node.lower, node.upper), bound=max(self.bound, node.bound))
            for node in self.subtrees.nodes
        ] or [whole]

    def within(self, lower: dict[int, float], upper: dict[int, float]) -> Region:
        lb, ub = self.lb.copy(), self.ub.copy()
        lb[list(lower)] = np.maximum(lb[list(lower)], list(lower.values()))
        ub[list(upper)] = np.minimum(ub[list(upper)], list(upper.values()))
        return replace(self, lb=lb, ub=ub)

    def with_zeros(self, columns: Indices) -> Region:
        zeros = dict.fromkeys(columns.tolist(), 0.0)
        return self.within(zeros, zeros)

    def alive(self, sos: OrderedSet) -> Indices:
        """The positions in the set that may still be nonzero."""
        return np.flatnonzero((self.lb[sos.columns] < 0) | (self.ub[sos.columns] > 0))

    def is_undecided(self, sos: OrderedSet) -> bool:
        alive = self.alive(sos)
        return len(alive) > 0 and alive[-1] - alive[0] >= sos.width

    def split_set(self, sos: OrderedSet) -> list[Region]:
        """Two halves that share width - 1 members, so that each window lies in one of them."""
        alive = self.alive(sos)
        last = (alive[0] + alive[-1] + sos.width - 1) // 2
        return [
            self.with_zeros(sos.columns[last + 1 :]),
            self.with_zeros(sos.columns[: last + 2 - sos.width]),
        ]

    def split(self, p: ConicProblem, x: Vector) -> list[Region]:
        """Smaller regions, one step nearer to a region where `no_good` can remove the point `x`.

        Empty if this is such a region: one that leaves only two-valued integers open.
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
