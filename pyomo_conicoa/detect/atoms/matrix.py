"""Functions of a symmetric matrix, and the semidefinite constraint."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence

from ...cones import Semidefinite
from ..emit.context import ABOVE, BELOW, EXACT, Attempt, Frame, Request
from ..expr.linear import Affine, combine, scaled, total
from ..expr.nodes import Call, Form, Node
from ..refusal import wrong_curvature
from .powers import EXPONENTIAL

Triangle = list[list[Affine]]  # row i has the entries 0 to i
_ZERO: Affine = ({}, 0.0)


def triangle(frame: Frame, entries: Sequence[Node | Form]) -> Generator[Request, Affine, Triangle]:
    """The stand-ins of a lower triangle that is listed row by row."""
    rows: Triangle = [[]]
    for entry in entries:
        if len(rows[-1]) == len(rows):
            rows.append([])
        rows[-1].append((yield frame.ask(entry, EXACT)))
    return rows


def semidefinite(frame: Frame, rows: Triangle) -> None:
    if len(rows) == 1:
        frame.draft.row(rows[0][0], lo=0.0)
        return
    entries = [
        entry if i == j else scaled(entry, math.sqrt(2))
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
    ]
    frame.draft.cone(Semidefinite(len(rows)), entries)


def extreme_eigenvalue(frame: Frame, node: Call, direction: int, target: Affine | None) -> Attempt:
    """λmax(X) ≤ t means t I - X ⪰ 0, and λmin(X) ≥ t means X - t I ⪰ 0."""
    if direction != (ABOVE if node.name == "lambda_max" else BELOW):
        raise wrong_curvature(node, direction, convex=node.name == "lambda_max")
    X = yield from triangle(frame, node.args)
    t = target or frame.fresh()
    rows = [[scaled(x, -direction) for x in row] for row in X]
    for row in rows:
        row[-1] = combine((1.0, row[-1]), (direction, t))
    semidefinite(frame, rows)
    return t


def log_det(frame: Frame, node: Call, direction: int, target: Affine | None) -> Attempt:
    """log det X is the most that Σ log Zᵢᵢ can be with [X Z; Z' diag Z] ⪰ 0, Z lower triangular."""
    if direction != BELOW:
        raise wrong_curvature(node, direction, convex=False)
    rows = yield from triangle(frame, node.args)
    n, logs = len(rows), []
    for j in range(n):
        column = [frame.fresh(0.0), *(frame.fresh() for _ in range(j + 1, n))]
        rows.append([_ZERO] * j + column + [_ZERO] * j + column[:1])
        logs.append(frame.fresh())
        frame.draft.cone(EXPONENTIAL, (logs[-1], frame.one, column[0]))
    semidefinite(frame, rows)
    return total(logs)


def trace_inverse(frame: Frame, node: Call, direction: int, target: Affine | None) -> Attempt:
    """(X⁻¹)ᵢᵢ ≤ t means [X eᵢ; eᵢ' t] ⪰ 0."""
    if direction != ABOVE:
        raise wrong_curvature(node, direction, convex=True)
    X = yield from triangle(frame, node.args)
    diagonal = [frame.fresh(0.0) for _ in X]
    for i, t in enumerate(diagonal):
        semidefinite(frame, [*X, [*(frame.one if j == i else _ZERO for j in range(len(X))), t]])
    return total(diagonal)
