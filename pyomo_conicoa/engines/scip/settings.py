"""How SCIP is tuned for outer approximation, and what in it is not to be trusted.

Its defaults suit a MIP that is the whole problem. A master is only a relaxation, whose LP changes
with every cut and whose solutions the cones mostly reject, so effort spent on it is cut back.
"""

from __future__ import annotations

from typing import Any

_HEURISTICS = {  # the depths at which each runs: every so many levels, or 0 for the root alone
    "simplerounding": 1,
    "rounding": 10,
    "pscostdiving": 20,
    "guideddiving": 20,
    "fracdiving": 0,
}
_SETTINGS = {
    # Trust a pseudocost after one observation, and keep strong branching short.
    "branching/relpscost/maxreliable": 1.0,
    "branching/relpscost/sbiterofs": 3000,
    "branching/relpscost/sbiterquot": 0.2,
    "branching/relpscost/initcand": 20,
    "branching/relpscost/maxlookahead": 4,
    "branching/relpscost/maxproprounds": 0,
    # SCIP's own cuts see no cones: a few rounds, at the root alone.
    "separating/aggregation/freq": 0,
    "separating/aggregation/maxroundsroot": 3,
    "separating/gomory/freq": 0,
    "separating/gomory/maxroundsroot": 5,
    "separating/zerohalf/freq": -1,
    "separating/maxstallroundsroot": 3,
    # Our cuts wait in the pool, so look there at every depth.
    "separating/poolfreq": 1,
    # Without this offset, a frequency of 0 would not mean the root.
    "heuristics/fracdiving/freqofs": 0,
    # Give up soon on probing that finds nothing: each new master repeats it.
    "propagating/probing/maxuseless": 100,
    "propagating/probing/maxtotaluseless": 20,
}


def tune(model: Any, in_tree: bool) -> None:
    from pyscipopt import SCIP_PARAMSETTING

    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.setSeparating(SCIP_PARAMSETTING.FAST)
    model.setParams({f"heuristics/{name}/freq": depth for name, depth in _HEURISTICS.items()})
    model.setParams(_SETTINGS)
    if in_tree:
        model.setParam("constraints/cones/sepafreq", 1)


def guard_sets(model: Any) -> None:
    """Turn off what is unsound in SCIP 10's handling of SOS1 sets.

    Its bound cuts remove feasible points where rows of two entries bound the members. Its dives
    end the solve with an error when they try to zero a member that is fixed at another value.
    """
    dives = [name for name in model.getParams() if name.endswith("diving/freq")]
    model.setParams(dict.fromkeys([*dives, "constraints/SOS1/sepafreq"], -1))


def guard_big_ms(model: Any) -> None:
    """SCIP's variable bounds compare sides to nine digits, which loses what stands beside an M."""
    model.setParam("constraints/linear/upgrade/varbound", False)
