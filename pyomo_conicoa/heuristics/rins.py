"""RINS: frees the integers on which a relaxation and the incumbent disagree."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Vector
from ..search.region import Region
from .sub_mip import SubMip
from .workbench import floors

_JITTER = 0.02  # picks at random among those that agree, once all the others are free


class Rins(SubMip):
    """The relaxation is the root's or the node's, by chance."""

    share = 0.02

    def round(self, region: Region, x: Vector | None) -> None:
        bench, best, j = self.bench, self.search.incumbents.best, self.bench.integers
        if x is None or bench.rng.random() < 0.5:
            x = bench.root_point
        if x is None or best is None:
            return
        apart = np.minimum(np.abs(floors(x) + bench.needs(x) - best.x)[j], 1.0)
        urge = (np.sqrt(apart) + _JITTER) * bench.rng.random(len(j))
        self.solve_freeing(region, j[np.argsort(-urge)[: self.size]])
