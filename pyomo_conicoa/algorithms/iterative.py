"""Outer approximation by a sequence of masters (Coey 5.3.2; Drewes and Ulbrich)."""

from __future__ import annotations

from ..engines.master import MasterStatus
from ..heuristics.heuristic import Timing
from ..heuristics.registry import Heuristics
from ..numerics.rows import Rows
from ..search.enforcement import cuts_at, exclude_assignment
from ..search.master import add_master_cones, explain_stop, solve_master
from ..search.region import Region
from ..search.state import Search
from .master_recovery import MasterRecovery

_FIRST_GAP = 0.05
_TIGHTENING = 0.25  # each master's gap, against the last one's and against the gap that remains
_EXACT_BELOW = 1e-4


def iterative(search: Search, region: Region, heuristics: Heuristics) -> list[Region]:
    """Raise the region's bound until it is done. If it is split, return the pieces."""
    gap = _FIRST_GAP if search.problem.blocks else search.options.rel_gap / 2
    recovery = MasterRecovery(search)
    while not search.is_done(region):
        result = solve_master(search, region, rel_gap=gap)
        if result.status in (MasterStatus.UNBOUNDED, MasterStatus.FAILED):
            if (children := recovery.after(result, region)) is not None:
                return children
            continue

        assignments = [search.subproblems.choose(x, region) for x in result.points]
        first_is_cut = False
        for k, (x, fixed) in enumerate(zip(result.points, assignments, strict=True)):
            if k == 0 or not fixed.known.visits:
                enforced = cuts_at(search, x, fixed)
                first_is_cut |= k == 0 and len(enforced.cuts) > 0
                search.pool.add(Rows.stack([enforced.cuts, enforced.pool_cuts]))
                search.counts.cuts += len(enforced.cuts) + len(enforced.pool_cuts)
                if k == 0 and fixed.known.visits == 1 and search.options.soc_cuts:
                    add_master_cones(search, search.subproblems.solve(fixed))
        if result.points and not search.is_done(region):
            heuristics.run(Timing.MASTER, region, search.counts.masters, result.points[0].copy)
        if search.is_done(region):
            break
        if result.status is MasterStatus.STOPPED:
            explain_stop(search, region)
        if result.status is MasterStatus.STOPPED or not assignments:
            break

        if not first_is_cut and gap == 0:
            # Nothing removes the master's optimum, so it would come back for ever.
            removal = exclude_assignment(search, region, assignments[0], region.bound)
            if isinstance(removal, list):
                return removal
        remaining = (search.incumbents.cutoff - region.bound) / max(abs(region.bound), 1e-9)
        gap = _TIGHTENING * min(gap, remaining)
        gap = gap if first_is_cut and gap > _EXACT_BELOW else 0.0
    return []
