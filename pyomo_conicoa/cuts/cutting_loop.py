"""Kelley's method: solve an LP, cut its vertex off, and solve again."""

from __future__ import annotations

from collections.abc import Callable

from ..core.budget import Budget
from ..engines.lp import LoadedLp, Vertex
from ..numerics.arrays import Vector
from ..numerics.rows import Rows


def cutting_loop(
    lp: LoadedLp, separate: Callable[[float, Vector], Rows], rounds: int, budget: Budget
) -> list[Vertex]:
    """The result of each solve. It ends where the LP has no vertex, or `separate` no cut.

    `separate` gets a vertex's value and its point. The last round's cuts are in the LP, unsolved.
    """
    vertices = []
    for _ in range(rounds):
        vertices.append(lp.solve(budget))
        value, x = vertices[-1]
        if x is None or not len(cuts := separate(value, x)):
            break
        lp.add_rows(cuts.matrix(len(x)), cuts.lo)
    return vertices
