"""Finds the cones in a Pyomo model.

The stages: `parse` reads the model into the graph of `expr`; `canonicalise` takes each constraint
apart and matches its terms to the rules in `atoms`, which ask `bounds` for signs and write through
`emit`; and `verify` checks answers on the user's own expressions.
"""

from __future__ import annotations

import gc
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..core.budget import Budget
from .canonicalise.model import canonicalise_model
from .explanation import Explanation
from .parse.model import ParsedModel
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
        parsed = ParsedModel(model, budget, keep, bounds)
        return Translation(parsed, canonicalise_model(parsed, budget))


def explain(model: Any) -> Explanation:
    """What each constraint of `model` becomes, or why it is refused. Solves nothing."""
    with _collector_paused():
        budget = Budget()
        parsed = ParsedModel(model, budget, None, None)
        return summarise(parsed, canonicalise_model(parsed, budget))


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
