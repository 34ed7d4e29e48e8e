"""Tightens bounds through constraints, on a copy."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ...core.budget import Budget
from ...numerics.tolerances import CANCELLATION, INFINITY, WHOLE_FROM_EXPRESSIONS
from ..expr import intervals
from ..expr.intervals import Box, Interval
from ..expr.nodes import Call, Form, Node, Product, Sum, Variable, variables_in
from ..expr.rounding import DOWN, NOISE, UP, quotient

_VISITS_PER_ROW = 8
_DEEPEST = 5  # how far a range is pushed down into an expression
_FREE_MOVES = 2  # of one variable's bounds; later ones must be worthwhile
_WORTHWHILE = 1e-3  # of the bound's size or the range's width


class RangedForm(NamedTuple):
    """``lo ≤ form ≤ hi``."""

    form: Form
    lo: float
    hi: float


class Propagation:
    """Bounds that `rows` imply, beyond those of `start`."""

    def __init__(
        self, rows: Sequence[RangedForm], start: Callable[[Variable], Interval], budget: Budget
    ) -> None:
        self._start = start
        self.tightened: dict[Variable, Interval] = {}
        self._moved: list[Variable] = []
        self._moves: Counter[Variable] = Counter()
        self._run(rows, budget)

    def bounds(self, variable: Variable) -> Interval:
        return self.tightened.get(variable) or self._start(variable)

    def _run(self, rows: Sequence[RangedForm], budget: Budget) -> None:
        watchers: dict[Variable, list[int]] = {}
        for i, row in enumerate(rows):
            budget.check()
            for term in row.form[0]:
                for variable in variables_in(term):
                    watchers.setdefault(variable, []).append(i)
        queue, waiting = deque(range(len(rows))), [True] * len(rows)
        work = _VISITS_PER_ROW * sum(len(row.form[0]) for row in rows) + 1000
        while queue and work > 0:
            budget.check()
            i = queue.popleft()
            waiting[i] = False
            form, lo, hi = rows[i]
            work -= len(form[0])
            self._narrow_sum(form, (lo, hi), Box(self.bounds), _DEEPEST)
            while self._moved:
                for j in watchers[self._moved.pop()]:
                    if not waiting[j]:
                        waiting[j] = True
                        queue.append(j)

    def _narrow_sum(self, form: Form, within: Interval, box: Box, depth: int) -> None:
        for node, ends in implied_ranges(form, within, box):
            lo, hi = box.of(node)
            if ends[0] > lo or ends[1] < hi:
                self._narrow(node, ends, box, depth)

    def _narrow(self, node: Node, within: Interval, box: Box, depth: int) -> None:
        if isinstance(node, Variable):
            self._narrow_variable(node, *within)
        elif isinstance(node, Sum):
            self._narrow_sum((node.terms, node.constant), within, box, depth)
        elif depth and (inner := _preimage(node, within, box)):
            self._narrow(*inner, box, depth - 1)

    def _narrow_variable(self, variable: Variable, lo: float, hi: float) -> None:
        old_lo, old_hi = self.bounds(variable)
        if lo >= INFINITY or hi <= -INFINITY:
            return
        if variable.integer:
            lo = math.ceil(lo - WHOLE_FROM_EXPRESSIONS) if lo > -INFINITY else old_lo
            hi = math.floor(hi + WHOLE_FROM_EXPRESSIONS) if hi < INFINITY else old_hi
        width = old_hi - old_lo
        share = CANCELLATION if self._moves.get(variable, 0) < _FREE_MOVES else _WORTHWHILE
        raised = lo > old_lo + share * min(width, abs(lo))
        lowered = hi < old_hi - share * min(width, abs(hi))
        new = (lo if raised else old_lo), (hi if lowered else old_hi)
        if (raised or lowered) and new[0] <= new[1]:  # infeasibility is for the solver to find
            self.tightened[variable] = new
            self._moved.append(variable)
            self._moves[variable] += 1


def implied_ranges(form: Form, within: Interval, box: Box) -> Iterator[tuple[Node, Interval]]:
    """Where each term must lie, if `form` lies `within` and the other terms in the box."""
    terms, constant = form
    spans = [intervals.multiplied(c, box.of(node)) for node, c in terms.items()]
    most = _room([span[0] for span in spans], within[1], -constant)
    least = _room([-span[1] for span in spans], -within[0], constant)
    for (node, c), up, down in zip(terms.items(), most, least, strict=True):
        lo, hi = (-down, up) if c > 0 else (up, -down)
        yield node, (quotient(lo, c, DOWN), quotient(hi, c, UP))


def _room(least: list[float], limit: float, offset: float) -> list[float]:
    """How large each term can be, if each is at least `least` and their sum is at most
    ``limit + offset``. The slack is kept to twice the precision, so that a huge term can be taken
    out of it again."""
    parts = [limit, offset, *(-x for x in least if x > -math.inf)]
    size, open_ended = sum(map(abs, parts)), len(least) + 2 - len(parts)
    if open_ended > 1 or not size < 1e308:
        return [math.inf] * len(least)
    slack = math.fsum(parts)
    tail = math.fsum([*parts, -slack])
    rooms = []
    for x in least:
        if open_ended and x > -math.inf:
            rooms.append(math.inf)
            continue
        own = 0.0 if open_ended else x
        room = math.fsum((slack, tail, own))
        if abs(room) <= NOISE * (size - abs(own)):
            room = 0.0
        elif math.fsum((slack, tail, own, -room)) > 0:
            room = math.nextafter(room, UP)
        rooms.append(room)
    return rooms


def _preimage(node: Node, within: Interval, box: Box) -> tuple[Node, Interval] | None:
    """The argument of a function of one argument, and where it must lie."""
    if isinstance(node, Call) and node.name in ("exp", "log"):
        return node.args[0], (intervals.log if node.name == "exp" else intervals.exp)(within)
    if isinstance(node, Call) and node.name == "abs":
        base, p = node.args[0], 1.0
    elif isinstance(node, Product) and len(node.factors) == 1:
        base, p = node.factors[0]
    else:
        return None
    signed = p % 2 == 1 and isinstance(node, Product)
    lo, hi = intervals.magnitude(within) if signed else (max(within[0], 0.0), max(within[1], 0.0))
    lo, hi = intervals.power((lo, hi), 1 / p)
    least, most = box.of(base)
    if p % 1 or least >= 0 or (signed and within[0] >= 0):
        return base, (lo, hi)
    return base, (-hi, -lo) if most <= 0 else (-hi, hi)
