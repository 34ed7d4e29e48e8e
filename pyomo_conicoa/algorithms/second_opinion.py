"""Decides whether a run may be believed, and has the problem solved again where it may not."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.solution import Status
from ..numerics.arrays import Vector
from ..search.gap import objective_size
from ..search.incumbents import Checked, Record

UNSETTLED = "a subproblem could not be settled to the accuracy that the gap needs"
_BEATEN = "a checked point was better than the bound"

_CHEAP_NODES = 200  # to confirm that a problem is infeasible
_EXACT = 1e-2  # of the tolerances: a point so far within them owes its value to none
_SIZE_OF_OBJECTIVE = 100.0  # in the search, where the engines' tolerances are 1e-6


class Settings(NamedTuple):
    """How one run treats the problem."""

    start: Vector | None
    focus: tuple[Vector, float] | None = None  # a point to scale at, and the objective's unit
    strengthen: bool = True
    presolve: bool = True


class Ending(NamedTuple):
    status: Status
    message: str = ""
    is_final: bool = False  # trouble that lies in the problem, not in the run


def run_until_sure(
    record: Record, start: Vector | None, run: Callable[[Settings], Ending]
) -> Ending:
    """Each further run is scaled at the best point so far, and trusts presolve less."""
    settings = Settings(start)
    ending = run(settings)
    if ending.status is Status.INFEASIBLE and record.options.presolve:
        ending = _confirmed(record, settings, run)
    witnesses = _witnesses(record, start)
    while True:
        unsound = _contradiction(record, ending, witnesses)
        doubt = unsound or _shortfall(record, ending)
        if not doubt:
            return ending
        safer = _safer(record, settings, bool(unsound))
        if safer is None or record.budget.reason_to_stop or ending.status is Status.NODE_LIMIT:
            break
        record.listener.note("Check", f"{doubt}; solving again with safe settings")
        record.counts["second_opinions"] += 1
        record.start_over(witnesses)
        settings, ending = safer, run(safer)
    if unsound:
        record.start_over(witnesses)
    if ending.status in (Status.OPTIMAL, Status.INFEASIBLE):
        return Ending(record.budget.reason_to_stop or Status.NUMERICAL_TROUBLE, doubt)
    return ending


def _confirmed(record: Record, settings: Settings, run: Callable[[Settings], Ending]) -> Ending:
    """A short proof of infeasibility may rest on presolve's strengthening alone: try without."""
    options, nodes = record.options, record.counts["nodes"]
    if nodes <= _CHEAP_NODES and record.given.binary.any():
        limit = min(
            nodes + _CHEAP_NODES, math.inf if options.node_limit is None else options.node_limit
        )
        record.options = replace(options, node_limit=int(limit), workers=1)
        record.start_over([])
        ending = run(settings._replace(strengthen=False))
        record.options = options
        if record.best is not None or ending.status is Status.UNBOUNDED:
            record.doubt = "presolve had found no point where there is one"
            return ending if ending.status is Status.UNBOUNDED else Ending(Status.INFEASIBLE)
        record.raise_bound(math.inf)
    return Ending(Status.INFEASIBLE)


def _witnesses(record: Record, start: Vector | None) -> list[Checked]:
    """The user's start, if it is feasible as it is. No presolve has had a say in that."""
    if start is None:
        return []
    p = record.given
    x = np.clip(np.nan_to_num(start), p.lb, p.ub)
    x = np.where(p.integer, np.rint(x), x) + 0.0
    verdict = record.verify(x)
    is_exact = verdict.excess <= _EXACT and math.isfinite(verdict.objective)
    return [Checked(math.nan, x, x, verdict)] if is_exact else []


def _contradiction(record: Record, ending: Ending, witnesses: list[Checked]) -> str:
    """What shows that something in the last run was unsound."""
    if ending.status is Status.UNBOUNDED:
        return ""
    points = [*record.points[:1], *witnesses]
    beaten = any(record.lead(point) < -record.leeway(point) / record.factor for point in points)
    return record.doubt or (_BEATEN if beaten else "")


def _shortfall(record: Record, ending: Ending) -> str:
    """Why the last run proved less than was asked, if other units might prove more."""
    if ending.status is Status.NUMERICAL_TROUBLE and not ending.is_final:
        return ending.message
    best = record.best
    if ending.status is Status.OPTIMAL and best and record.lead(best) > record.allowed(best):
        return "the objective is too small beside its terms for the engines to close the gap"
    return ""


def _safer(record: Record, last: Settings, unsound: bool) -> Settings | None:
    """None once everything has been tried."""
    best = record.best
    settings = last
    if best is not None:
        size = max(objective_size(record.given, best.verdict), 1e4 * record.allowed(best))
        settings = last._replace(start=best.given, focus=(best.given, size / _SIZE_OF_OBJECTIVE))
        if last.focus is None and not unsound:
            return settings
    if last.strengthen and record.options.presolve:
        return settings._replace(strengthen=False)
    if last.presolve and (record.options.presolve or settings.focus is not None):
        return settings._replace(strengthen=False, presolve=False)
    return None
