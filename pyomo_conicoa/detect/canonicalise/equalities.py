"""Nonlinear equalities that may be relaxed to an inequality.

h(x) = 0 may become h(x) ≤ 0 if any point with h(x) < 0 can be repaired: some variable can move
until h(x) = 0, without worsening the objective or breaking a bound or an inequality, while every
other equality that it disturbs can be repaired in turn. The proofs hold within a box, which the
repairs never leave.

A `wider` search also moves integers by whole steps, and moves a variable together with those that
linear equalities define by it, so that only their joint effect counts.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..bounds.fbbt import implied_ranges
from ..emit.context import Context
from ..expr import intervals
from ..expr.calculus import slope, slope_along
from ..expr.domains import NONZERO
from ..expr.intervals import Box, Interval
from ..expr.linear import minus, scaled, shifted
from ..expr.nodes import (
    AFFINE,
    QUADRATIC,
    Call,
    Form,
    Node,
    Product,
    Sum,
    Variable,
    argument,
    form_of,
    postorder,
    variables_in,
)
from ..parse.model import ParsedModel
from ..parse.records import Scope, Statement
from ..quadratic.forms import as_squares
from .definitions import Definitions, is_within

_MOST_SOLVED = 8  # variables of one equality for which it is solved symbolically

Fault = tuple[Statement, int]  # an equality whose body must rise (+1) or fall (-1)


class Repair(NamedTuple):
    statement: Statement
    side: int
    variable: Variable
    value: Node | None  # of the variable; None if it enters the equality linearly
    disturbs: tuple[Fault, ...]


class Repairs:
    def __init__(self, parsed: ParsedModel, context: Context, box: Box, wider: bool) -> None:
        self._context, self._box = context, box
        self._pinned = set(_pinned(parsed))
        self._uses: dict[Variable, dict[Statement, list[Node]]] = {}
        self._objective = parsed.objective
        self._sense = -1 if parsed.maximise else 1
        self._effects: dict[tuple[Variable, int, Scope], list[Fault] | None] = {}
        self._spans: dict[Statement, Interval] = {}
        self._found: dict[Fault, Repair] = {}  # each after those that it disturbs
        equalities = []
        for row in _rows(parsed, box):
            context.builder.budget.check()
            for term in row.form[0]:
                for v in variables_in(term):
                    if not v.has_discrete or (wider and v.integer and not v.is_binary):
                        self._uses.setdefault(v, {}).setdefault(row, []).append(term)
            if row.lo == row.hi and row.degree != AFFINE:
                equalities.append(row)
        self._followers: dict[Repair, list[Repair]] = {}
        self._definitions: Definitions | None = None
        if wider:
            leaders = self._pinned.union(term for row in equalities for term in row.form[0])
            self._definitions = Definitions(
                [
                    s
                    for s in parsed.root.statements
                    if s.lo == s.hi and s.degree == AFFINE and s.parts
                ],
                lambda v: not v.has_discrete and v not in leaders,
                box,
            )
        self._search([(row, side) for row in equalities for side in (1, -1)])

    def allows(self, fault: Fault) -> bool:
        return fault in self._found

    def plan(self, faults: Sequence[Fault]) -> list[Repair]:
        """The repairs that these faults can lead to, in the order in which to make them."""
        needed, plan = set(faults), []
        for fault, repair in reversed(self._found.items()):
            if fault in needed:
                needed.update(repair.disturbs)
                plan += [repair, *self._followers.get(repair, ())]
        return plan

    def _search(self, faults: list[Fault]) -> None:
        seen, pending = set(faults), deque(faults)
        ready: deque[Repair] = deque()
        waiting: dict[Fault, list[tuple[Repair, set[Fault]]]] = {}
        while pending:
            self._context.builder.budget.check()
            for repair in self._candidates(*pending.popleft()):
                if not repair.disturbs:
                    ready.append(repair)
                    break
                missing = set(repair.disturbs)
                for fault in repair.disturbs:
                    waiting.setdefault(fault, []).append((repair, missing))
                    if fault not in seen:
                        seen.add(fault)
                        pending.append(fault)
        while ready:
            repair = ready.popleft()
            if (fault := (repair.statement, repair.side)) not in self._found:
                self._found[fault] = repair
                for other, missing in waiting.get(fault, ()):
                    missing.discard(fault)
                    if not missing:
                        ready.append(other)

    def _candidates(self, row: Statement, side: int) -> Iterator[Repair]:
        """Every variable that enters linearly, and the first few of the others."""
        if row.degree == AFFINE and not row.parts:  # our own, which the check cannot restore
            return
        h, inner = shifted(row.form, -row.lo), []
        allowance = _MOST_SOLVED
        for term, reach in implied_ranges(h, (0.0, 0.0), self._box):
            self._context.builder.budget.check()
            if not isinstance(term, Variable):
                inner += variables_in(term)
            elif self._is_movable(term, row) or self._steps_wholly(term, row, h):
                move = side if h[0][term] > 0 else -side
                limit = self._box.bounds(term)[move > 0]
                if not is_within(reach[move > 0], limit, move):
                    allowance -= 1
                    if row.degree != QUADRATIC or allowance < 0 or not self._solved(h, term, move):
                        continue
                yield from self._repair(row, side, term, move, None)
        movable = [v for v in inner if self._is_movable(v, row)]
        movable.sort(key=lambda v: len(self._uses[v]))  # a defined variable is in few constraints
        for v in movable[:_MOST_SOLVED]:
            lo, hi = self._slope(row, v)
            move = side if lo >= 0 else -side if hi <= 0 else 0
            if (
                move
                and self._effect(v, move, row.scope) is not None
                and (value := self._solved(h, v, move))
            ):
                yield from self._repair(row, side, v, move, self._context.graph.node(value))

    def _is_movable(self, v: Variable, row: Statement) -> bool:
        return not v.has_discrete and v not in self._pinned and len(self._uses[v][row]) == 1

    def _steps_wholly(self, v: Variable, row: Statement, h: Form) -> bool:
        """Whether `v` is an integer, and the value that `h` gives it is always whole."""
        if not v.integer or v in self._pinned or len(self._uses.get(v, {}).get(row, ())) != 1:
            return False
        return _is_whole(({term: c / h[0][v] for term, c in h[0].items()}, h[1] / h[0][v]))

    def _repair(
        self, row: Statement, side: int, v: Variable, move: int, value: Node | None
    ) -> Iterator[Repair]:
        if (disturbed := self._effect(v, move, row.scope)) is not None:
            yield Repair(row, side, v, value, tuple(f for f in disturbed if f[0] is not row))
        if not self._definitions or not (followers := self._definitions.following(v, move)):
            return
        rates: dict[Node, float] = {v: move, **{d.variable: rate for d, rate in followers}}
        restored = {d.statement for d, _ in followers}
        faults: list[Fault] = []
        if any(row in self._uses[d.variable] for d, _ in followers):
            return
        uses = [self._uses[v], *(self._uses[d.variable] for d, _ in followers)]
        for other in {other: None for rows in uses for other in rows}:
            if other is row or other in restored or other.scope.excludes(row.scope):
                continue
            terms = {term: other.form[0][term] for rows in uses for term in rows.get(other, ())}
            parts = [(c, slope_along(term, rates, self._box)) for term, c in terms.items()]
            if (more := self._faults(other, intervals.weighted_sum(parts))) is None:
                return
            faults += more
        repair = Repair(row, side, v, value, tuple(faults))
        self._followers[repair] = [
            Repair(s, 1 if s.form[0][w] * rate > 0 else -1, w, None, ())
            for (s, w, _), rate in followers
        ]
        yield repair

    def _slope(self, row: Statement, v: Variable) -> Interval:
        terms = row.form[0]
        parts = [
            (terms[t], (1.0, 1.0) if t is v else slope(t, v, self._box)) for t in self._uses[v][row]
        ]
        return intervals.weighted_sum(parts)

    def _effect(self, v: Variable, move: int, scope: Scope) -> list[Fault] | None:
        """The equalities that moving `v` disturbs, or None if something else forbids the move."""
        key = v, move, scope
        if key not in self._effects:
            faults: list[Fault] = []
            for row in self._uses[v]:
                if row.scope.excludes(scope):
                    continue
                more = self._faults(row, intervals.times(self._slope(row, v), (move, move)))
                if more is None:
                    self._effects[key] = None
                    return None
                faults += more
            self._effects[key] = faults
        return self._effects[key]

    def _faults(self, row: Statement, rate: Interval) -> list[Fault] | None:
        """What it means that the body of `row` changes at this rate. None if that is forbidden."""
        changes = [1] * (rate[1] > 0) + [-1] * (rate[0] < 0)
        if row.lo == row.hi:
            return [(row, -change) for change in changes]
        return None if any(self._forbids(row, change) for change in changes) else []

    def _forbids(self, row: Statement, change: int) -> bool:
        if row is self._objective:
            return change == self._sense
        limit = row.hi if change > 0 else row.lo
        if math.isinf(limit):
            return False
        if row not in self._spans:
            self._spans[row] = self._box.of_form(row.form)
        return change * (self._spans[row][change > 0] - limit) > 0

    def _stays(self, value: Form, limit: float, move: int) -> bool:
        """Whether `value` is never beyond `limit`, in the direction `move`."""
        if is_within(self._box.of_form(value)[move > 0], limit, move):
            return True
        return as_squares(self._context, scaled(shifted(value, -limit), -move)) is not None

    def _solved(self, form: Form, v: Variable, move: int) -> Form | None:
        """The value of `v` that makes `form` zero, if it exists and is in bounds in the box."""
        graph = self._context.graph
        value: Form | None = ({}, 0.0)
        for _ in range(10):
            holders = [t for t in form[0] if v in variables_in(t)]
            if value is None or len(holders) != 1:
                return None
            term = holders[0]
            rest = {t: c for t, c in form[0].items() if t is not term}, form[1]
            value = scaled(minus(value, rest), 1 / form[0][term])
            if term is v:
                return value if self._stays(value, self._box.bounds(v)[move > 0], move) else None
            if inner := argument(term, "log"):
                value = graph.exp(value)
            elif (inner := argument(term, "exp")) and self._box.of_form(value)[0] > 0:
                value = graph.log(value)
            elif isinstance(term, Product):
                inner, value = self._root(term, v, value)
            else:
                return None
            form = form_of(inner)
        return None

    def _root(self, term: Product, v: Variable, value: Form) -> tuple[Node, Form | None]:
        """The base of `term` that holds `v`, and its value if `term` has `value`."""
        graph, box = self._context.graph, self._box
        (base, p), *more = [factor for factor in term.factors if v in variables_in(factor[0])]
        others = [(other, -q) for other, q in term.factors if other is not base]
        if more or any(lo <= 0 <= hi for lo, hi in (box.of(other) for other, _ in others)):
            return base, None
        value = graph.multiply(value, graph.product(others))
        if p == 1:
            return base, value
        exists = box.of_form(value)[0] > 0 if p < 0 else self._stays(value, 0.0, -1)
        return base, graph.power(value, 1 / p) if exists and (
            p % 1 or box.of(base)[0] >= 0
        ) else None


def _is_whole(form: Form) -> bool:
    """Whether `form` takes whole values only."""
    parts: list[Form] = [form]
    for node in (node for term in form[0] for node in postorder(term)):
        if isinstance(node, Sum):
            parts.append(form_of(node))
        elif isinstance(node, Product):
            if any(p < 0 or p % 1 for _, p in node.factors):
                return False
        elif not (node.integer if isinstance(node, Variable) else _keeps_whole(node)):
            return False
    return all(c % 1 == 0 for terms, constant in parts for c in (constant, *terms.values()))


def _keeps_whole(node: Node) -> bool:
    return isinstance(node, Call) and node.name in ("abs", "max", "min")


def _rows(parsed: ParsedModel, box: Box) -> Iterator[Statement]:
    """The constraints, the objective, and those of their domains that the box can leave."""
    statements = [statement for scope in parsed.scopes for statement in scope.statements]
    for statement in [*statements, *filter(None, [parsed.objective])]:
        yield statement
        for node, kind, _ in statement.conditions:
            if kind != NONZERO and box.of(node)[0] < 0:
                source, origin, scope = statement.source, statement.origin, statement.scope
                yield Statement(source, origin, scope, form_of(node), 0.0, math.inf, node.degree)


def _pinned(parsed: ParsedModel) -> Iterator[Variable]:
    """Variables whose moves we cannot judge."""
    forms = [form for member in parsed.cone_constraints for form in member.forms]
    forms += [form for sos in parsed.special_sets for form in sos.members]
    yield from (v for form in forms for term in form[0] for v in variables_in(term))
    gapped = {domain.column for domain in parsed.variables.domains}
    yield from (v for v in parsed.variables.nodes if v.column in gapped)
