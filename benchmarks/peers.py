"""The other solvers, each on one thread with our default gap. SHOT needs shotpy; Bonmin, casadi."""

from __future__ import annotations

import gzip
import time
from pathlib import Path
from typing import Any

from tables import Run

_GAP = 1e-5
_UNSUPPORTED = {"status": "unsupported"}


def _plain_nl(path: Path) -> str | None:
    """An unpacked copy in the working folder; None for another format."""
    if ".nl" not in path.suffixes:
        return None
    data = path.read_bytes()
    Path("model.nl").write_bytes(gzip.decompress(data) if path.suffix == ".gz" else data)
    return "model.nl"


def _load_cbf(model: Any, path: Path) -> bool:
    """False if the file has cones that SCIP does not take."""
    from pyscipopt import ExprCons, quicksum

    from pyomo_conicoa.cones import Rotated, SecondOrder
    from pyomo_conicoa.formats.cbf import read_cbf

    p = read_cbf(path).problem
    if not all(isinstance(block.cone, SecondOrder | Rotated) for block in p.blocks):
        return False
    sign = -1.0 if p.maximise else 1.0
    columns = zip(p.integer, p.lb.clip(-1e20), p.ub.clip(None, 1e20), sign * p.c, strict=True)
    x = [model.addVar("", "I" if integer else "C", *rest) for integer, *rest in columns]
    model.addObjoffset(sign * p.c0)
    if p.maximise:
        model.setMaximize()

    def row(M: Any, i: int) -> Any:
        span = range(M.indptr[i], M.indptr[i + 1])
        return quicksum(M.data[k] * x[M.indices[k]] for k in span)

    for i in range(p.m):
        model.addCons(ExprCons(row(p.A, i), max(p.lo[i], -1e20), min(p.hi[i], 1e20)))
    for block in p.blocks:
        heads, dim = 2 if isinstance(block.cone, Rotated) else 1, block.cone.dim
        for first in range(0, len(block.h), dim):
            s = [model.addVar(lb=0 if k < heads else None) for k in range(dim)]
            for i, entry in enumerate(s, first):
                model.addCons(row(block.G, i) + block.h[i] == entry)
            model.addCons(quicksum(w * w for w in s[heads:]) <= heads * s[0] * s[heads - 1])
    return True


def scip(path: Path, seconds: float) -> Run:
    from pyscipopt import Model

    model = Model()
    if plain := _plain_nl(path):
        model.readProblem(plain)
    elif not _load_cbf(model, path):
        return _UNSUPPORTED
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": _GAP})
    began = time.perf_counter()
    model.optimize()
    ending = model.getStatus()
    return {
        "seconds": time.perf_counter() - began,
        "status": {"gaplimit": "optimal", "timelimit": "time_limit"}.get(ending, ending),
        "objective": model.getObjVal() if model.getNSols() else None,
        "bound": model.getDualbound(),
    }


def shot(path: Path, seconds: float) -> Run:
    import SHOTpy

    if not (plain := _plain_nl(path)):
        return _UNSUPPORTED
    solver = SHOTpy.Solver()
    solver.updateSetting("Termination.TimeLimit", seconds)
    solver.updateSetting("Termination.ObjectiveGap.Relative", _GAP)
    solver.updateSetting("Termination.ObjectiveGap.Absolute", 1e-6)
    solver.updateSetting("Dual.MIP.NumberOfThreads", 1)
    solver.updateSetting("Model.Convexity.AssumeConvex", True)
    began = time.perf_counter()
    solver.setProblem(plain)
    solver.solveProblem()
    ending = str(solver.getTerminationReason())
    words = {"Gap": "optimal", "Tolerance": "optimal", "Time": "time_limit", "Infeas": "infeasible"}
    return {
        "seconds": time.perf_counter() - began,
        "status": next((status for word, status in words.items() if word in ending), ending),
        "objective": solver.getPrimalBound() if solver.hasPrimalSolution() else None,
        "bound": solver.getGlobalDualBound(),
    }


def bonmin(path: Path, seconds: float) -> Run:
    import casadi

    if not (plain := _plain_nl(path)):
        return _UNSUPPORTED
    nl = casadi.NlpBuilder()
    nl.import_nl(plain)
    problem = {"x": casadi.vertcat(*nl.x), "f": nl.f, "g": casadi.vertcat(*nl.g)}
    own = {"algorithm": "B-OA", "time_limit": seconds, "allowable_fraction_gap": _GAP}
    solver = casadi.nlpsol(
        "peer", "bonmin", problem, {"discrete": nl.discrete, "expand": True, "bonmin": own}
    )
    began = time.perf_counter()
    value = float(solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)["f"])
    took, ending = time.perf_counter() - began, solver.stats()["return_status"]
    words = {"SUCCESS": "optimal", "INFEASIBLE": "infeasible", "LIMIT_EXCEEDED": "time_limit"}
    sign = -1.0 if "\nO0 1" in Path(plain).read_text() else 1.0  # CasADi always minimises
    return {
        "seconds": took,
        "status": "time_limit" if took >= seconds else words.get(ending, ending),
        "objective": sign * value if abs(value) < 1e20 else None,
    }


PEERS = {"scip": scip, "shot": shot, "bonmin": bonmin}
