"""What the audit asks of a search: that some part still accounts for its point."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..core import audit
from ..core.problem import ConicProblem
from ..engines.master import Node, Ruling, Tree
from ..numerics.arrays import Vector
from ..numerics.rows import Rows
from .region import Part

if TYPE_CHECKING:
    from .state import Search


def holds(part: Part, point: audit.Known) -> bool:
    inside = any(point.is_within(piece.lb, piece.ub) for piece in part.pieces())
    return inside and not point.cut_off_by(part.exclusions)


def audit_frontier(step: str, search: Search) -> None:
    """Some part holds the point, or it was set aside, under a bound that is true of it."""
    lifted = search.approximation.lifted
    # Workers hold parts that this frontier does not see.
    if (point := audit.known(lifted)) is not None and search.options.workers == 1:
        audit.bound(step, lifted, search.frontier.bound_among(lambda part: holds(part, point)))


def audit_master(search: Search, part: Part, master: ConicProblem) -> None:
    if (point := audit.known(search.approximation.lifted)) is not None and holds(part, point):
        audit.report("master problem", point.fault_in(master))


def audit_no_good(search: Search, part: Part, x: Vector, row: Rows) -> None:
    """Within its part, the row may remove the assignment of `x` and no other."""
    p = search.problem
    point = audit.known(p)
    if point is not None and point.is_within(part.lb, part.ub):
        if (np.rint(x[: p.n]) != point.x)[p.integer].any():
            audit.cuts("no-good cut", p, row)
        else:
            audit.report("no-good cut", "")


def audited(tree: Tree | None, search: Search) -> Tree | None:
    lifted = search.approximation.lifted
    if tree is None or audit.known(lifted) is None:
        return tree
    return cast(Tree, _AuditedTree(tree, lifted))


class _AuditedTree:
    """Passes every call on to the tree, and checks its rulings."""

    def __init__(self, tree: Tree, lifted: ConicProblem) -> None:
        self._tree, self._lifted = tree, lifted

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tree, name)

    def enforce(self, x: Vector, node: Node) -> Ruling:
        return self._checked(self._tree.enforce(x, node), node)

    def separate(self, x: Vector, node: Node) -> Ruling:
        return self._checked(self._tree.separate(x, node), node)

    def _checked(self, ruling: Ruling, node: Node) -> Ruling:
        p = self._lifted
        audit.cuts("cuts of a ruling", p, Rows.stack([ruling.cuts, ruling.spare]))
        if ruling.prune:
            audit.bound("pruning of a node", p, self._tree.cutoff, node.bounds(np.arange(p.n)))
        return ruling
