"""Multipliers of a problem as given: at fixed integers, or as a proof of infeasibility."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..cones import Rays
from ..core.budget import Budget
from ..core.feasibility import outside_window
from ..core.problem import ConicProblem
from ..core.rotated_form import turned
from ..core.units import natural_units
from ..core.units.equilibration import equilibrated
from ..core.units.origins import shifted
from ..engines.conic import ConicProgram, ConicStatus, linear_sides
from ..engines.registry import conic_engine
from ..errors import ProvedInfeasible
from ..numerics.arrays import Indices, Matrix, Vector
from ..options import Options
from ..presolve.scaling import Scaling, balanced, objective_factor, scaled_to
from ..propagation.redundancy import Simplified
from ..propagation.stacked import StackedRows
from .refinement import refined

_OWN_BOUND = -1
_SAME_BOUND = 1e-9  # relative
_COMFORT = 4.0  # sizes within this factor of 1 are left alone
_DIVERGENCE = 1e2  # multipliers this much larger than the costs may be growing without end
_STEPS = 20
_WORK = 1e11  # multiplications


class Multipliers(NamedTuple):
    """``A'rows + columns + Σ G'z`` is c at an optimum, and zero in a proof of infeasibility.

    A multiplier is positive on a lower side and negative on an upper one. At an optimum it is the
    derivative of the minimum with respect to that side.
    """

    x: Vector
    rows: Vector
    columns: Vector
    cones: list[Matrix]  # for each block, a row z for each member


def certificate(problem: ConicProblem, options: Options, budget: Budget) -> Multipliers | None:
    """The conic engine's claim that the continuous relaxation is infeasible, if it makes one."""
    program = _program(replace(problem, c=np.zeros(problem.n)))
    status, x, z = conic_engine(options).load(program).solve(budget)
    return _multipliers(problem, x, z) if status is ConicStatus.INFEASIBLE else None


@np.errstate(all="ignore")  # infinite bounds are data here
def multipliers_at(problem: ConicProblem, x: Vector, options: Options) -> Multipliers | None:
    """The multipliers with the integers and SOS supports fixed as in `x`; None if none are found.

    The problem's data, and then the sizes at `x`, which should be near the optimum, decide the
    units in which they are sought.
    """
    parts = [(k, t) for k, b in enumerate(problem.blocks) for t in turned(b) if len(t.members)]
    origin = natural_units(problem).origin
    p = replace(problem.with_infinite_sides(), blocks=tuple(t.block for _, t in parts))
    p = shifted(p, origin)
    found = _in_natural_units(p, x - origin, options)
    if found is None:
        return None
    cones = _zero_cones(problem)
    for (k, part), Z in zip(parts, found.cones, strict=True):
        cones[k][part.members] = Z if part.turn is None else Z @ part.turn
    columns = p.c - p.A.T @ found.rows
    for block, Z in zip(p.blocks, found.cones, strict=True):
        columns -= block.G.T @ Z.ravel()
    return Multipliers(origin + found.x, found.rows, columns, cones)


def _in_natural_units(p: ConicProblem, x: Vector, options: Options) -> Multipliers | None:
    sizes, cones, objective = equilibrated(p)
    units = np.where(p.integer, 1.0, np.exp2(np.rint(np.log2(sizes))))
    scaling = scaled_to(p, units, cones, _COMFORT)
    scaled, x = (p, x) if scaling is None else (scaling.problem, x / units)
    fixed = fixed_at(replace(scaled, c=scaled.c / objective), x)
    found = _without_fixed(fixed, lambda rest, free: _in_units_of(rest, x[free], options))
    return _unscaled(found, p, scaling, 1 / objective)


def _in_units_of(p: ConicProblem, x: Vector, options: Options) -> Multipliers | None:
    scaling = balanced(p, x, _COMFORT)
    scaled = p if scaling is None else scaling.problem
    factor = objective_factor(scaled.c, float(p.c @ x))
    scaled = replace(scaled, c=factor * scaled.c)
    found = _solve_without_trivia(scaled, options)
    if found is not None and _largest(found.cones) > _DIVERGENCE * _largest([scaled.c]):
        found = _mended_on_faces(scaled, found, options)
    return _unscaled(found, p, scaling, factor)


def _largest(arrays: list[Matrix]) -> float:
    return max((float(np.abs(values).max(initial=0.0)) for values in arrays), default=0.0)


def _unscaled(
    found: Multipliers | None, p: ConicProblem, scaling: Scaling | None, factor: float
) -> Multipliers | None:
    """Those of `p`, from those of its scaled form with the objective times `factor`."""
    if found is None:
        return None
    x, rows, cones = found.x, found.rows / factor, [Z / factor for Z in found.cones]
    if scaling is not None:
        x = scaling.units * x
        old, new = abs(p.A) @ scaling.units, abs(scaling.problem.A) @ np.ones(p.n)
        rows = rows * np.divide(new, old, out=np.ones(p.m), where=old > 0)
        rays = scaling.mapped([Rays(np.arange(len(Z)), Z) for Z in cones], back=True)
        cones = [Z for _, Z in rays]
    return Multipliers(x, rows, np.zeros(p.n), cones)


def _mended_on_faces(p: ConicProblem, rough: Multipliers, options: Options) -> Multipliers:
    """Exact multipliers for all but the columns that the bounds settle.

    Where ``x ≤ 0`` holds ``w ≤ √x`` at its tip, no multipliers exist. An engine's grow without
    end, and its w of 1e-4 spoils all the others. Such a cone is only a bound on its entries, and
    without it the rest has exact ones. What acts on settled columns alone keeps the engine's.
    """
    entries = StackedRows(p)
    try:
        simple = Simplified(entries, p.lb, p.ub).run()
    except ProvedInfeasible:
        return rough
    settled = simple.lb == simple.ub
    lb, ub = (np.where(settled, simple.lb, bound) for bound in (p.lb, p.ub))
    lo, hi = np.full(entries.count, -np.inf), np.full(entries.count, np.inf)
    flat = []
    views = entries.batches(*entries.ranges(lb, ub), simple.linear, lo, hi)
    for block, (low, high, linear, own_lo, own_hi) in views:
        tight_lo, tight_hi = block.cone.tighten(low, high)
        flat.append(linear[:, 0] & block.cone.covers(tight_lo, tight_hi))
        own_lo[flat[-1]] = np.where(tight_lo > low, tight_lo, -np.inf)[flat[-1]]
        own_hi[flat[-1]] = np.where(tight_hi < high, tight_hi, np.inf)[flat[-1]]
    if not any(members.any() for members in flat):
        return rough
    blocks = tuple(b.take(np.flatnonzero(~f)) for b, f in zip(p.blocks, flat, strict=True))
    h = entries.h[p.m :]
    face = replace(p, lb=lb, ub=ub, blocks=blocks).with_rows(
        entries.M[p.m :], lo[p.m :] - h, hi[p.m :] - h
    )
    exact = _without_fixed(face, lambda rest, _: _solve_without_trivia(rest, options))
    if exact is None:
        return rough
    moves = entries.sums(~settled[entries.column]) > 0
    z = np.where(moves, exact.rows, np.concatenate([rough.rows, *map(np.ravel, rough.cones)]))
    cones = [Z for _, (Z,) in entries.batches(z)]
    for Z, members, solved in zip(cones, flat, exact.cones, strict=True):
        Z[~members] = solved
    return Multipliers(exact.x, z[: p.m], exact.columns, cones)


def fixed_at(p: ConicProblem, x: Vector) -> ConicProblem:
    """`p` with its integers at their values in `x`, and its SOS sets held to their supports."""
    lb, ub = (np.where(p.integer, np.rint(x), bound) for bound in (p.lb, p.ub))
    for sos in p.sos:
        zero = outside_window(sos, x)
        lb[zero] = ub[zero] = 0.0
    return replace(p, lb=lb, ub=ub, sos=())


def _without_fixed(
    p: ConicProblem, solve: Callable[[ConicProblem, Indices], Multipliers | None]
) -> Multipliers | None:
    """Solve for the free columns, and leave all columns' multipliers to the caller."""
    free = np.flatnonzero(p.lb < p.ub)
    x = np.where(p.lb < p.ub, 0.0, p.lb)
    if not len(free):
        return Multipliers(x, np.zeros(p.m), np.zeros(p.n), _zero_cones(p))
    rest = p.substitute(free, sp.eye_array(p.n, format="csc")[:, free], x)
    found = solve(rest, free)
    if found is None:
        return None
    x[free] = found.x
    return found._replace(x=x, columns=np.zeros(p.n))


def _zero_cones(p: ConicProblem) -> list[Matrix]:
    return [np.zeros((len(block), block.cone.dim)) for block in p.blocks]


def _solve_without_trivia(p: ConicProblem, options: Options) -> Multipliers | None:
    """Solve `p` without its constant rows and cones, and with rows of one entry as bounds.

    Fixing makes rows constant, and pinches columns between two opposite sides. Any multipliers
    that cancel would do for those, and an interior point method returns large ones. Here a
    constant row gets zero, and only the side that binds a column is paid.
    """
    lb, ub, lower_row, upper_row = _tightest_bounds(p)
    kept = np.diff(p.A.indptr) > 1
    live = [np.diff(b.G.indptr[:: b.cone.dim]).nonzero()[0] for b in p.blocks]
    blocks = tuple(b.take(members) for b, members in zip(p.blocks, live, strict=True))
    core = replace(p.keep_rows(kept), lb=lb, ub=ub, blocks=blocks)
    found = _solve(core, options)
    if found is None:
        return None

    rows = np.zeros(p.m)
    rows[kept] = found.rows
    binding = np.where(found.columns > 0, lower_row, upper_row)
    by_row = binding != _OWN_BOUND
    rows[binding[by_row]] = found.columns[by_row] / p.A.data[p.A.indptr[binding[by_row]]]
    cones = _zero_cones(p)
    for Z, members, solved in zip(cones, live, found.cones, strict=True):
        Z[members] = solved
    return Multipliers(found.x, rows, np.where(by_row, 0.0, found.columns), cones)


def _tightest_bounds(p: ConicProblem) -> tuple[Vector, Vector, Indices, Indices]:
    """Each column's lower and upper bound, and the row of one entry that each comes from."""
    lb, ub = p.lb.copy(), p.ub.copy()
    lower_row, upper_row = np.full(p.n, _OWN_BOUND), np.full(p.n, _OWN_BOUND)
    for i, j, low, high in zip(*p.bounds_in_rows(), strict=True):
        if low > lb[j]:
            lb[j], lower_row[j] = low, i
        if high < ub[j]:
            ub[j], upper_row[j] = high, i
    pinched = (lb > ub) | np.isclose(lb, ub, rtol=_SAME_BOUND, atol=0.0)
    return lb, np.where(pinched, lb, ub), lower_row, upper_row


def _program(p: ConicProblem) -> ConicProgram:
    return ConicProgram.relaxing(replace(p, blocks=tuple(b for b in p.blocks if len(b))))


def _solve(p: ConicProblem, options: Options) -> Multipliers | None:
    """A refined answer if there is one, and otherwise the engine's best."""
    program, budget, rough = _program(p), Budget(), None
    for careful in True, False:
        status, x, z = conic_engine(options).load(program, careful).solve(budget)
        if exact := refined(program, x, z, budget, _STEPS, _WORK):
            return _multipliers(p, *exact)
        if status is ConicStatus.SOLVED:
            rough = rough or _multipliers(p, x, z)
    return rough


def _multipliers(p: ConicProblem, x: Vector, z: Vector) -> Multipliers:
    sides, _, _ = linear_sides(p)
    linear = np.zeros(p.m + p.n)
    np.add.at(linear, sides.source, sides.sign * z[: len(sides.sign)])
    ends = np.cumsum([len(sides.sign), *(len(b.h) for b in p.blocks)])
    cones = [
        z[start:end].reshape(len(b), b.cone.dim)
        for b, start, end in zip(p.blocks, ends, ends[1:], strict=False)
    ]
    return Multipliers(x, linear[: p.m], linear[p.m :], cones)
