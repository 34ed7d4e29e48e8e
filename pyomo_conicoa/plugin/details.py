"""What a solve found, beyond what Pyomo's results have a place for."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core.staleflag import StaleFlagManager

from ..core.solution import Point, Progress
from ..detect import Translation
from ..model_solver.conflict import Conflict
from ..report.plot import plot_progress


class FeasiblePoint:
    """A solution that was checked on the model. ``point[variable]`` is that variable's value."""

    def __init__(self, translation: Translation, point: Point) -> None:
        self._translation = translation
        self._x = point.x
        self.objective = point.objective

    def __repr__(self) -> str:
        return f"FeasiblePoint(objective={self.objective!r})"

    @cached_property
    def values(self) -> ComponentMap:
        """The value of each variable that the solve decided."""
        return self._translation.values(self._x)

    def __getitem__(self, variable: Any) -> float:
        return self.values.get(variable, variable.value)

    def load(self, variables: Iterable[Any] | None = None) -> None:
        """Put the values into the model: all of them, or those of `variables`."""
        values = self.values
        StaleFlagManager.mark_all_as_stale()
        for variable in values if variables is None else variables:
            if variable in values:
                variable.set_value(values[variable], skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)


@dataclass(frozen=True)
class Details:
    """``results.details`` on both interfaces. Objective values are in the model's own sense."""

    status: str
    message: str
    objective: float | None
    bound: float | None
    violation: float | None
    seconds: float
    statistics: dict[str, float | int | str | None]
    history: list[Progress]
    solutions: list[FeasiblePoint]
    conflict: Conflict | None
    assumed_convex: tuple[str, ...] = ()  # the default also serves pickles that lack the field

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the bound and the incumbent over time, also saved to `path`."""
        return plot_progress(self.history, path)

    def __getstate__(self) -> dict[str, Any]:
        # Results are pickled to leave a worker process, and the points would take the model along.
        return {**vars(self), "solutions": []}
