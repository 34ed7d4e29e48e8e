"""Duals and reduced costs of the user's constraints and variables, at fixed integers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.common.collections import ComponentMap

from .. import pipeline
from ..cones import Semidefinite
from ..continuous.duals import Multipliers, fixed_at, multipliers_at
from ..core.problem import NO_ORIGIN, ConicProblem
from ..detect import Reformulation, Translation
from ..detect.reformulate.multipliers import LocalModel
from ..modeling import PSDConstraintData
from ..numerics.arrays import Sparse, Vector
from ..options import Options

_NO_FORCE = 1e-7  # relative to the largest cost


class Sensitivity(NamedTuple):
    """Derivatives of the optimum, in the model's own sense, with respect to active bounds."""

    duals: ComponentMap
    reduced_costs: ComponentMap


def sensitivity(translation: Translation, x: Vector, options: Options) -> Sensitivity | None:
    """With the discrete choices of `x`. None if the conic engine finds no multipliers."""
    if isinstance(translation, Reformulation):
        return _through(translation, x, options)
    separated = translation.separated()
    problem = separated.problem
    choices = _same_choices(translation, x, separated, options)
    found = None if choices is None else multipliers_at(problem, choices, options)
    if found is None:
        return None
    duals = ComponentMap((c, float(found.rows[row])) for c, row in separated.rows.items())
    duals.update(_duals_by_force(separated, found))
    costs = ComponentMap((v, float(found.columns[j])) for v, j in separated.columns.items())
    for values in duals, costs:
        values.update([(key, problem.in_user_sense(value)) for key, value in values.items()])
    separated.restore_duals(duals, found.x)
    return Sensitivity(duals, costs)


def _through(reformulation: Reformulation, x: Vector, options: Options) -> Sensitivity | None:
    local = LocalModel(reformulation, x)
    found = sensitivity(local.translation, local.x, options)
    if found is not None:
        local.restate(found.duals, found.reduced_costs)
    return found


def _same_choices(
    translation: Translation, x: Vector, other: Translation, options: Options
) -> Vector | None:
    """The best point of `other` whose discrete values are those of `x`.

    Auxiliaries, integer ones too, follow from the user's variables, but only a solve says how.
    """
    p, columns = other.problem, list(other.columns.values())
    y, known = np.zeros(p.n), np.zeros(p.n, dtype=bool)
    y[columns], known[columns] = x[list(translation.columns.values())], True
    rest = replace(fixed_at(replace(p, integer=p.integer & known), y), integer=p.integer & ~known)
    settings = replace(options, node_limit=None, workers=1, disjunctive_cuts="off")
    return pipeline.solve(rest, settings, verify=other.verify).x


def _duals_by_force(translation: Translation, found: Multipliers) -> ComponentMap:
    """The duals of constraints that became cones with no row for their bound, such as x y ≥ 1.

    Such a constraint's rows and cones together exert the force y ∇g on the variables, where g is
    its body and y its dual, so y is the projection of the force on the gradient.
    """
    problem, rows = translation.problem, translation.rows
    origins = ComponentMap((source, i) for i, source in enumerate(problem.sources))
    forces = _forces(problem, found)
    negligible = _NO_FORCE * np.abs(problem.c).max(initial=1.0)
    duals = ComponentMap(_matrices(problem, found))
    for constraint in translation.constraints:
        if constraint in rows or constraint not in origins:
            continue
        gradient = translation.gradient(constraint, found.x)
        entries = slice(*forces.indptr[origins[constraint] :][:2])
        force = dict(zip(forces.indices[entries].tolist(), forces.data[entries], strict=True))
        if gradient and (square := sum(slope**2 for slope in gradient.values())):
            along = sum(force.get(j, 0.0) * slope for j, slope in gradient.items())
            duals[constraint] = float(along / square)
        elif gradient is not None and all(abs(f) <= negligible for f in force.values()):
            duals[constraint] = 0.0
    return duals


def _forces(p: ConicProblem, found: Multipliers) -> Sparse:
    """For each origin, the sum of its rows and cone entries, weighted by their multipliers."""
    origins = np.concatenate([p.row_origin, *(np.repeat(b.origin, b.cone.dim) for b in p.blocks)])
    weights = np.concatenate([found.rows, *(Z.ravel() for Z in found.cones)])
    (own,) = np.nonzero(origins != NO_ORIGIN)
    W = sp.csr_array((weights[own], (origins[own], own)), shape=(len(p.sources), len(origins)))
    return sp.csr_array(W @ sp.vstack([p.A, *(block.G for block in p.blocks)]))


def _matrices(p: ConicProblem, found: Multipliers) -> list[tuple[Any, Any]]:
    """The dual of ``X ⪰ 0`` is the derivative with respect to B in ``X ⪰ B``."""
    return [
        (p.sources[origin], matrix)
        for block, Z in zip(p.blocks, found.cones, strict=True)
        if isinstance(block.cone, Semidefinite)
        for origin, matrix in zip(block.origin, block.cone.matrices(Z), strict=True)
        if isinstance(p.sources[origin], PSDConstraintData)
    ]
