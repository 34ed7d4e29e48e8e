"""Polymatroid cuts for a norm of binaries.

If each entry under the norm depends on at most one binary, a second-order cone reads
``r ≥ sqrt(σ + Σ cᵢ bᵢ)`` with σ, cᵢ ≥ 0, where bᵢ is a binary or its complement. The root is
submodular, so for any order of the bᵢ its increments πᵢ give ``r ≥ sqrt(σ) + Σ πᵢ bᵢ``. These cuts
are the convex hull, and sorting the bᵢ downwards finds the most violated one.
"""

from __future__ import annotations

import numpy as np

from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Mask, Vector
from ..numerics.rows import Rows
from ..propagation.activity import EPSILON
from .extended_formulation import ExtendedFormulation
from .separator import Separator


class Polymatroids(Separator):
    name = "polymatroid cuts"

    def __init__(self, formulation: ExtendedFormulation, lb: Vector, ub: Vector) -> None:
        super().__init__(formulation, lb, ub)
        self._families: list[_Family] = []
        for k, block in enumerate(formulation.base.blocks):
            members = block.norms_of_binaries(formulation.base.binary)
            if len(members):
                self._families.append(_Family(block.take(members)))
                if len(members) == len(block):
                    self.replaced[k] = members

    @staticmethod
    def whole_blocks(base: ConicProblem) -> Mask:
        whole = [
            0 < len(block.norms_of_binaries(base.binary)) == len(block) for block in base.blocks
        ]
        return np.array(whole, dtype=bool)

    @property
    def applies(self) -> bool:
        return bool(self._families)

    def separate(self, x: Vector) -> Rows:
        return Rows.stack(family.separate(x) for family in self._families)


class _Family:
    def __init__(self, block: Block) -> None:
        G, dim = block.G, block.cone.dim
        H = block.h.reshape(-1, dim)
        self._radius = Rows.of(G[::dim], -H[:, 0])
        column = np.zeros(len(block.h), dtype=np.intp)
        column[np.diff(G.indptr) > 0] = G.indices[G.indptr[:-1][np.diff(G.indptr) > 0]]
        self._column = column.reshape(-1, dim)[:, 1:]
        at_zero, at_one = H[:, 1:] ** 2, (H + G.sum(axis=1).reshape(-1, dim))[:, 1:] ** 2
        self._complemented = at_one < at_zero
        self._c = np.abs(at_one - at_zero)
        self._sigma = np.minimum(at_zero, at_one).sum(axis=1, keepdims=True)

    def separate(self, x: Vector) -> Rows:
        B = np.where(self._complemented, 1 - x[self._column], x[self._column])
        order = np.arange(len(B))[:, None], np.argsort(-B, axis=1, kind="stable")
        roots = np.sqrt(np.hstack([self._sigma, self._c[order]]).cumsum(axis=1))
        increments = np.empty_like(B)
        increments[order] = np.diff(roots, axis=1)
        lo = roots[:, 0] + (increments * self._complemented).sum(axis=1) + self._radius.lo
        lo -= 4 * EPSILON * (roots[:, -1] + np.abs(self._radius.lo)) * (lo != 0)  # outward
        values = np.where(self._complemented, increments, -increments)
        radius = self._radius
        return Rows.merged(
            np.append(radius.row, np.repeat(np.arange(len(B)), B.shape[1])),
            np.append(radius.columns, self._column),
            np.append(radius.values, values),
            lo,
        )
