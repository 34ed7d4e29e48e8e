"""Frees the integers that the rows and cones tie most closely to a few random ones.

That is a stretch of time in a schedule, or a district in a network, however large the whole is.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Sparse, Vector
from ..search.region import Region
from .sub_mip import SubMip
from .workbench import floors

_MOST_SEEDS = 4
_STEPS = 12


class Vicinity(SubMip):
    """Closeness is the chance that a random walk from a seed, through rows, ends at a column."""

    share = 0.02

    @cached_property
    def _walk(self) -> tuple[Sparse, Sparse]:
        """From columns to rows, and back. A cone is one more row, and long rows count for less."""
        p = self.search.problem
        parts = [p.A]
        for block in p.blocks:
            members = sp.kron(sp.eye_array(len(block)), np.ones((1, block.cone.dim)))
            parts += [block.G, members @ abs(block.G)]
        pattern = sp.csr_array(sp.vstack(parts, format="csr") != 0).astype(float)
        back = sp.csr_array(pattern.T @ sp.diags_array(1 / np.maximum(pattern.sum(axis=1), 1.0)))
        there = back.T @ sp.diags_array(1 / np.maximum(back.sum(axis=1), 1e-9))
        return sp.csr_array(there), back

    def round(self, region: Region, x: Vector | None) -> None:
        bench, p, best = self.bench, self.search.problem, self.search.incumbents.best
        assert best is not None
        j, (there, back) = bench.integers, self._walk
        # A seed is most often an integer in use, or one that the relaxation would change.
        weight = 0.02 + 0.2 * (np.rint(best.x) != p.lb)
        if (root := bench.root_point) is not None:
            weight += np.minimum(np.abs(floors(root) + bench.needs(root) - best.x), 1.0)
        seeds = bench.rng.choice(
            j, bench.rng.integers(_MOST_SEEDS) + 1, p=weight[j] / weight[j].sum()
        )
        chance = np.bincount(seeds, minlength=p.n).astype(float)
        for _ in range(_STEPS):
            chance = back @ (there @ chance)
        closeness = (chance / np.maximum(back.sum(axis=1), 1e-9))[j]
        closeness *= bench.rng.uniform(0.8, 1.2, len(j))
        self.solve_freeing(region, j[np.argsort(-closeness)[: self.size]])
