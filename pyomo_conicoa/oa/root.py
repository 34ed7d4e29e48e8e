"""The continuous relaxation, and the scaling that its solution suggests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Vector
from ..budget import Budget
from ..engines.conic import ConicEngine, ConicStatus
from ..engines.highs import LinearRelaxation
from ..errors import ProvedInfeasible
from ..options import Options
from ..presolve.reduction import Reduction
from ..presolve.scaling import balanced, objective_factor
from ..problem import ConicProblem
from .approximation import Approximation
from .continuous import Continuous, Outcome

_MOST_SCALINGS = 3
_CUTTING_ROUNDS = 12


def relax(
    reduction: Reduction, engine: ConicEngine, budget: Budget
) -> tuple[Reduction, float, Outcome]:
    """The scaled problem, a factor for its objective, and the relaxation with that factor."""
    for scalings_left in range(_MOST_SCALINGS, -1, -1):
        p = reduction.problem
        outcome = Continuous(p, engine, budget).solve(p.lb, p.ub)
        if outcome.bound == np.inf:
            raise ProvedInfeasible
        x = outcome.x if outcome.claim is ConicStatus.SOLVED else _by_cutting_planes(p, budget)
        scaling = balanced(p, x) if x is not None and scalings_left else None
        if scaling is None:
            break
        reduction = reduction.then(scaling.reduction)
    factor = objective_factor(p.c, 1.0 if x is None else float(p.c @ x))
    return reduction, factor, outcome.times(factor)


def _by_cutting_planes(p: ConicProblem, budget: Budget) -> Vector | None:
    """A point of about the right magnitudes, by the simplex method, which bad scaling harms less."""
    approximation = Approximation(p, Options(presolve=False, disaggregate=False))
    master = approximation.master(approximation.initial())
    for c in master.c, 0 * master.c:
        lp, x = LinearRelaxation(replace(master, c=c)), None
        for _ in range(_CUTTING_ROUNDS):
            vertex = lp.solve(budget).x
            if vertex is None:
                break
            x, cuts = vertex, approximation.separate(vertex, 1e-4)
            if not len(cuts):
                break
            lp.add_rows(cuts.matrix(master.n), cuts.lo)
        if x is not None:
            return x
    return None
