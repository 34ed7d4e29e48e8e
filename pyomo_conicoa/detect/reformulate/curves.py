"""Convex functions with no cone. Each is a variable t of the draft, which tangents hold to it.

``t = f(x)`` satisfies every tangent, so the draft is a relaxation however it uses t.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from ...cones import Rotated
from ...core.problem import NO_ORIGIN, Block, ConicProblem
from ...numerics.arrays import Indices, Sparse, Vector
from ...numerics.sparse import selection, widened
from ..expr.calculus import slope
from ..expr.intervals import Interval, weighted_sum
from ..expr.nodes import variables_in
from .draft import Draft, pressure, statements_of

STEEPEST = 1e6  # times a function's usual size: a first tangent beyond that only harms the master
FLATTEST = 1e-11  # of that size: a slope that moves it less is dropped, as it spoils the scaling
TOUCHING = 1e-13  # of a function's size: the tangents that it has are as good as a new one


class Curves(ABC):
    """A batch of functions, with ``t ≥ f(x)`` for the convex ones. Signs make them all convex."""

    columns: Indices  # of t
    signs: Vector
    sizes: Vector  # by how much each function usually varies
    revisions = 0  # of tangents that were found to be wrong: bounds from before do not count

    def begin(self) -> None:  # noqa: B027
        """Called before the first solve."""

    @abstractmethod
    def values(self, x: Vector) -> Vector:
        """Of f, or NaN."""

    @abstractmethod
    def gradients(self, x: Vector) -> Sparse:
        """Of f, with a column for each entry of `x`."""

    @abstractmethod
    def cut(self, x: Vector) -> bool:
        """Add the tangents at `x`, or near it. Returns whether any is new."""

    @abstractmethod
    def outer(self, p: ConicProblem) -> ConicProblem:
        """`p` with all the tangents so far."""

    @abstractmethod
    def hessian_roots(self, x: Vector) -> Sparse:
        """Equally many rows R for each function, where RᵀR is near the Hessian of sign * f."""

    def sizes_near(self, f: Vector) -> Vector:
        """Where the functions have these values. Loose bounds make their usual sizes too large."""
        f = np.abs(np.nan_to_num(f))
        return f + np.clip(f.mean(), 1e-4 * self.sizes, self.sizes)

    def shortfall(self, x: Vector) -> float:
        """The most by which a t is on the wrong side of its function, relative to its size."""
        f = self.values(x)
        with np.errstate(all="ignore"):
            short = self.signs * (f - x[self.columns]) / self.sizes_near(f)
        return float(np.where(np.isnan(short), np.inf, short).max())

    def slack_gradients(self, x: Vector) -> Sparse:
        """Of ``sign * (f - t)``, which is zero at the user's points and negative inside."""
        difference = self.gradients(x) - selection(self.columns, len(x))
        return sp.csr_array(sp.diags_array(self.signs) @ difference)

    def quadratic(self, p: ConicProblem, x: Vector) -> ConicProblem:
        """`p` with each function's quadratic model at `x`, which makes a solve a Newton step."""
        f, count = self.values(x), len(self.columns)
        slack, roots = self.slack_gradients(x), self.hessian_roots(x)
        rank, sizes = roots.shape[0] // count, self.sizes_near(f)
        # (sign (t - f - g d), size, √size R d) is in the rotated cone, for the step d.
        roots = sp.diags_array(np.repeat(np.sqrt(sizes), rank)) @ roots
        G = sp.vstack([-slack, sp.csr_array((count, len(x))), roots], format="csr")
        h = np.concatenate([self.signs * (x[self.columns] - f), sizes, np.zeros(count * rank)])
        members = np.arange(count)[:, None]
        order = np.hstack([members, count + members, 2 * count + rank * members + np.arange(rank)])
        h = h - G @ x
        rows = order[np.isfinite(h[order]).all(axis=1)]
        G, origin = widened(sp.csr_array(G[rows.ravel()]), p.n), np.full(len(rows), NO_ORIGIN)
        G.eliminate_zeros()
        return p.with_blocks([*p.blocks, Block(Rotated(2 + rank), G, h[rows.ravel()], origin)])


def with_tangents(p: ConicProblem, curves: Iterable[Curves]) -> ConicProblem:
    for batch in curves:
        p = batch.outer(p)
    return p


def pushes_on(draft: Draft, curves: Iterable[Curves]) -> list[set[int]]:
    """For each t, what its statements do: press it against its tangents (+1), pull it away from
    them (-1), or either (0)."""
    signs = {j: sign for b in curves for j, sign in zip(b.columns.tolist(), b.signs, strict=True)}
    pushes: dict[int, set[int]] = {column: set() for column in signs}
    for s in statements_of(draft) if signs else ():
        rates: dict[int, list[tuple[float, Interval]]] = {}
        for term, c in s.form[0].items():
            for t in variables_in(term):
                if t.column in signs:
                    rate = slope(term, t, draft.graph.declared)
                    rates.setdefault(t.column, []).append((c, rate))
        for column, parts in rates.items():
            lo, hi = weighted_sum(parts)
            pushes[column].add(int(signs[column]) * pressure(draft, s) * ((lo >= 0) - (hi <= 0)))
    return list(pushes.values())
