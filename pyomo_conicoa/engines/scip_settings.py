"""How SCIP is tuned for outer approximation."""

from __future__ import annotations

from typing import Any


def tune(model: Any, in_tree: bool) -> None:
    import os

    from pyscipopt import SCIP_PARAMSETTING as S

    t = os.environ.get("TUNE", "h0,sf")
    if "h0" in t:
        model.setHeuristics(S.OFF)
    if "hf" in t:
        model.setHeuristics(S.FAST)
    if "sf" in t:
        model.setSeparating(S.FAST)
    if "s0" in t:
        model.setSeparating(S.OFF)
    if "pf" in t:
        model.setPresolve(S.FAST)
    model.setParam("constraints/cones/sepafreq", 1) if in_tree else None
