"""Outer approximation by a sequence of masters (Coey 5.3.2; Drewes and Ulbrich)."""

from __future__ import annotations

from ..engines.master import MasterStatus
from ..numerics.rows import Rows
from ..search.region import Part
from ..search.state import Search
from .master_recovery import Recovery

_FIRST_GAP = 0.05
_TIGHTENING = 0.25  # each master's gap, against the last one's and against the gap that remains
_EXACT_BELOW = 1e-4


def iterative(search: Search, part: Part, recovery: Recovery) -> list[Part]:
    """Raise the part's bound until it is done; return the parts to go on with, if it is split."""
    record = search.record
    gap = _FIRST_GAP if search.problem.blocks else search.options.rel_gap / 2
    while not search.is_done(part):
        result = search.solve_master(part, rel_gap=gap)
        if result.status in (MasterStatus.UNBOUNDED, MasterStatus.FAILED):
            if (children := recovery.after(result, part)) is not None:
                return children
            continue

        choices = [search.subproblems.choose(x, part) for x in result.points]
        first_is_cut = False
        for k, (x, choice) in enumerate(zip(result.points, choices, strict=True)):
            if k == 0 or not choice.known.visits:
                ruling = search.cuts_at(x, choice)
                first_is_cut |= k == 0 and len(ruling.cuts) > 0
                search.pool.add(Rows.stack([ruling.cuts, ruling.spare]))
                record.counts["cuts"] += len(ruling.cuts) + len(ruling.spare)
                if k == 0 and choice.known.visits == 1 and search.options.soc_cuts:
                    search.add_master_cones(search.subproblems.solve(choice))
        if search.is_done(part):
            break
        if result.status is MasterStatus.STOPPED:
            search.explain_stop(part)
        if result.status is MasterStatus.STOPPED or not choices:
            break

        if not first_is_cut and gap == 0:
            # Nothing removes the master's optimum, so it would come back for ever.
            removal = search.exclude(part, choices[0], part.bound)
            if isinstance(removal, list):
                return removal
        remaining = (record.cutoff - part.bound) / max(abs(part.bound), 1e-9)
        gap = _TIGHTENING * min(gap, remaining)
        gap = gap if first_is_cut and gap > _EXACT_BELOW else 0.0
    return []
