"""Variables that only name a part of the objective, such as ``sharpe == gain / risk``."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..expr.linear import combine, scaled, shifted
from ..expr.nodes import AFFINE, Form, Node, Variable, factors_of, form_of, variables_in
from ..parse.records import Statement
from .draft import (
    Draft,
    constraints_of,
    entangled,
    oracle_of,
    pressure,
    replaced,
    restate,
    variables_of,
)

_MOST = 20


class Definition(NamedTuple):
    variable: Variable
    value: Node
    statement: Statement
    is_exact: bool  # False if the variable's bounds, which were left out, could bind
    unproved: frozenset[Node]  # factors that were divided by, and must yet be shown not to vanish


def inline_definitions(draft: Draft) -> list[Definition]:
    """Put into the objective each of its variables that one nonlinear constraint alone decides.

    A definition may use the variables of the later ones.
    """
    objective = draft.objective
    found: list[Definition] = []
    while objective is not None and len(found) < _MOST and (new := _definition(draft, objective)):
        v, value, s, *_ = new
        draft.root.statements.remove(s)
        known: dict[Node, Form] = {v: form_of(value)}
        conditions = [
            c._replace(node=draft.graph.node(replaced(draft.graph, form_of(c.node), known)))
            for c in objective.conditions
        ]
        objective.conditions = [*conditions, *s.conditions]
        restate(objective, replaced(draft.graph, objective.form, known))
        draft.remarks.append((s.origin, "put into the objective"))
        found.append(new)
    return found


def _definition(draft: Draft, objective: Statement) -> Definition | None:
    uses: dict[Variable, list[Statement]] = {
        v: [] for v in variables_of(objective.form[0]) if not v.has_discrete
    }
    for s in constraints_of(draft):
        draft.budget.check()
        for v in variables_of([*s.form[0], *(c.node for c in s.conditions)]):
            if v in uses:
                uses[v].append(s)
    pinned = entangled(draft)
    for v, statements in uses.items():
        if len(statements) != 1 or v in pinned:
            continue
        (s,) = statements
        is_whole = list(objective.form[0]) == [v]
        if s.scope is not draft.root or s.degree == AFFINE or not (s.lo == s.hi or is_whole):
            continue
        if (solved := _solved(draft, s, v)) is None:
            continue
        value, sign, unproved = solved
        if s.lo != s.hi:  # it must stop the variable that the objective pushes
            push = -pressure(draft, objective) * math.copysign(1, objective.form[0][v])
            if pressure(draft, s) * sign != push:
                continue
        lo, hi = draft.graph.declared.of(value)
        return Definition(v, value, s, v.lo <= lo and hi <= v.hi, unproved)
    return None


def _solved(draft: Draft, s: Statement, v: Variable) -> tuple[Node, int, frozenset[Node]] | None:
    """For a constraint on ``a v + b`` whose a has one sign: its tight value, that sign, and the
    factors of a if it may be zero."""
    graph = draft.graph
    form = shifted(s.form, -(s.hi if s.hi < math.inf else s.lo))
    if any(v in variables_in(c.node) for c in s.conditions):
        return None
    parts, rest = [], {}
    for term, c in form[0].items():
        others = [(base, p) for base, p in factors_of(term) if base is not v or p != 1]
        if any(v in variables_in(base) for base, _ in others):
            return None
        if len(others) < len(factors_of(term)):
            parts.append((c, graph.product(others)))
        else:
            rest[term] = c
    a = combine(*parts)
    unproved: frozenset[Node] = frozenset()
    if not a[0]:
        sign = (a[1] > 0) - (a[1] < 0)
    else:
        oracle, node = oracle_of(draft, draft.budget), graph.node(a)
        sign = oracle.is_positive(node) - oracle.is_positive(graph.negated(node))
        if not sign:
            sign = oracle.sign(node)
            unproved = frozenset(base for base, _ in factors_of(graph.split(a)[1]))
    if not sign or not math.isfinite(form[1]):
        return None
    value = graph.multiply(scaled((rest, form[1]), -1.0), graph.power(a, -1.0))
    return graph.node(value), sign, unproved
