"""Gives SCIP its usual cuts back where a master's difficulty turns out to be linear.

A master's first LP already has the bound of the conic relaxation, so what the root adds to it comes
from integrality. If a few lean rounds of cuts have gained far more than the first nodes do, and as
much again is still open, the tree starts over with all of SCIP's separators.
"""

from __future__ import annotations

from collections.abc import Container
from typing import Any

_LOOK = 30  # nodes
_BEYOND_BRANCHING = 4.0  # the root's gain, over that of those nodes
_STILL_OPEN = 0.5  # of the root's gain
_NOTICEABLE = 1e-4  # of the bound


class CutEffort:
    def __init__(self, model: Any, given: Container[str]) -> None:
        """The settings that the user has `given` stay as they are."""
        self._model, self._given = model, given
        self._first: float | None = None
        self._is_decided = False

    def observe_lp(self) -> None:
        if self._first is None:
            self._first = self._model.getSolObjVal(None)

    def observe_node(self, bound: float, nodes: int, cutoff: float) -> None:
        if self._is_decided or nodes < _LOOK or self._first is None:
            return
        self._is_decided, root = True, self._model.getDualboundRoot()
        gain = root - self._first
        pays = gain > max(_BEYOND_BRANCHING * (bound - root), _NOTICEABLE * abs(bound))
        may_restart = self._model.getParam("presolving/maxrestarts") != 0
        if pays and cutoff - bound > _STILL_OPEN * gain and may_restart:
            self._start_over()

    def _start_over(self) -> None:
        model = self._model
        for name in model.getParams():
            if name.startswith("separating/") and "pool" not in name and name not in self._given:
                model.resetParam(name)
        model.restartSolve()
