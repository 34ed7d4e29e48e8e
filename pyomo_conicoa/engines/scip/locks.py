"""Tells SCIP's presolve which moves of a column can violate a constraint of ours."""

from __future__ import annotations

from typing import Any


def add_locks(
    model: Any,
    constraint: Any,
    kind: Any,
    counts: tuple[int, int],
    variable: Any,
    down: bool,
    up: bool,
) -> None:
    """For `conslock`, whose `counts` say how often to lock the constraint, and its negation."""
    positive, negative = counts
    if not constraint.isOriginal():
        variable = model.getTransformedVar(variable)
    model.addVarLocksType(
        variable, kind, down * positive + up * negative, up * positive + down * negative
    )
