"""Power cones of any length, as chains of three-dimensional ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...cones import Cone, Power, SecondOrder
from ...core.feasibility import Finding, mean_violation, natural_sizes, worst_of
from ...core.problem import Block, ConicProblem
from ...numerics.arrays import Indices, Matrix, Sparse, Vector
from ...numerics.sparse import widened
from ...numerics.tolerances import NONLINEAR_TOLERANCE


@dataclass(frozen=True, eq=False)
class LongPower:
    """A batch of constraints ``(p, w) = G x + h`` with p ≥ 0 and ``∏ pⱼ^αⱼ ≥ ‖w‖``.

    Each member has a row of two or more weights α, which add up to 1, and w is not empty.
    """

    weights: Matrix
    G: Sparse
    h: Vector
    origin: Indices

    def findings(self, p: ConicProblem, x: Vector) -> Iterator[Finding]:
        """The worst member at `x`, a point in the first columns of `p`."""
        S, natural = self.G @ x[: self.G.shape[1]] + self.h, natural_sizes(p, self.G, self.h)
        shape = len(self.origin), -1
        amounts = mean_violation(self.weights, S.reshape(shape), natural.reshape(shape))
        return worst_of(p, amounts, self.origin, NONLINEAR_TOLERANCE)

    def added_to(self, problem: ConicProblem) -> ConicProblem:
        """With u₁ = p₁, ask uⱼ ≤ uⱼ₋₁^β pⱼ^(1-β), where β = σⱼ₋₁/σⱼ for the partial sums σ of α.

        The last u is w itself if that is a single entry, and otherwise a bound on its norm.
        """
        count, k = self.weights.shape
        rows = np.arange(len(self.h)).reshape(count, -1)
        bases, tail = rows[:, :k], rows[:, k:]
        has_norm = tail.shape[1] > 1
        extra = count * (k - 2 + has_norm)
        larger = problem.with_columns(np.zeros(extra), np.full(extra, np.inf))
        new_columns = sp.eye_array(extra, larger.n, k=problem.n, format="csr")
        G = sp.vstack([widened(self.G, larger.n), new_columns], format="csr")
        h = np.append(self.h, np.zeros(extra))

        def block(cone: Cone, entries: Indices, origin: Indices) -> Block:
            return Block(cone, G[entries.ravel()], h[entries.ravel()], origin)

        fresh = len(self.h) + np.arange(extra).reshape(count, extra // count)
        means = np.hstack([bases[:, :1], fresh] if has_norm else [bases[:, :1], fresh, tail])
        sums = np.cumsum(self.weights, axis=1)
        beta = np.minimum(sums[:, :-1] / sums[:, 1:], np.nextafter(1.0, 0.0))
        links = np.stack([means[:, :-1], bases[:, 1:], means[:, 1:]], axis=2)
        blocks = [block(Power(beta.ravel()), links, np.repeat(self.origin, k - 1))]
        if has_norm:
            norms = np.hstack([means[:, -1:], tail])
            blocks.append(block(SecondOrder(norms.shape[1]), norms, self.origin))
        column_origin = np.append(problem.column_origin, np.repeat(self.origin, extra // count))
        return replace(larger.with_blocks([*larger.blocks, *blocks]), column_origin=column_origin)
