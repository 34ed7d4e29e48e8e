"""Moves open nodes out of one SCIP tree and into another. Importing this imports PySCIPOpt."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
from pyscipopt import SCIP_RESULT, Conshdlr

from ...numerics.arrays import Vector
from ..master import NO_SUBTREES, BoundChanges, Demand, OpenNode, Subtrees
from .locks import add_locks

_FIRST = 4_000_000  # a priority before every other constraint's
_NO_RESTARTS = {"presolving/maxrestarts": 0, "estimation/restarts/restartpolicy": "n"}
_FEWEST_OPEN_NODES = 8  # for half of them to be worth a new tree
_MOST_NODES = 500  # at once: each costs its new tree a linear program from the root's basis


class Sharing(Conshdlr):
    """The constraint that a point lies in one of the nodes received, and in none given away.

    The received nodes become the root's children. Their columns are locked, or presolve could
    move an optimum out of them, to where the tree that gave them has already ruled it out.
    """

    def __init__(
        self,
        model: Any,
        x: list[Any],
        received: Subtrees,
        guarded: Callable[[Callable[[], Any], Any], Any],
    ) -> None:
        self.model, self._x, self._received, self._guarded = model, x, received, guarded
        self._raised = set[int]().union(*(node.lower for node in received.nodes))
        self._lowered = set[int]().union(*(node.upper for node in received.nodes))
        self._children: dict[int, OpenNode] = {}  # of the root, by SCIP's number
        self._given: set[int] = set()
        if received.nodes:
            model.includeConshdlr(self, "nodes", "open nodes of another tree", 0, _FIRST, _FIRST)
            model.addPyCons(model.createCons(self, "nodes", separate=False, propagate=False))
            model.setParam("estimation/restarts/restartpolicy", "n")
            for j in self._raised | self._lowered:
                model.markDoNotMultaggrVar(x[j])  # such a column takes no local bounds

    def forget_nodes(self) -> None:
        """A restart numbers the nodes anew."""
        self._children.clear()
        self._given.clear()

    def enter_node(self) -> None:
        """Apply a received node's bounds, or cut off a node that was given away.

        Both wait for the node's turn. As branchings, the bounds would distort the pseudocosts,
        and cutting off a node that is still queued upsets SCIP's queue.
        """
        if not (self._children or self._given):
            return
        node = self.model.getCurrentNode()
        received = self._children.get(node.getNumber())
        if node.getNumber() in self._given or (received and not self._restrict(received)):
            self.model.cutoffNode(node)

    def _restrict(self, node: OpenNode) -> bool:
        """False if that leaves nothing."""
        model = self.model
        for tighten, side in (model.tightenVarLb, node.lower), (model.tightenVarUb, node.upper):
            for j, bound in side.items():
                infeasible, _ = tighten(model.getTransformedVar(self._x[j]), bound, force=True)
                if infeasible:
                    return False
        return True

    def give(self, demand: Demand, bound: float) -> Subtrees:
        """`bound` holds for the whole tree."""
        model = self.model
        if not (chosen := self._all_nodes() if demand is Demand.ALL else self._heavy_half()):
            return NO_SUBTREES
        variables = [model.getTransformedVar(variable) for variable in self._x]
        column_of = {variable.ptr(): j for j, variable in enumerate(variables)}
        shift, given = self._shift(), {}
        for node in chosen:
            if (sides := self._path(node, column_of)) is not None:
                given[node.getNumber()] = OpenNode(*sides, bound, node.getEstimate() + shift)
            elif demand is Demand.ALL:
                return NO_SUBTREES
        if given:
            self._given.update(given)
            model.setParams(_NO_RESTARTS)  # which would search the given nodes again
        return Subtrees(
            tuple(given.values()), self._pseudocosts(variables), self._reductions(variables)
        )

    def _reductions(self, variables: list[Any]) -> BoundChanges:
        """The tree's global bounds on integers, without which a new tree needs many more nodes.

        Some rest on the cutoff or on presolve's choice among optima, so they hold for this tree's
        nodes alone. Those of continuous columns are true only to a tolerance, and stay behind.
        """
        sides: BoundChanges = {}, {}
        for j, (given, variable) in enumerate(zip(self._x, variables, strict=True)):
            is_kept_up = variable.isActive() or variable.getStatus() == "FIXED"
            if given.isNonImpliedIntegral() and is_kept_up:
                if (lb := variable.getLbGlobal()) > given.getLbOriginal():
                    sides[0][j] = round(lb)
                if (ub := variable.getUbGlobal()) < given.getUbOriginal():
                    sides[1][j] = round(ub)
        return sides

    def _all_nodes(self) -> list[Any]:
        nodes = chain([self.model.getCurrentNode()], *self.model.getOpenNodes())
        return sorted((node for node in nodes if node.getNumber() not in self._given), key=_urgency)

    def _heavy_half(self) -> list[Any]:
        """Every second one of the nodes of least bound, under which most of the work lies."""
        leaves = [node for node in self.model.getLeaves() if node.getNumber() not in self._given]
        if len(leaves) < _FEWEST_OPEN_NODES:
            return []
        return heapq.nsmallest(2 * _MOST_NODES, leaves, key=_urgency)[1::2]

    def _shift(self) -> float:
        """From SCIP's inner objective to ours. It may be scaled too, so this suits only guesses."""
        return float(self.model.getDualbound() - self.model.getLowerbound())

    def _path(self, node: Any, column_of: dict[int, int]) -> BoundChanges | None:
        """The bounds that lead to the node; None if one is on a column of presolve's making."""
        sides: BoundChanges = {}, {}
        while node.getDepth() > 0:
            if (received := self._children.get(node.getNumber())) is not None:
                return received.lower | sides[0], received.upper | sides[1]
            made = node.getParentBranchings()
            if made is None:
                return None
            for variable, bound, is_upper in zip(*made, strict=True):
                if variable.ptr() not in column_of:
                    return None
                sides[is_upper].setdefault(column_of[variable.ptr()], bound)  # deepest is tightest
            node = node.getParent()
        return sides

    def _pseudocosts(self, variables: list[Any]) -> Vector:
        known = self._received.pseudocosts
        rates = np.full((2, len(variables)), np.nan) if known is None else known.copy()
        for j, variable in enumerate(variables):
            if variable.isActive():
                for side in 0, 1:
                    if variable.getNBranchings(side):
                        rates[side, j] = self.model.getVarPseudocost(variable, side)
        return rates

    def _branch(self) -> Any:
        model = self.model
        if model.getDepth() > 0:
            return SCIP_RESULT.FEASIBLE
        if (rates := self._received.pseudocosts) is not None:
            for side, j in np.argwhere(np.isfinite(rates)).tolist():
                if (variable := model.getTransformedVar(self._x[j])).isActive():
                    model.updateVarPseudocost(variable, 2 * side - 1, rates[side, j], 1.0)
        shift = self._shift()
        for node in self._received.nodes:
            self._children[model.createChild(0.0, node.estimate - shift).getNumber()] = node
        return SCIP_RESULT.BRANCHED

    def consenfolp(self, *unused: Any) -> dict[str, Any]:
        return {"result": self._guarded(self._branch, SCIP_RESULT.CUTOFF)}

    def consenfops(self, *unused: Any) -> dict[str, Any]:
        return self.consenfolp()

    def conscheck(self, *unused: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.FEASIBLE}  # a point from another region is as welcome

    def conslock(self, constraint: Any, kind: Any, positive: int, negative: int) -> None:
        for j in self._raised | self._lowered:
            down, up = j in self._raised, j in self._lowered
            add_locks(self.model, constraint, kind, (positive, negative), self._x[j], down, up)


def _urgency(node: Any) -> tuple[float, float]:
    return node.getLowerbound(), node.getEstimate()
