"""Passes that simplify or strengthen a conic problem."""

from __future__ import annotations

import numpy as np

from ..budget import Budget
from ..errors import ProvedInfeasible
from ..problem import ConicProblem
from .big_m import shrink_big_m, tighten_big_m
from .cone_forms import canonical_cones
from .diagonal import extract_diagonals
from .duplicates import drop_duplicate_cones, merge_parallel_rows, share_squares
from .facial import reduce_faces
from .hull import convexify_disjunctions
from .perspective import take_perspectives
from .probing import probe
from .reduction import Reduction
from .substitution import aggregate_pairs, substitute_auxiliaries
from .tidy import round_integer_bounds, tidy

__all__ = ["presolve"]

_SUBSTITUTION_ROUNDS = 5


@np.errstate(all="ignore")  # infinite bounds are data here
def presolve(
    problem: ConicProblem, budget: Budget, enabled: bool = True, *, strengthen: bool = True
) -> Reduction:
    """Raises ProvedInfeasible, or LimitReached between two passes.

    Without `strengthen` there is no probing, nothing that rests on it, and no shared square.
    """
    done = Reduction.same_columns(round_integer_bounds(problem))
    if not enabled:
        return done

    def apply(result: Reduction | ConicProblem | None) -> bool:
        nonlocal done
        budget.check()
        done = done.then(result)
        return result is not None

    # A master presolves a linear problem itself, but its tolerances are no match for a big-M.
    if not apply(shrink_big_m(done.problem)) and not problem.blocks:
        return done
    apply(tidy(done.problem))
    if not problem.blocks:
        return done
    for _ in range(_SUBSTITUTION_ROUNDS):
        changed = apply(substitute_auxiliaries(done.problem))
        changed |= apply(aggregate_pairs(done.problem))
        if not apply(merge_parallel_rows(done.problem)) and not changed:
            break
    apply(canonical_cones(done.problem))
    apply(shrink_big_m(done.problem))
    apply(_on_faces(done.problem, budget))
    apply(tidy(done.problem))
    apply(drop_duplicate_cones(done.problem))
    if not strengthen:
        return done
    if done.problem.integer.any() and done.problem.blocks:
        implications = probe(done.problem)
        apply(implications.with_fixings(done.problem))
        extracted = apply(extract_diagonals(done.problem, implications))
        if apply(take_perspectives(done.problem, implications)) or extracted:
            apply(canonical_cones(done.problem))
        apply(convexify_disjunctions(done.problem, implications))
        apply(tighten_big_m(done.problem, implications))
    apply(share_squares(done.problem))
    return done


def _on_faces(p: ConicProblem, budget: Budget) -> ConicProblem:
    reduced = reduce_faces(p, budget)
    if reduced is None:
        raise ProvedInfeasible
    return reduced
