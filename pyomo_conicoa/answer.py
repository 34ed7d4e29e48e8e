"""The solve of a file, as the command line and the AMPL protocol share it."""

from __future__ import annotations

import gc
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import pipeline
from .arrays import Vector
from .budget import Budget, LimitReached
from .detect import NotConicError, Translation, detect
from .engines.choice import preload
from .errors import InputError
from .formats.cbf import CbfFile
from .formats.nl import NlFile
from .options import Options
from .plugin.conflict import Conflict, find_conflict
from .report.log import Log
from .solution import Solution, Status


@dataclass
class Answer:
    """A solution, with its points in the file's own variables."""

    solution: Solution
    x: list[float] | None = None
    pool: list[tuple[float, list[float]]] = field(default_factory=list)
    translation: Translation | None = None
    conflict: Conflict | None = None

    def as_json(self) -> dict[str, Any]:
        s = self.solution
        fields: dict[str, Any] = {
            "status": s.status.value,
            "message": s.message,
            "objective": _plain(s.objective),
            "bound": _plain(s.bound),
            "violation": _plain(s.violation),
            "seconds": s.seconds,
            "statistics": {name: _plain(value) for name, value in s.statistics.items()},
            "x": self.x,
        }
        if self.pool:
            fields["solutions"] = [{"objective": value, "x": x} for value, x in self.pool]
        if self.conflict is not None:
            fields["conflict"] = {
                "constraints": list(self.conflict.constraints),
                "bounds": [bound._asdict() for bound in self.conflict.bounds],
            }
        return fields


def _plain(value: Any) -> Any:
    """JSON has no infinity and no NumPy scalars."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def solve_file(file: CbfFile | NlFile, options: Options, log: Log, warm: bool = True) -> Answer:
    """Solve and log. The clock starts here, once the engines' libraries are loaded."""
    if options.conflict and isinstance(file, CbfFile):
        raise InputError("option conflict needs a .nl file or a Pyomo model")
    preload(options)
    gc.freeze()  # the collector need not walk the libraries and the file again and again
    try:
        budget = Budget(options.time_limit)
        if isinstance(file, CbfFile):
            answer = _solve_cbf(file, options, budget, log)
        else:
            answer = _solve_nl(file, options, budget, log, warm)
        answer.solution.seconds = budget.elapsed
    finally:
        gc.unfreeze()
    log.end(answer.solution)
    is_infeasible = answer.solution.status is Status.INFEASIBLE
    if options.conflict and is_infeasible and isinstance(file, NlFile) and answer.translation:
        answer.conflict = find_conflict(file.model, answer.translation, options, budget)
        log.note("Conflict", str(answer.conflict))
    return answer


def _solve_cbf(file: CbfFile, options: Options, budget: Budget, log: Log) -> Answer:
    log.begin(file.problem)
    solution = pipeline.solve(
        file.problem, options, budget=budget, verify=file.verify, listener=log
    )
    return _answer(solution, options, lambda x: x[: file.n].tolist())


def _solve_nl(file: NlFile, options: Options, budget: Budget, log: Log, warm: bool) -> Answer:
    try:
        translation = detect(file.model, budget)
    except NotConicError as refusal:
        return Answer(Solution(Status.NOT_CONIC, str(refusal)))
    except (LimitReached, KeyboardInterrupt) as stop:
        status = stop.status if isinstance(stop, LimitReached) else Status.INTERRUPTED
        return Answer(Solution(status, "Stopped while looking for the cones."))
    log.begin(translation.problem)
    has_start = warm and any(variable.value is not None for variable in file.variables)
    solution = pipeline.solve(
        translation.problem,
        options,
        budget=budget,
        verify=translation.verify,
        listener=log,
        start=translation.start() if has_start else None,
    )
    answer = _answer(solution, options, lambda x: file.point(translation.values(x)))
    answer.translation = translation
    return answer


def _answer(
    solution: Solution, options: Options, in_file: Callable[[Vector], list[float]]
) -> Answer:
    pool = solution.pool if options.solutions > 1 else []
    return Answer(
        solution,
        None if solution.x is None else in_file(solution.x),
        [(point.objective, in_file(point.x)) for point in pool],
    )
