"""Splits the root into regions, on the integers that raise the linear bound most."""

from __future__ import annotations

import numpy as np

from ..engines.lp import Vertex
from ..engines.registry import load_lp
from ..numerics.tolerances import INTEGRAL_AT_VERTEX
from .master import master_problem
from .region import Region
from .state import Search

_CANDIDATES = 12


def split_by_strong_branching(search: Search, root: Region, count: int) -> list[Region]:
    """Up to `count` regions. The LP only chooses the splits; the regions keep the root's bound."""
    master = master_problem(search, root)
    lp, budget = load_lp(master), search.budget

    def relax(region: Region) -> Vertex:
        lp.set_bounds(np.maximum(master.lb, region.lb), np.minimum(master.ub, region.ub))
        return lp.solve(budget)

    splittable = [(root, relax(root))]
    final: list[Region] = []
    while splittable and len(splittable) + len(final) < count:
        region, (value, x) = splittable.pop(0)
        best, best_score = [], -1.0
        for j in [] if x is None else _candidates(master.integer, x):
            below = float(np.floor(x[j]))  # type: ignore[index]
            halves = region.within({}, {j: below}), region.within({j: below + 1}, {})
            children = [(half, relax(half)) for half in halves]
            scale = 1 + abs(value)
            score = np.prod([np.clip((v.value - value) / scale, 1e-6, 1.0) for _, v in children])
            if score > best_score:
                best, best_score = children, float(score)
        splittable += best
        final += [] if best else [region]
    return [region for region, _ in splittable] + final


def _candidates(integer: np.ndarray, x: np.ndarray) -> list[int]:
    doubt = np.abs(x - np.rint(x)) * integer
    return [
        j
        for j in np.argsort(-doubt, kind="stable")[:_CANDIDATES].tolist()
        if doubt[j] > INTEGRAL_AT_VERTEX
    ]
