"""Certificates from an engine (Friberg 3.2 and 4.1).

With the constants moved to a column τ ≥ 0, maximise t ≤ 1 so that every cone's entries less t times
an interior point are still in the cone. The optimum is 1 or 0, and in the second case the dual
solution is a certificate. The linear variant first replaces each cone by some of its cuts.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...cones import Cone
from ...core.budget import Budget
from ...engines.conic import ConicEngine, ConicProgram, ConicStatus
from ...numerics.arrays import Sparse, Vector
from .certificates import Certificates
from .polishing import polished
from .rounding import sums
from .system import System, Triplets

_NOISE_LEVELS = (1e-7, 1e-5, 1e-3)  # shares of the largest multiplier, tried in turn as zero
_SCALING_PASSES = 6


def linear_certificates(
    system: System, engine: ConicEngine, budget: Budget
) -> Iterator[Certificates]:
    parts, count = [], 0
    for batch in system.batches:
        unknown = np.full((len(batch.block), batch.block.cone.dim), np.inf)
        member, Z = batch.block.cone.initial(-unknown, unknown)
        parts.append(batch.weights(count + np.arange(len(Z)), member, Z))
        count += len(Z)
    return _solve(system, Triplets.joined(parts), np.ones(count), (), engine, budget)


def conic_certificates(
    system: System, engine: ConicEngine, budget: Budget
) -> Iterator[Certificates]:
    blocks, rows = system.problem.blocks, np.arange(system.problem.m, system.height)
    interior = np.concatenate([np.tile(block.cone.interior, len(block)) for block in blocks])
    entries = Triplets(np.arange(len(rows)), rows, np.ones(len(rows)))
    cones = tuple((block.cone, len(block)) for block in blocks)
    return _solve(system, entries, interior, cones, engine, budget)


def _solve(
    system: System,
    forms: Triplets,
    interior: Vector,
    cones: tuple[tuple[Cone, int], ...],
    engine: ConicEngine,
    budget: Budget,
) -> Iterator[Certificates]:
    """`forms` combine cone entries into rows that lie in `cones`, or without any, are nonnegative.

    The rows are: equalities, inequalities, bounds and τ, forms. The bounds' multipliers are left
    out of the certificate, whose check finds them again.
    """
    sides, equalities = _linear_sides(system)
    bounds = _bounds(system)
    before = len(sides.row) + bounds.shape[0]
    M = sp.vstack(
        [
            _homogeneous(system, sides, len(sides.row)),
            bounds,
            _homogeneous(system, forms, len(interior)),
        ],
        format="csc",
    )
    M = M[:, np.flatnonzero(np.diff(M.indptr))]
    height, width = M.shape
    linear = before if cones else height
    cone_of_rows = ConicProgram(
        np.zeros(width), M, np.zeros(height), equalities, linear - equalities, cones
    )
    homogeneous, scales = _equilibrated(cone_of_rows)

    depth = sp.csc_array(-np.append(np.zeros(before), interior)[:, None])
    rows = sp.hstack([homogeneous.M, depth], format="csr")
    limit = sp.csr_array(([-1.0], ([0], [width])), shape=(1, width + 1))
    program = ConicProgram(
        -np.eye(1, width + 1, width).ravel(),
        sp.vstack([rows[:linear], limit, rows[linear:]], format="csc"),
        np.eye(1, height + 1, linear).ravel(),
        equalities,
        linear - equalities + 1,
        cones,
    )
    status, x, z = engine.load(program, careful=True).solve(budget)
    if status not in (ConicStatus.SOLVED, ConicStatus.FAILED) or x[-1] > 0.5:
        return
    weights = Triplets.joined([sides, forms._replace(row=forms.row + before)])
    for noise in _NOISE_LEVELS:
        multipliers = polished(homogeneous, x[:-1], np.delete(z, linear), noise, budget)
        if multipliers is not None:
            values = (multipliers * scales)[weights.row] * weights.value
            added = sums(weights.column, values, system.height)
            used = np.flatnonzero(~added.cancelled)
            yield Triplets(np.zeros(len(used), dtype=np.intp), used, added.total[used])


def _linear_sides(system: System) -> tuple[Triplets, int]:
    """The sides that have a free column, with each equality once and first; and how many are."""
    sides = system.sides
    rows, equal = sides.column, (system.lo == system.hi)[sides.column]
    live = (rows < system.problem.m) & (system.free_count[rows] > 0)
    equalities = np.flatnonzero(live & equal & (sides.value > 0))
    chosen = sides.where(np.append(equalities, np.flatnonzero(live & ~equal)))
    return chosen._replace(row=np.arange(len(chosen.row))), len(equalities)


def _bounds(system: System) -> Sparse:
    """x - lb τ and ub τ - x for the free columns, and τ."""
    n = system.problem.n
    lower, upper = (np.flatnonzero(~system.fixed & np.isfinite(b)) for b in (system.lb, system.ub))
    unit = sp.eye_array(n, format="csr")
    M = sp.vstack([unit[lower], -unit[upper], sp.csr_array((1, n))])
    constants = np.concatenate([-system.lb[lower], system.ub[upper], [1.0]])
    return sp.hstack([M, sp.csr_array(constants[:, None])], format="csr")


def _homogeneous(system: System, weights: Triplets, count: int) -> Sparse:
    row, column, value = system.homogeneous(weights)
    return sp.csr_array((value, (row, column)), shape=(count, system.problem.n + 1))


def _equilibrated(program: ConicProgram) -> tuple[ConicProgram, Vector]:
    """Ruiz scaling, with one factor for all entries of a member; and the factors of the rows."""
    M, scales = program.M, np.ones(len(program.h))
    for _ in range(_SCALING_PASSES):
        rows = abs(M).max(axis=1).toarray().ravel()
        for _, share in program.batches(rows):
            share[:] = share.max(axis=1, keepdims=True)
        rows = np.where(rows > 0, rows, 1.0) ** -0.5
        columns = abs(M).max(axis=0).toarray().ravel() ** -0.5
        M, scales = sp.diags_array(rows) @ M @ sp.diags_array(columns), scales * rows
    return replace(program, M=sp.csc_array(M)), scales
