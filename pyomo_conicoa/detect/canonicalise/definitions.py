"""Variables that linear equalities define, and that so follow the moves of other variables."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..bounds.fbbt import implied_ranges
from ..expr.intervals import Box
from ..expr.linear import shifted
from ..expr.nodes import Node, Variable
from ..expr.rounding import UP, added
from ..parse.records import Statement

_MOST_FOLLOWERS = 100
_NOISE = 4e-15


def is_within(end: float, limit: float, move: int) -> bool:
    """Whether `end` is not beyond `limit`, in the direction `move`."""
    return abs(limit) == UP or move * (end - limit) <= _NOISE * abs(limit)


class Definition(NamedTuple):
    statement: Statement
    variable: Variable
    moves: tuple[int, ...]  # the directions in which it cannot leave the box, if no other does


class Definitions:
    """A triangular part of the equalities: each defines a variable that no earlier one holds.

    It is found from the end: a variable that only one equality holds is defined by it, and that
    equality is set aside. Variables that are free in both directions are taken first.
    """

    def __init__(
        self, equalities: Sequence[Statement], may_follow: Callable[[Variable], bool], box: Box
    ) -> None:
        left: dict[Node, dict[Statement, None]] = {}
        candidates: dict[Node, dict[Statement, Definition]] = {}
        for s in equalities:
            for v, reach in implied_ranges(shifted(s.form, -s.lo), (0.0, 0.0), box):
                left.setdefault(v, {})[s] = None
                if isinstance(v, Variable) and may_follow(v):
                    moves = [m for m in (-1, 1) if is_within(reach[m > 0], box.bounds(v)[m > 0], m)]
                    candidates.setdefault(v, {})[s] = Definition(s, v, tuple(moves))
        self._holders = {v: list(rows) for v, rows in left.items()}
        found: list[Definition] = []
        for needed in 2, 1:
            pending = list(candidates)
            while pending:
                if len(left[v := pending.pop()]) == 1 and v in candidates:
                    definition = candidates[v][next(iter(left[v]))]
                    if len(definition.moves) >= needed:
                        found.append(definition)
                        for other in definition.statement.form[0]:
                            del left[other][definition.statement]
                            pending.append(other)
        self._in_order = found[::-1]
        self._position = {d.statement: k for k, d in enumerate(self._in_order)}
        self._defined = {d.variable for d in found}

    def following(self, v: Variable, move: int) -> list[tuple[Definition, float]]:
        """The definitions that a unit move of `v` disturbs, in order, each with the rate at which
        its variable restores it. Empty if one of them could leave the box."""
        rates: dict[Node, float] = {v: float(move)}
        followers: list[tuple[Definition, float]] = []
        pending = [] if v in self._defined else self._next(v, -1)
        while pending:
            k = heapq.heappop(pending)
            while pending and pending[0] == k:
                heapq.heappop(pending)
            s, w, moves = definition = self._in_order[k]
            terms = s.form[0]
            if not (change := added([terms.get(x, 0.0) * r for x, r in rates.items()], UP)):
                continue
            rates[w] = -change / terms[w]
            if (1 if rates[w] > 0 else -1) not in moves or len(rates) > _MOST_FOLLOWERS:
                return []
            followers.append((definition, rates[w]))
            pending = sorted(pending + self._next(w, k))
        return followers

    def _next(self, v: Node, after: int) -> list[int]:
        positions = (self._position.get(s, -1) for s in self._holders.get(v, ()))
        return sorted(k for k in positions if k > after)
