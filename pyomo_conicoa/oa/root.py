"""The continuous relaxation, and the scaling that its solution suggests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.budget import Budget
from ..core.problem import ConicProblem
from ..engines.conic import ConicEngine, ConicStatus
from ..engines.highs import LinearRelaxation
from ..errors import ProvedInfeasible
from ..numerics.arrays import Vector
from ..options import Options
from ..presolve.reduction import Reduction
from ..presolve.scaling import balanced, objective_factor
from .approximation import Approximation
from .continuous import Continuous, Outcome

_MOST_SCALINGS = 3
_ACCURATE = 1e-5
_CUTTING_ROUNDS = 12


def relax(
    reduction: Reduction, factor: float, engine: ConicEngine, budget: Budget, rescale: bool
) -> tuple[Reduction, float, Outcome]:
    """The scaled problem, a factor for its objective, and the relaxation with that factor.

    The given `factor` is a first guess. Without `rescale` it stands, and so do the problem's units.
    """
    guess, outcome = factor, None
    for scalings_left in range(_MOST_SCALINGS if rescale else 0, -1, -1):
        p = reduction.problem
        if outcome is None:
            solver = Continuous(replace(p, c=factor * p.c), engine, budget)
            outcome = solver.solve(p.lb, p.ub)
            if outcome.claim is ConicStatus.FAILED:
                outcome = solver.solve(p.lb, p.ub, careful=True)
        if outcome.bound == np.inf:
            raise ProvedInfeasible
        if not scalings_left:
            break
        p = replace(p, c=guess * p.c)
        x = outcome.x if outcome.claim is ConicStatus.SOLVED else _by_cutting_planes(p, budget)
        if x is None:
            break
        scaling = balanced(p, x)
        if scaling is not None:
            scaled = replace(scaling.problem, c=scaling.problem.c / guess)
            reduction = reduction.then(replace(scaling.reduction, problem=scaled), "root scaling")
            duals = scaling.mapped(outcome.duals, back=False)
            outcome = replace(outcome, x=x / scaling.units, duals=duals)
        value = float(p.c @ x)
        old, factor = factor, guess * objective_factor(guess * reduction.problem.c, value)
        outcome = outcome.times(factor / old)
        if _is_accurate(outcome, factor / guess * value) or (scaling is None and factor == old):
            break
        outcome = None
    assert outcome is not None
    return reduction, factor, outcome


def _is_accurate(outcome: Outcome, value: float) -> bool:
    close = abs(value - outcome.bound) <= _ACCURATE * max(1.0, abs(value))
    return outcome.claim is ConicStatus.SOLVED and close and not outcome.suspect


def _by_cutting_planes(p: ConicProblem, budget: Budget) -> Vector | None:
    """A point of the right magnitudes, by the simplex method, which bad scaling harms less."""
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
