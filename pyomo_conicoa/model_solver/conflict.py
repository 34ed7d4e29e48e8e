"""Why a model is infeasible: constraints and bounds that cannot hold together."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from .. import pipeline
from ..continuous.duals import certificate
from ..core.budget import Budget, LimitReached
from ..core.solution import Listener, Status
from ..detect import NotConicError, Reformulation, Translation, translate
from ..numerics.tolerances import LINEAR_TOLERANCE
from ..options import Options
from .rounds import solve_in_rounds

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
    if crossed := _crossed_bounds(members):
        return _conflict(crossed, needed=crossed)
    search = _Filter(model, members, options, budget)
    with suppress(LimitReached, KeyboardInterrupt):
        search.shrink(_weights(translation, members, options, budget))
    return _conflict(search.kept, search.needed)


def _conflict(members: Sequence[_Member], needed: Collection[_Member]) -> Conflict:
    names = {member: member.named() for member in members}
    return Conflict(
        constraints=[name for name in names.values() if isinstance(name, str)],
        bounds=[name for name in names.values() if isinstance(name, Bound)],
        undecided=[str(name) for member, name in names.items() if member not in needed],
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


def _weights(
    translation: Translation, members: Sequence[_Member], options: Options, budget: Budget
) -> dict[_Member, float]:
    """Each member's part in the relaxation's certificate, if it has one. The largest is 1."""
    problem = translation.problem
    proof = certificate(problem, options, budget)
    if proof is None:
        return dict.fromkeys(members, 1.0)
    by_origin = np.zeros(len(problem.sources) + 1)  # the last is for NO_ORIGIN
    np.maximum.at(by_origin, problem.row_origin, np.abs(proof.rows))
    for block, Z in zip(problem.blocks, proof.cones, strict=True):
        np.maximum.at(by_origin, block.origin, np.abs(Z).max(axis=1))
    by_source = ComponentMap(zip(problem.sources, by_origin, strict=False))

    def weight(member: _Member) -> float:
        if member.side is None:
            return by_source.get(member.component, 0.0)
        multiplier = proof.columns[translation.columns[member.component]]
        return max(0.0, multiplier if member.side == "lower" else -multiplier)

    largest = max(map(weight, members), default=0.0) or 1.0
    return {member: weight(member) / largest for member in members}


def _crossed_bounds(members: Sequence[_Member]) -> list[_Member]:
    """The bounds of a variable that can take no value. They need no constraint's help."""
    sides = [member for member in members if member.side is not None]
    for variable in (side.component for side in sides):
        low, high = variable.bounds
        if low is None or high is None:
            continue
        least = np.ceil(low - LINEAR_TOLERANCE) if variable.is_integer() else low
        if least > high + LINEAR_TOLERANCE:
            return [side for side in sides if side.component is variable]
    return []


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

    def shrink(self, weights: Mapping[_Member, float]) -> None:
        """Try first without the members of no weight, and then from the lightest up."""
        unused = [member for member in self.kept if weights[member] <= _NEGLIGIBLE]
        if not self._drop(unused):
            # Signs that made a constraint convex have no multiplier, and yet cannot be left out.
            self._drop([member for member in unused if member.side is None])
        # A member that another's convexity rests on can go once that other has: hence the rounds.
        size = None
        while size != len(self.kept):
            size = len(self.kept)
            untried = [member for member in self.kept if member not in self.needed]
            self._drop_what_can_go(sorted(untried, key=weights.__getitem__))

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
            options, bounds = self._options, self._bounds(set(members))
            part = translate(self._model, self._budget, options.assume_convex, keep, bounds)
            if isinstance(part, Reformulation):
                return solve_in_rounds(part, options, self._budget, Listener()).status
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
