"""The least ratio of a norm to a concave function, such as a Sharpe ratio, in one solve.

With ``τ = size / bottom(x)`` and ``y = τ x``, every constant becomes a multiple of τ, and the ratio
is the norm at y over `size` (Charnes and Cooper; Schaible). A binary z stays, beside its product
with τ. The objective is the norm's square, because perspectives strengthen a square and not a norm.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..cones import Rotated, SecondOrder
from ..core.problem import NO_ORIGIN, Block, ConicProblem
from ..core.units import natural_units
from ..detect.expr.nodes import form_of
from ..detect.reformulate.recast import Recast
from ..numerics.arrays import Indices, Sparse, Vector
from ..numerics.sparse import selection, widened


class NormRatio(NamedTuple):
    """The inner objective is ``sign * (weight * ‖tail‖ / bottom) ** power``."""

    problem: ConicProblem  # whose objective is the bottom, and which has the norm's cone
    column: int  # that bounds the norm, and of which the top is a multiple
    block: int
    member: int
    weight: float
    sign: int
    power: int

    @property
    def cone(self) -> Block:
        return self.problem.blocks[self.block].take(np.array([self.member]))

    def top_over_bottom(self, value: float) -> float:
        return (self.sign * value) ** self.power

    def value(self, ratio: float) -> float:
        return self.sign * (ratio**self.power if ratio > 0 else math.inf if self.power < 0 else 0.0)

    def at_most(self, ratio: float) -> ConicProblem:
        """The points at which top over bottom is at most `ratio`."""
        p = self.problem
        row = ratio * p.c - self.weight * self.cone.G[[0]].toarray()[0]
        return p.with_rows(sp.csr_array(row[None]), np.array([-ratio * p.c0]))


def norm_ratio(recast: Recast, guess: float) -> NormRatio | None:
    """None unless that is the objective, where its value has the sign of `guess`."""
    fraction, p = recast.fraction, recast.problem()
    if fraction is None or not guess or recast.curves or p.sos or not p.binary.any():
        return None
    if (p.integer & ~p.binary).any() or natural_units(recast.surrogate.problem).origin.any():
        return None
    d = np.zeros(p.n)
    d[fraction.variable.column] = 1.0
    power = -1 if recast.sense * guess > 0 else 1
    top, constant, bottom = (d, 0.0, (-p.c, -p.c0)) if power < 0 else (p.c, p.c0, (d, 0.0))
    if power < 0 and not fraction.side:  # the divisor may be the user's own name for a norm
        terms, constant = form_of(fraction.divisor)
        top = np.zeros(p.n)
        top[[v.column for v in terms]] = list(terms.values())  # type: ignore[attr-defined]
    if constant or np.count_nonzero(top) != 1 or p.integer[column := int(np.abs(top).argmax())]:
        return None
    for k, block in enumerate(p.blocks):
        if isinstance(block.cone, SecondOrder):
            heads, constants = block.G[:: block.cone.dim], block.h[:: block.cone.dim]
            rates = heads[:, [column]].toarray()[:, 0]
            alone = (np.diff(heads.indptr) == 1) & (constants == 0) & (rates * top[column] > 0)
            for member in np.flatnonzero(alone)[:1].tolist():
                problem = replace(p, c=bottom[0], c0=bottom[1], maximise=False)
                weight, sign = top[column] / rates[member], 1 if guess > 0 else -1
                return NormRatio(problem, column, k, member, weight, sign, power)
    return None


@dataclass(frozen=True)
class Homogenised:
    """Of the points whose bottom is between `least` and `most`. The last columns are τ and the
    square; the products of τ with the `binaries` come before them."""

    ratio: NormRatio
    least: float
    most: float

    @property
    def _size(self) -> float:
        return math.sqrt(self.least * self.most)

    def problem(self) -> ConicProblem:
        ratio, p = self.ratio, self.ratio.problem
        low, high = self._size / self.most, self._size / self.least
        binaries = np.flatnonzero(p.binary)
        count = len(binaries)
        tau, n = p.n + count, p.n + count + 2
        place = np.arange(p.n)
        place[binaries] = p.n + np.arange(count)
        E = selection(place, n)

        def scaled(M: Sparse, constants: Vector) -> Sparse:
            t = sp.diags_array(constants) @ selection(np.full(len(constants), tau), n)
            return sp.csr_array(M @ E + t)

        cone = ratio.cone
        others = np.delete(np.arange(len(p.blocks[ratio.block])), ratio.member)
        blocks = [b.take(others) if k == ratio.block else b for k, b in enumerate(p.blocks)]
        if self._is_used_elsewhere():
            blocks.append(cone)
        blocks = [replace(b, G=scaled(b.G, b.h), h=np.zeros(len(b.h))) for b in blocks]
        tail = scaled(cone.G[1:], cone.h[1:])
        G = sp.vstack([selection(np.array([n - 1]), n), sp.csr_array((1, n)), tail], format="csr")
        h = np.concatenate([[0.0, 0.5], np.zeros(tail.shape[0])])
        blocks.append(Block(Rotated(len(h)), G, h, cone.origin))

        is_mixed = abs(p.A) @ ~p.binary > 0
        q = (
            p.keep_rows(~is_mixed)
            .with_blocks(())
            .with_columns(
                np.append(np.zeros(count), [low, 0.0]), np.append(np.full(count + 1, high), np.inf)
            )
        )
        lb = np.where(p.binary, 0.0, np.minimum(low * p.lb, high * p.lb))
        ub = np.where(p.binary, 1.0, np.maximum(low * p.ub, high * p.ub))
        c = np.append(np.zeros(n - 1), 1.0)
        q = replace(q, c=c, c0=0.0, lb=np.append(lb, q.lb[p.n :]), ub=np.append(ub, q.ub[p.n :]))

        # Bounds are rows now, but for those at zero.
        free = np.flatnonzero(~p.binary)
        A = sp.vstack([p.A[is_mixed], selection(free, p.n)], format="csr")
        lo = np.append(p.lo[is_mixed], np.where(p.lb[free] == 0, -np.inf, p.lb[free]))
        hi = np.append(p.hi[is_mixed], np.where(p.ub[free] == 0, np.inf, p.ub[free]))
        origin: Indices = np.append(p.row_origin[is_mixed], np.full(len(free), NO_ORIGIN))
        k = np.flatnonzero(np.isfinite(lo))
        top = np.where(lo[k] == hi[k], 0.0, np.inf)
        q = q.with_rows(scaled(A[k], -lo[k]), np.zeros(len(k)), top, origin[k])
        k = np.flatnonzero(np.isfinite(hi) & (lo != hi))
        q = q.with_rows(scaled(-A[k], hi[k]), np.zeros(len(k)), None, origin[k])
        size = np.array([self._size])
        q = q.with_rows(scaled(sp.csr_array(p.c[None]), np.array([p.c0])), size, size)

        # McCormick's inequalities, which are exact for a binary.
        z, product, t = (selection(j, n) for j in (binaries, place[binaries], np.full(count, tau)))
        for row, side in (
            (product - low * z, 0.0),
            (high * z - product, 0.0),
            (product - t - high * z, -high),
            (t - product + low * z, low),
        ):
            q = q.with_rows(sp.csr_array(row), np.full(count, side))
        q.A.eliminate_zeros()
        return q.with_blocks(replace(b, G=widened(b.G, n)) for b in blocks)

    def _is_used_elsewhere(self) -> bool:
        """One row may define the divisor."""
        p, column = self.ratio.problem, self.ratio.column
        in_cones = sum(np.count_nonzero(block.G.indices == column) for block in p.blocks)
        return bool(in_cones > 1 or np.count_nonzero(p.A.indices == column) > 1)

    def point(self, y: Vector) -> Vector:
        p, cone, column = self.ratio.problem, self.ratio.cone, self.ratio.column
        x = np.where(p.binary, y[: p.n], y[: p.n] / y[-2])
        x[column] = np.linalg.norm(cone.entries(x)[0, 1:]) / cone.G[0, column]
        return x

    def start(self, x: Vector) -> Vector:
        """With only the binaries known."""
        p = self.ratio.problem
        unknown = np.full(np.count_nonzero(p.binary) + 2, np.nan)
        return np.append(np.where(p.binary, x, np.nan), unknown)

    def top_over_bottom(self, square: float) -> float:
        return self.ratio.weight * math.sqrt(max(square, 0.0)) / self._size
