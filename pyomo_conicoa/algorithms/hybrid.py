"""The single tree, with conic relaxations at chosen nodes (Drewes; Coey's Algorithm 1)."""

from __future__ import annotations

import numpy as np

from ..engines.master import CallbackResult, TreeNode
from ..heuristics.registry import Heuristics
from ..numerics.arrays import Vector
from ..numerics.rows import Rows
from ..numerics.tolerances import INTEGRAL_FOR_ROUNDING
from ..search.enforcement import sorted_out
from ..search.region import Region
from ..search.state import Search
from .single_tree import SingleTree, single_tree

_SHORTEST_WAIT = 2
_LONGEST_WAIT = 256


class HybridTree(SingleTree):
    """Halves its wait after a relaxation that prunes, and doubles it after any other."""

    def __init__(self, search: Search, region: Region, heuristics: Heuristics) -> None:
        super().__init__(search, region, heuristics)
        self.cones = self.cones._replace(needs_visits=True)
        self._integers = np.flatnonzero(search.problem.integer)
        self._wait, self._due = _SHORTEST_WAIT, 0

    def _is_due(self, node: TreeNode) -> bool:
        return node.depth > 0 and node.number >= self._due

    def wants_cuts(self, node: TreeNode) -> bool:
        return super().wants_cuts(node) or self._is_due(node)

    def separate(self, x: Vector, node: TreeNode) -> CallbackResult:
        result = super().separate(x, node)
        if not self._is_due(node):
            return result
        search, j = self.search, self._integers
        lb, ub = search.problem.lb.copy(), search.problem.ub.copy()
        lower, upper = node.bounds(j)
        lb[j], ub[j] = np.maximum(lb[j], lower), np.minimum(ub[j], upper)
        self.search.counts.node_relaxations += 1
        outcome = search.subproblems.solver.solve(lb, ub)
        prune = outcome.bound >= self.cutoff
        self._wait = np.clip(self._wait * (0.5 if prune else 2), _SHORTEST_WAIT, _LONGEST_WAIT)
        self._due = node.number + self._wait

        if (
            outcome.x is not None
            and np.abs(outcome.x[j] - np.rint(outcome.x[j])).max(initial=0.0)
            < INTEGRAL_FOR_ROUNDING
        ):
            self.suggest(search.approximation.formulation.extend(outcome.x))
        cuts = sorted_out(search.certificate(outcome), x).cuts
        self.search.counts.cuts += len(cuts)
        return CallbackResult(Rows.stack([result.cuts, cuts]), result.pool_cuts, prune)


def hybrid(search: Search, region: Region, heuristics: Heuristics) -> list[Region]:
    return single_tree(search, region, heuristics, HybridTree)
