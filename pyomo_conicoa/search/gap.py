"""How near the bound must come to a point's objective for that point to be optimal."""

from __future__ import annotations

from ..core.problem import ConicProblem
from ..core.solution import Verdict
from ..core.units import natural_units
from ..options import Options

RESOLUTION = 1e-9  # of the terms that an engine adds up: it resolves no finer gap
_ZERO = 1e-7  # of the user's terms: an objective this small is zero


def objective_size(given: ConicProblem, verdict: Verdict) -> float:
    """Neither a constant in the objective nor the origin of a variable makes it larger."""
    value = given.in_user_sense(verdict.objective)
    return min(abs(value - zero) for zero in (0.0, given.c0, natural_units(given).problem.c0))


def allowed_gap(
    given: ConicProblem, options: Options, verdict: Verdict, resolution: float
) -> float:
    """The search's `resolution` counts only as far as the user's own terms explain it."""
    size = objective_size(given, verdict)
    is_zero = size <= _ZERO * verdict.scale and not options.abs_gap
    floor = (_ZERO if is_zero else RESOLUTION) * verdict.scale
    if not verdict.scale:  # there is no objective
        floor = resolution
    explained = min(resolution, _ZERO * verdict.terms)
    return max(options.abs_gap or 0.0, options.rel_gap * size, floor, explained)
