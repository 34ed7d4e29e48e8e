"""An incumbent from the values that the user gave the variables."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Vector
from ..search.region import Region
from .diving import dive
from .heuristic import Heuristic, Timing
from .rounding import fix_in_turn


class WarmStart(Heuristic):
    timing = Timing.ROOT

    def run(self, region: Region, x: Vector | None) -> None:
        """Fix the integers that the user gave values, and complete the point by a dive."""
        search = self.search
        start, p = search.start, search.problem
        if start is None:
            return
        given = np.append(start, np.nan)[search.incumbents.reduction.source]
        known = p.integer & np.isfinite(given)
        if p.sos and np.isfinite(given[np.concatenate([sos.columns for sos in p.sos])]).all():
            search.subproblems.solve(search.subproblems.choose(np.nan_to_num(given), region))
        values = np.clip(np.rint(given), p.lb, p.ub)
        if known.any() and known[self.bench.integers].all():
            self.bench.attempt(np.nan_to_num(values), region)
        elif known.any():
            domain = self.bench.fresh_domain()
            fix_in_turn(domain, np.flatnonzero(known), values)
            if (x := self.bench.relaxed(*domain.box())) is not None:
                dive(self.bench, region, domain, x)
