"""An incumbent from the values that the user gave the variables."""

from __future__ import annotations

import numpy as np

from ..search.region import Region
from ..search.state import Search
from .diving import dive


def use_start(search: Search, root: Region) -> None:
    """Fix the integers that the user gave values, and complete the point by a dive."""
    start, p = search.start, search.problem
    if start is None:
        return
    x = np.append(start, np.nan)[search.incumbents.reduction.source]
    known = p.integer & np.isfinite(x)
    if p.sos and np.isfinite(x[np.concatenate([sos.columns for sos in p.sos])]).all():
        search.subproblems.solve(search.subproblems.choose(np.nan_to_num(x), root))
    if known.any():
        values = np.clip(np.rint(x), p.lb, p.ub)
        dive(search, root, np.where(known, values, p.lb), np.where(known, values, p.ub))
