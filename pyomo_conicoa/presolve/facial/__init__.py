"""Facial reduction (Friberg): a cone whose interior no feasible point reaches becomes its face.

Each method only proposes certificates. `certificates.verified` alone decides what they prove.
"""

from __future__ import annotations

from collections.abc import Iterator

from ...core.budget import Budget
from ...core.problem import ConicProblem
from ...engines.conic import ConicEngine
from ...errors import ProvedInfeasible
from .auxiliary import conic_certificates, linear_certificates
from .certificates import Certificates, verified
from .dependence import common_null_vectors, dependent_entries
from .matching import matched_bounds, matched_rows
from .rewriting import on_faces
from .system import System

__all__ = ["reduce_faces"]


def reduce_faces(
    problem: ConicProblem, budget: Budget, engine: ConicEngine | None = None, thorough: bool = False
) -> ConicProblem | None:
    """`problem` with the same columns and feasible set, and with cones replaced by their faces.

    It is the same object if no face is found, and None if the continuous relaxation is infeasible.
    Without an `engine` only subgradient matching and single-cone analysis run. An engine adds cone
    factorisation and a linear auxiliary problem, and `thorough` the conic auxiliary problem.
    Raises LimitReached when the budget ends.
    """
    try:
        # Each step removes a cone or shrinks one, so this ends.
        while problem.blocks and (reduced := _step(problem, budget, engine, thorough)):
            problem = reduced
    except ProvedInfeasible:
        return None
    return problem


def _step(
    problem: ConicProblem, budget: Budget, engine: ConicEngine | None, thorough: bool
) -> ConicProblem | None:
    budget.check()
    system = System(problem)
    for proposal in _proposals(system, budget, engine, thorough):
        budget.check()
        exposure = verified(system, proposal)
        if exposure is not None and (reduced := on_faces(system, exposure)):
            return reduced
    return None


def _proposals(
    system: System, budget: Budget, engine: ConicEngine | None, thorough: bool
) -> Iterator[Certificates]:
    """The cheapest first."""
    yield from matched_bounds(system)
    yield from matched_rows(system)
    yield from dependent_entries(system)
    if engine is not None:
        yield from common_null_vectors(system)
        yield from linear_certificates(system, engine, budget)
        if thorough:
            yield from conic_certificates(system, engine, budget)
