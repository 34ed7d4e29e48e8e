"""Finds the cones in a Pyomo model.

The way through: `survey` reads the model into the `graph`; `translator` takes each constraint to
`composition` and `inequalities`, which match its terms to the rules in `atoms`; those write into
the `draft`; and `check` judges answers on the user's own expressions.
"""

from __future__ import annotations

import gc
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..core.budget import Budget
from .canonicalise.model import translate
from .explanation import Explanation
from .parse.model import Survey
from .refusal import NotConicError
from .summary import summarise
from .translation import Translation

__all__ = ["Explanation", "NotConicError", "Translation", "detect", "explain"]

_collector = threading.Lock()


def detect(
    model: Any,
    budget: Budget | None = None,
    keep: Iterable[Any] | None = None,
    bounds: Any = None,
) -> Translation:
    """Translate `model`, or raise NotConicError, InputError or LimitReached.

    With `keep`, only those constraints count, and the objective only if it is among them.
    `bounds` maps variables to bounds that replace their own.
    """
    budget = budget or Budget()
    with _collector_paused():
        survey = Survey(model, budget, keep, bounds)
        return Translation(survey, translate(survey, budget))


def explain(model: Any) -> Explanation:
    """What each constraint of `model` becomes, or why it is refused. Solves nothing."""
    with _collector_paused():
        budget = Budget()
        survey = Survey(model, budget, None, None)
        return summarise(survey, translate(survey, budget))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The cycle collector would scan the whole model again and again while the graph grows.

    Only the thread that holds the lock touches the switch, so it always ends as it began.
    """
    if not _collector.acquire(blocking=False):
        yield
        return
    enabled = gc.isenabled()
    try:
        gc.disable()
        yield
    finally:
        if enabled:
            gc.enable()
        _collector.release()
