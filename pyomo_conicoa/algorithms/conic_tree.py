"""Branch and bound on the conic relaxation itself, for few integers among many cones.

There a linear master needs thousands of cuts at each node to say what one conic solve says.
"""

from __future__ import annotations

import numpy as np

from ..cones import Semidefinite
from ..core.problem import ConicProblem
from ..search.region import Part
from ..search.state import Search
from .master_recovery import Recovery
from .single_tree import single_tree

_ENTRIES_PER_INTEGER = 30
_WEIGHT_OF_MATRICES = 6  # linear cuts approximate a semidefinite cone worst of all
_INTEGRAL = 1e-5


def suits_conic_tree(p: ConicProblem) -> bool:
    integers = int(p.integer.sum())
    entries = sum(len(block.h) for block in p.blocks)
    matrices = sum(len(block.h) for block in p.blocks if isinstance(block.cone, Semidefinite))
    weight = entries + (_WEIGHT_OF_MATRICES - 1) * matrices
    return not p.sos and weight >= _ENTRIES_PER_INTEGER * integers


def conic_tree(search: Search, part: Part, recovery: Recovery) -> list[Part]:
    """Treat the part as one node. The linear master takes over where the relaxation fails."""
    p, record, subproblems = search.problem, search.record, search.subproblems
    if search.is_done(part):
        return []
    if part.subtrees.nodes:
        search.pseudocosts.adopt(part.subtrees.pseudocosts)
        return part.pieces()
    search.check_limits()
    record.counts["nodes"] += 1
    lb, ub = part.lb[: p.n], part.ub[: p.n]
    is_root = np.array_equal(lb, p.lb) and np.array_equal(ub, p.ub)
    outcome = search.relaxation if is_root else subproblems.solver.solve(lb, ub)
    search.pseudocosts.observe(part, outcome.bound)
    part.bound = max(part.bound, outcome.bound)
    if search.is_done(part):
        return []
    if outcome.x is None or outcome.bound == -np.inf:
        return single_tree(search, part, recovery)

    x = outcome.x
    fractional = np.flatnonzero(p.integer & (np.abs(x - np.rint(x)) > _INTEGRAL))
    choice = subproblems.choose(x, part)
    if choice.known.bound < record.cutoff:
        subproblems.solve(choice)
    if search.is_done(part):
        return []
    if not len(fractional):
        # Nearly integral, yet not settled: a tiny value switches something on.
        fractional = np.flatnonzero(p.integer & (part.lb < part.ub)[: p.n])
        if not len(fractional):
            part.bound = max(part.bound, choice.known.bound)
        if not len(fractional) or np.isinf(ub - lb)[fractional].any():
            return single_tree(search, part, recovery)
    foremost = p.priority[fractional] == p.priority[fractional].max()
    return search.pseudocosts.branch(part, x, fractional[foremost])
