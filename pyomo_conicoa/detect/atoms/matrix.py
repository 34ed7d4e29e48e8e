"""Functions of a symmetric matrix, and the semidefinite constraint."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence

from ...cones import Semidefinite
from ..emit.context import ABOVE, BELOW, EXACT, Attempt, BoundRequest, Context
from ..expr.linear import Affine, combine, scaled, total
from ..expr.nodes import Call, Form, Node
from ..refusal import wrong_curvature
from .powers import EXPONENTIAL

Triangle = list[list[Affine]]  # row i has the entries 0 to i
_ZERO: Affine = ({}, 0.0)


def triangle(
    context: Context, entries: Sequence[Node | Form]
) -> Generator[BoundRequest, Affine, Triangle]:
    """The stand-ins of a lower triangle that is listed row by row."""
    rows: Triangle = [[]]
    for entry in entries:
        if len(rows[-1]) == len(rows):
            rows.append([])
        rows[-1].append((yield context.ask(entry, EXACT)))
    return rows


def semidefinite(context: Context, rows: Triangle) -> None:
    if len(rows) == 1:
        context.builder.row(rows[0][0], lo=0.0)
        return
    entries = [
        entry if i == j else scaled(entry, math.sqrt(2))
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
    ]
    context.builder.cone(Semidefinite(len(rows)), entries)


def extreme_eigenvalue(
    context: Context, node: Call, direction: int, target: Affine | None
) -> Attempt:
    """λmax(X) ≤ t means t I - X ⪰ 0, and λmin(X) ≥ t means X - t I ⪰ 0."""
    if direction != (ABOVE if node.name == "lambda_max" else BELOW):
        raise wrong_curvature(node, direction, convex=node.name == "lambda_max")
    X = yield from triangle(context, node.args)
    t = target or context.fresh()
    rows = [[scaled(x, -direction) for x in row] for row in X]
    for row in rows:
        row[-1] = combine((1.0, row[-1]), (direction, t))
    semidefinite(context, rows)
    return t


def log_det(context: Context, node: Call, direction: int, target: Affine | None) -> Attempt:
    """log det X is the most that Σ log Zᵢᵢ can be with [X Z; Z' diag Z] ⪰ 0, Z lower triangular."""
    if direction != BELOW:
        raise wrong_curvature(node, direction, convex=False)
    rows = yield from triangle(context, node.args)
    n, logs = len(rows), []
    for j in range(n):
        column = [context.fresh(0.0), *(context.fresh() for _ in range(j + 1, n))]
        rows.append([_ZERO] * j + column + [_ZERO] * j + column[:1])
        logs.append(context.fresh())
        context.builder.cone(EXPONENTIAL, (logs[-1], context.one, column[0]))
    semidefinite(context, rows)
    return total(logs)


def trace_inverse(context: Context, node: Call, direction: int, target: Affine | None) -> Attempt:
    """(X⁻¹)ᵢᵢ ≤ t means [X eᵢ; eᵢ' t] ⪰ 0."""
    if direction != ABOVE:
        raise wrong_curvature(node, direction, convex=True)
    X = yield from triangle(context, node.args)
    diagonal = [context.fresh(0.0) for _ in X]
    for i, t in enumerate(diagonal):
        semidefinite(context, [*X, [*(context.one if j == i else _ZERO for j in range(len(X))), t]])
    return total(diagonal)
