"""What is done about an integer point of the master: cut it off, or exclude its assignment."""

from __future__ import annotations

import math

import numpy as np

from ..engines.master import CallbackResult
from ..numerics.arrays import Vector
from ..numerics.rows import Rows
from ..numerics.tolerances import MASTER_FEASIBILITY
from .audited import audit_frontier, audit_no_good
from .region import Region
from .state import Search
from .subproblems import FixedIntegers

_MOST_STALLS = 6
_MOST_VISITS = 60  # to one assignment, before cuts give way to exclusion


def cuts_at(search: Search, x: Vector, fixed: FixedIntegers) -> CallbackResult:
    """Cuts that remove the integer point `x`; none only once every fallback is tried."""
    subproblems, kinds, known = search.subproblems, search.options.cuts, fixed.known
    _count_visit(search, fixed)
    far = search.far_sides
    if len(far.rows) and known.visits <= _MOST_VISITS and (beyond := far.violated_by(x)).any():
        return CallbackResult(far.put_back(beyond))
    if not search.problem.blocks:
        if not subproblems.offer(fixed):
            subproblems.solve_thoroughly(fixed)
        return CallbackResult()
    if known.stalls > _MOST_STALLS:
        subproblems.solve_thoroughly(fixed)
    # Cuts that gain nothing grow ever more parallel, until they mislead the master's engine.
    may_cut = known.visits <= _MOST_VISITS and not (known.stalls > _MOST_STALLS and known.settled)
    if may_cut:
        result = CallbackResult()
        if "certificate" in kinds and (known.visits == 1 or "separation" not in kinds):
            result = sorted_out(search.certificate(subproblems.solve(fixed), x), x)
        if not len(result.cuts) and "separation" in kinds:
            result = result._replace(cuts=search.approximation.separate(x))
        if len(result.cuts):
            return result
    outcome = subproblems.solve_thoroughly(fixed)
    if not known.settled:
        subproblems.offer(fixed)
    return sorted_out(search.certificate(outcome, x), x) if may_cut else CallbackResult()


def _count_visit(search: Search, fixed: FixedIntegers) -> None:
    known, value = fixed.known, float(search.problem.c @ fixed.x)
    to_go = min(search.incumbents.cutoff - value, 1 + abs(value))
    known.visits += 1
    known.stalls = known.stalls + 1 if abs(value - known.value) < 1e-3 * to_go else 0
    known.value = value


def exclude_assignment(
    search: Search, region: Region, fixed: FixedIntegers, bound: float
) -> Rows | list[Region]:
    """Remove an assignment from `region` by a row, keeping its bound; or else split it."""
    search.subproblems.solve_thoroughly(fixed)
    if children := region.split(search.problem, fixed.x):
        return children
    search.counts.exclusions += 1
    search.frontier.set_aside(max(bound, region.bound, fixed.known.bound))
    row = region.no_good(search.problem, fixed.x)
    audit_no_good(search, region, fixed.x, row)
    if not len(row.columns):  # the region held this assignment alone
        region.bound = math.inf
        return []
    region.exclusions = Rows.stack([region.exclusions, row])
    audit_frontier("exclusion of an assignment", search)
    return row


def sorted_out(rows: Rows, x: Vector) -> CallbackResult:
    violated = rows.violation(x) > 2 * MASTER_FEASIBILITY + 1e-12 * np.abs(rows.lo)
    return CallbackResult(rows.keep(violated), rows.keep(~violated))
