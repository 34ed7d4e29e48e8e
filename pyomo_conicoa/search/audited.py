"""What the audit asks of a search: that some region still accounts for its point."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..core import audit
from ..core.problem import ConicProblem
from ..engines.master import CallbackResult, Tree, TreeNode
from ..numerics.arrays import Vector
from ..numerics.rows import Rows
from .region import Region

if TYPE_CHECKING:
    from .state import Search


def holds(region: Region, point: audit.Known) -> bool:
    inside = any(point.is_within(piece.lb, piece.ub) for piece in region.pieces())
    return inside and not point.cut_off_by(region.exclusions)


def audit_frontier(step: str, search: Search) -> None:
    """Some region holds the point, or it was set aside, under a bound that is true of it."""
    extended = search.approximation.extended
    # Workers hold regions that this frontier does not see.
    if (point := audit.known(extended)) is not None and search.options.workers == 1:
        audit.bound(
            step, extended, search.frontier.bound_among(lambda region: holds(region, point))
        )


def audit_master(search: Search, region: Region, master: ConicProblem) -> None:
    if (point := audit.known(search.approximation.extended)) is not None and holds(region, point):
        audit.report("master problem", point.fault_in(master))


def audit_no_good(search: Search, region: Region, x: Vector, row: Rows) -> None:
    """Within its region, the row may remove the assignment of `x` and no other."""
    p = search.problem
    point = audit.known(p)
    if point is not None and point.is_within(region.lb, region.ub):
        if (np.rint(x[: p.n]) != point.x)[p.integer].any():
            audit.cuts("no-good cut", p, row)
        else:
            audit.report("no-good cut", "")


def audited(tree: Tree | None, search: Search, region: Region) -> Tree | None:
    extended = search.approximation.extended
    if tree is None or (point := audit.known(extended)) is None:
        return tree
    checked = cast(Tree, _AuditedTree(tree, extended))
    if holds(region, point):
        checked.cones = tree.cones._replace(witness=(point.x, point.error))
    return checked


class _AuditedTree:
    """Passes every call on to the tree, and checks its results."""

    def __init__(self, tree: Tree, extended: ConicProblem) -> None:
        self._tree, self._extended = tree, extended

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tree, name)

    def enforce(self, x: Vector, node: TreeNode) -> CallbackResult:
        return self._checked(self._tree.enforce(x, node), node)

    def separate(self, x: Vector, node: TreeNode) -> CallbackResult:
        return self._checked(self._tree.separate(x, node), node)

    def _checked(self, result: CallbackResult, node: TreeNode) -> CallbackResult:
        p = self._extended
        audit.cuts("cuts of a callback", p, Rows.stack([result.cuts, result.pool_cuts]))
        if result.prune:
            audit.bound("pruning of a node", p, self._tree.cutoff, node.bounds(np.arange(p.n)))
        return result
