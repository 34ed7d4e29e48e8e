"""Why a model is infeasible: constraints and bounds that cannot hold together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap, ComponentSet

from .. import pipeline
from ..budget import Budget, LimitReached
from ..detect import NotConicError, Translation, detect
from ..duality import certificate
from ..options import Options
from ..problem import NO_ORIGIN
from ..solution import Status

Side = Literal["lower", "upper"]

_NEGLIGIBLE = 1e-6  # a multiplier, relative to the certificate's largest
_NODES_PER_TRIAL = 20_000  # integers that have lost their bounds can be searched for ever


class Bound(NamedTuple):
    variable: str
    side: Side
    value: float

    def __str__(self) -> str:
        return f"{self.variable} {'>=' if self.side == 'lower' else '<='} {self.value:.15g}"


@dataclass(frozen=True)
class Conflict:
    """Infeasible together, given the variables' types and fixed values.

    The rest is feasible without any one member, unless that member is among `undecided`.
    """

    constraints: list[str]
    bounds: list[Bound]
    undecided: list[str]

    @property
    def minimal(self) -> bool:
        return not self.undecided

    def __str__(self) -> str:
        undecided = set(self.undecided)
        lines = [
            f"  {name} (not shown to be needed)" if name in undecided else f"  {name}"
            for name in map(str, (*self.constraints, *self.bounds))
        ]
        return "\n".join(["These cannot hold together:", *lines])


@dataclass(frozen=True, eq=False)
class _Member:
    """A constraint, the objective (for its domain), or one side of a variable."""

    component: Any
    side: Side | None = None

    def named(self) -> str | Bound:
        if self.side is None:
            return str(self.component.name)
        value = self.component.lb if self.side == "lower" else self.component.ub
        return Bound(self.component.name, self.side, float(value))


def find_conflict(
    model: Any, translation: Translation, options: Options, budget: Budget
) -> Conflict:
    """Shrink an infeasible model. At a limit, the members not yet tried stay, as undecided."""
    members = list(_members(translation))
    search = _Filter(model, members, options, budget)
    try:
        search.shrink(_unlikely(translation, members, options, budget))
    except (LimitReached, KeyboardInterrupt):
        pass
    names = {member: member.named() for member in search.kept}
    return Conflict(
        constraints=[name for name in names.values() if isinstance(name, str)],
        bounds=[name for name in names.values() if isinstance(name, Bound)],
        undecided=[str(name) for member, name in names.items() if member not in search.needed],
    )


def _members(translation: Translation) -> Iterator[_Member]:
    if translation.objective is not None:
        yield _Member(translation.objective)
    yield from map(_Member, translation.constraints)
    for variable in translation.columns:
        low, high = _widest(variable)
        if variable.lb is not None and variable.lb > low:
            yield _Member(variable, "lower")
        if variable.ub is not None and variable.ub < high:
            yield _Member(variable, "upper")


def _widest(variable: Any) -> tuple[float, float]:
    """Being binary is part of a variable's type, and so is never blamed."""
    return (0.0, 1.0) if variable.is_binary() else (-math.inf, math.inf)


def _unlikely(
    translation: Translation, members: Sequence[_Member], options: Options, budget: Budget
) -> list[_Member]:
    """The members that the relaxation's certificate of infeasibility does not use, if it has one."""
    problem = translation.problem
    proof = certificate(problem, options, budget)
    if proof is None:
        return []
    origins = np.concatenate([problem.row_origin, *(block.origin for block in problem.blocks)])
    sizes = np.concatenate([np.abs(proof.rows), *(np.abs(Z).max(axis=1) for Z in proof.cones)])
    least = _NEGLIGIBLE * np.abs(np.append(sizes, proof.columns)).max()
    used = ComponentSet(problem.sources[i] for i in origins[sizes > least] if i != NO_ORIGIN)

    def is_used(member: _Member) -> bool:
        if member.side is None:
            return member.component in used
        multiplier = proof.columns[translation.columns[member.component]]
        return bool((multiplier if member.side == "lower" else -multiplier) > least)

    return [member for member in members if not is_used(member)]


class _Filter:
    """A deletion filter that drops members in groups, and halves a group that cannot go.

    Each trial translates its members afresh. Removing rows from the conic problem would not do: a
    cone may stand for its constraint only because of a bound or a row that has been removed.
    """

    def __init__(
        self, model: Any, members: list[_Member], options: Options, budget: Budget
    ) -> None:
        self.kept = members  # always proven infeasible
        self.needed: set[_Member] = set()
        self._model = model
        self._sides = [member for member in members if member.side is not None]
        self._budget = budget
        nodes = _NODES_PER_TRIAL if options.node_limit is None else options.node_limit
        self._options = replace(options, node_limit=nodes, solutions=1, workers=1)

    def shrink(self, unlikely: list[_Member]) -> None:
        if unlikely and not self._drop(unlikely):
            # Signs that made a constraint convex have no multiplier, and yet cannot be left out.
            self._drop([member for member in unlikely if member.side is None])
        # A member that another's convexity rests on can go once that other has: hence the rounds.
        size = None
        while size != len(self.kept):
            size = len(self.kept)
            self._drop_what_can_go([member for member in self.kept if member not in self.needed])

    def _drop_what_can_go(self, group: list[_Member]) -> None:
        if not self._drop(group) and len(group) > 1:
            self._drop_what_can_go(group[: len(group) // 2])
            self._drop_what_can_go(group[len(group) // 2 :])

    def _drop(self, group: list[_Member]) -> bool:
        """Remove `group` if the rest is proven infeasible."""
        if not group:
            return True
        leaving = set(group)
        rest = [member for member in self.kept if member not in leaving]
        status = self._trial(rest)
        if status is Status.INFEASIBLE:
            self.kept = rest
        elif status is Status.OPTIMAL and len(group) == 1:
            self.needed.add(group[0])
        elif status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            raise LimitReached(status)
        return status is Status.INFEASIBLE

    def _trial(self, members: list[_Member]) -> Status:
        keep = [member.component for member in members if member.side is None]
        try:
            part = detect(self._model, self._budget, keep=keep, bounds=self._bounds(set(members)))
        except NotConicError:
            return Status.NOT_CONIC
        return pipeline.solve(
            replace(part.problem, c=np.zeros(part.problem.n), c0=0.0),
            self._options,
            budget=self._budget,
            verify=lambda x: part.verify(x)._replace(objective=0.0),
        ).status

    def _bounds(self, members: set[_Member]) -> ComponentMap:
        bounds = ComponentMap((side.component, _widest(side.component)) for side in self._sides)
        for side in self._sides:
            if side in members:
                variable = side.component
                low, high = bounds[variable]
                bounds[variable] = (
                    (variable.lb, high) if side.side == "lower" else (low, variable.ub)
                )
        return bounds
