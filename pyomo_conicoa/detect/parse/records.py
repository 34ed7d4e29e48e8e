"""A model as it has been read: what must hold, and under which disjunct."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..expr.domains import Condition
from ..expr.nodes import Form, Variable
from .pyomo_nodes import Parts


@dataclass(eq=False)
class Scope:
    """The whole model, or a disjunct whose indicator is not fixed."""

    outer: Scope | None = None
    indicator: Variable | None = None
    disjunction: DisjunctionRecord | None = None
    statements: list[Statement] = field(default_factory=list)

    def lineage(self) -> Iterator[Scope]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.outer

    def excludes(self, other: Scope) -> bool:
        """Whether the two can never be active together."""
        if not self.outer or not other.outer:
            return False
        taken = {scope.disjunction: scope for scope in self.lineage() if scope.disjunction}
        return any(taken.get(s.disjunction, s) is not s for s in other.lineage() if s.disjunction)


@dataclass(eq=False)
class DisjunctionRecord:
    """Disjuncts of which at most one is active; exactly one, if `complete` and the outer is."""

    origin: int
    members: list[Scope] = field(default_factory=list)
    complete: bool = False


@dataclass(eq=False, slots=True)
class Statement:
    """``lo ≤ form ≤ hi``. `parts` is the body as the user wrote it; our own rows have none."""

    source: Any
    origin: int
    scope: Scope
    form: Form
    lo: float
    hi: float
    degree: int
    parts: Parts = ()
    conditions: Sequence[Condition] = ()


@dataclass(eq=False)
class ConeConstraint:
    """Entries in a cone. For a "mean", the first have `weights` and bound the others' norm."""

    source: Any
    origin: int
    scope: Scope
    kind: str
    entries: Sequence[Parts]
    weights: Sequence[float]
    forms: Sequence[Form]
    conditions: Sequence[Condition]


@dataclass(eq=False)
class SpecialSet:
    """An SOS constraint, with its members in the order of their weights."""

    source: Any
    origin: int
    level: int
    members: Sequence[Form]
