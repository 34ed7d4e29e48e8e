"""Multipliers of a problem as given: at fixed integers, or as a proof of infeasibility."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .arrays import Indices, Matrix, Vector
from .budget import Budget
from .cones import Rays
from .engines.choice import conic_engine
from .engines.conic import ConicProgram, ConicStatus, linear_sides
from .feasibility import outside_window
from .options import Options
from .presolve.scaling import balanced, objective_factor
from .problem import ConicProblem

_OWN_BOUND = -1
_SAME_BOUND = 1e-9  # relative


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
    feasibility = replace(problem, c=np.zeros(problem.n))
    return _solve(feasibility, options, budget, ConicStatus.INFEASIBLE, careful=False)


def multipliers_at(problem: ConicProblem, x: Vector, options: Options) -> Multipliers | None:
    """The multipliers with the integers and SOS supports fixed as in `x`; None if none are found.

    The sizes at `x`, which should be near the optimum, decide how the problem is scaled.
    """
    p = fixed_at(problem, x)
    scaling = balanced(p, x)
    scaled = p if scaling is None else scaling.problem
    factor = objective_factor(scaled.c, float(p.c @ x))
    found = _solve_without_fixed(replace(scaled, c=factor * scaled.c), options)
    if found is None:
        return None
    x, rows, cones = found.x, found.rows / factor, [Z / factor for Z in found.cones]
    if scaling is not None:
        x = scaling.units * x
        old, new = abs(p.A) @ scaling.units, abs(scaled.A) @ np.ones(p.n)
        rows = rows * np.divide(new, old, out=np.ones(p.m), where=old > 0)
        rays = scaling.mapped([Rays(np.arange(len(Z)), Z) for Z in cones], back=True)
        cones = [Z for _, Z in rays]
    columns = p.c - p.A.T @ rows
    for block, Z in zip(p.blocks, cones, strict=True):
        columns -= block.G.T @ Z.ravel()
    return Multipliers(x, rows, columns, cones)


def fixed_at(p: ConicProblem, x: Vector) -> ConicProblem:
    """`p` with its integers at their values in `x`, and its SOS sets held to their supports."""
    lb, ub = (np.where(p.integer, np.rint(x), bound) for bound in (p.lb, p.ub))
    for sos in p.sos:
        zero = outside_window(sos, x)
        lb[zero] = ub[zero] = 0.0
    return replace(p, lb=lb, ub=ub, sos=())


def _solve_without_fixed(p: ConicProblem, options: Options) -> Multipliers | None:
    """Substitute the fixed columns, and leave all columns' multipliers to the caller."""
    free = np.flatnonzero(p.lb < p.ub)
    x = np.where(p.lb < p.ub, 0.0, p.lb)
    if not len(free):
        return Multipliers(x, np.zeros(p.m), np.zeros(p.n), _zero_cones(p))
    rest = p.substitute(free, sp.eye_array(p.n, format="csc")[:, free], x)
    found = _solve_without_trivia(rest, options)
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
    budget = Budget()
    found = _solve(core, options, budget, ConicStatus.SOLVED, careful=True)
    found = found or _solve(core, options, budget, ConicStatus.SOLVED, careful=False)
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


def _solve(
    p: ConicProblem, options: Options, budget: Budget, wanted: ConicStatus, careful: bool
) -> Multipliers | None:
    program = ConicProgram.relaxing(replace(p, blocks=tuple(b for b in p.blocks if len(b))))
    status, x, z = conic_engine(options).load(program, careful).solve(budget)
    if status is not wanted:
        return None
    sides, _, _ = linear_sides(p)
    linear = np.zeros(p.m + p.n)
    np.add.at(linear, sides.source, sides.sign * z[: program.linear])
    ends = np.cumsum([program.linear, *(len(b.h) for b in p.blocks)])
    cones = [
        z[start:end].reshape(len(b), b.cone.dim)
        for b, start, end in zip(p.blocks, ends, ends[1:], strict=False)
    ]
    return Multipliers(x, linear[: p.m], linear[p.m :], cones)
