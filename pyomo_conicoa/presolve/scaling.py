"""Brings a problem to sizes near 1: by its data before presolve, and later at a point.

Bounds and big-M values say little of the sizes that matter, so a point near the optimum has the
last word. There a column is measured in the amount of it that is there, or else in the amount that
any of its rows would feel.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..cones import Rays
from ..core.problem import ConicProblem
from ..core.units import natural_units
from ..engines.far_sides import FAR
from ..numerics.arrays import Matrix, Vector
from ..numerics.sparse import largest_in_rows, product, row_of_each
from ..propagation.stacked import StackedRows
from .reduction import Reduction

_COMFORT = 64.0  # sizes within this factor of 1 are left alone
_TROUBLING = 1024.0  # the data alone decide only where they are this far out of scale
_MARGIN = 100.0  # a column at zero is measured in this fraction of what a row would feel


class Scaling(NamedTuple):
    problem: ConicProblem
    units: Vector  # old x = units * new x
    sizes: list[Matrix]  # that the balancer of each block brought to 1

    @property
    def reduction(self) -> Reduction:
        units = self.units
        return Reduction(
            self.problem, lambda x: units * x, np.arange(len(units)), lambda x: x / units
        )

    def mapped(self, duals: list[Rays], back: bool) -> list[Rays]:
        """Dual points of the old cones as points of the new ones, or the other way."""
        result = []
        for block, sizes, (members, Z) in zip(self.problem.blocks, self.sizes, duals, strict=False):
            if len(members):
                T = block.cone.take(members).balancer(sizes[members] ** (1 if back else -1))
                Z = (T.T @ Z.ravel()).reshape(Z.shape)
            result.append(Rays(members, Z))
        return result


class Normalised(NamedTuple):
    """A problem in columns y, with the given ``x = origin + units * y``."""

    problem: ConicProblem
    origin: Vector
    units: Vector
    factor: float  # brings the terms of its objective near to 1

    @property
    def reduction(self) -> Reduction:
        origin, units = self.origin, self.units
        return Reduction(
            self.problem, lambda y: origin + units * y, np.arange(len(units)), self.columns_of
        )

    def columns_of(self, x: Vector) -> Vector:
        return (x - self.origin) / self.units

    def balanced_at(self, x: Vector, size: float) -> Normalised:
        """In the units that suit the given problem's point `x`, and an objective of this size."""
        p, factor = self.problem, float(_power_of_two(np.array(1 / size)))
        scaling = balanced(replace(p, c=factor * p.c), self.columns_of(x), comfort=4.0)
        if scaling is None:
            return self._replace(factor=factor)
        p = replace(scaling.problem, c=scaling.problem.c / factor)
        return Normalised(p, self.origin, self.units * scaling.units, factor)


def normalised(given: ConicProblem) -> Normalised:
    """The problem from its natural origin, in its natural units. Integers keep their unit."""
    natural = natural_units(given)
    p = replace(natural.problem, sources=given.sources)
    size = np.where(p.integer, 1.0, natural.columns)
    heads = [S[:, b.cone.interior > 0] for b, S in zip(p.blocks, natural.cones, strict=True)]
    troubled = any(_extreme(sizes, _TROUBLING).any() for sizes in (size, *heads))
    comfort = _COMFORT if troubled else _TROUBLING
    units = np.where(_extreme(size, comfort), _power_of_two(size), 1.0)
    scaling = scaled_to(p, units, natural.cones, comfort)
    p = p if scaling is None else scaling.problem
    terms = np.abs(p.c * np.where(p.integer, natural.columns, size / units))
    typical = np.median(terms[terms > 0]) if terms.any() else np.array(1.0)
    factor = float(_power_of_two(1 / typical)) if _extreme(typical, _TROUBLING) else 1.0
    return Normalised(p, natural.origin, units, factor)


def balanced(p: ConicProblem, x: Vector, comfort: float = _COMFORT) -> Scaling | None:
    """None if nothing is out of scale at `x`."""
    entries = StackedRows(p)
    units = _column_units(entries, x, comfort)
    typical = np.maximum(np.abs(x), units)
    sizes = largest_in_rows(entries.a * typical[entries.column], entries.row, entries.count)
    sizes = np.maximum(sizes, np.abs(entries.h))
    batches = entries.batches(np.where(sizes > 0, sizes, 1.0))
    return scaled_to(p, units, [S for _, (S,) in batches], comfort)


def scaled_to(
    p: ConicProblem, units: Vector, sizes: list[Matrix], comfort: float
) -> Scaling | None:
    """In these units, with cones balanced for entries of these sizes. None if nothing changes."""
    rows = _row_units(p, units, comfort)
    balances, changed = [], (units != 1).any() or (rows != 1).any()
    for block, S in zip(p.blocks, sizes, strict=True):
        extreme = _extreme(S[:, block.cone.interior > 0], comfort).any(axis=1, keepdims=True)
        changed |= extreme.any()
        balances.append(np.where(extreme, _power_of_two(S), 1.0))
    if not changed:
        return None

    maps = [b.cone.balancer(S) for b, S in zip(p.blocks, balances, strict=True)]
    D = sp.diags_array(units, format="csr")
    blocks = [
        replace(b, G=product(T @ b.G, D), h=T @ b.h) for b, T in zip(p.blocks, maps, strict=True)
    ]
    scaled = replace(
        p,
        c=p.c * units,
        lb=p.lb / units,
        ub=p.ub / units,
        A=product(sp.diags_array(1 / rows) @ p.A, D),
        lo=p.lo / rows,
        hi=p.hi / rows,
        blocks=tuple(blocks),
    )
    return Scaling(scaled, units, balances)


def objective_factor(c: Vector, value: float) -> float:
    """A multiplier that brings an optimum near `value` to 100, but no cost down to a tolerance."""
    costs = np.abs(c[c != 0])
    if not len(costs):
        return 1.0
    wanted = min(100 / max(abs(value), 1e-300), 1e3 / costs.max())
    least = min(1e-2 / costs.min(), max(1.0, wanted))
    return float(_power_of_two(np.array(max(wanted, least))))


def _power_of_two(sizes: Vector) -> Vector:
    return np.exp2(np.rint(np.log2(sizes)))


def _extreme(sizes: Vector, comfort: float) -> np.ndarray:
    return (sizes > comfort) | (sizes < 1 / comfort)


def _felt_by_rows(e: StackedRows, size: Vector, passes: int) -> Vector:
    """The amount of each column that its bounds, a row or the objective would feel.

    A row's terms may be an engine's noise, so its size is at least 1, until a pass has shown that
    one of its columns has a value which matters.
    """
    p, a, in_row = e.problem, np.abs(e.a), e.row < e.problem.m
    terms = a * size[e.column]
    switch = largest_in_rows(a * p.integer[e.column], e.row, e.count)
    largest = np.maximum(largest_in_rows(terms, e.row, e.count), switch)
    felt = np.maximum(np.abs(p.lb), np.abs(p.ub))
    felt[felt >= FAR] = np.inf  # such a bound stands for none
    objective_size = max(float(np.abs(p.c * size).max(initial=0.0)), 1.0)
    felt = np.minimum(felt, objective_size / np.maximum(np.abs(p.c), 1e-150))
    is_real = np.zeros(e.count, dtype=bool)
    for _ in range(passes):
        row_size = np.where(is_real, largest, np.maximum(largest, 1.0))
        np.minimum.at(felt, e.column[in_row], (row_size[e.row] / a)[in_row])
        is_real = e.sums((size > felt / _MARGIN)[e.column] * terms) > 0
    return np.where(felt < 1e100, felt, 1.0)


def _column_units(e: StackedRows, x: Vector, comfort: float) -> Vector:
    p, size, a = e.problem, np.abs(x), np.abs(e.a)
    felt = _felt_by_rows(e, size, passes=1 if comfort >= _COMFORT else 4)

    # Through a cone, a column is felt once it uses up what the other entries' sizes allow.
    reach = np.maximum(size, felt)
    span = e.sums(a * reach[e.column]) + np.abs(e.h)
    allowed = np.full(e.count, np.inf)
    for block, (S, limit) in e.batches(span, allowed):
        lo, hi = block.cone.tighten(-S, S)
        limit[:] = np.where(block.cone.recession > 0, np.inf, np.where(hi < S, hi, np.inf))
    np.minimum.at(felt, e.column, np.maximum(allowed, 1.0)[e.row] / a)

    # A column that only rows hold may float anywhere between loose sides.
    floats = (p.c == 0) & (np.bincount(e.column, e.row >= p.m, p.n) == 0)
    large = np.minimum(np.maximum(size, felt / _MARGIN), np.where(floats, _TROUBLING, np.inf))
    small = np.maximum(size, felt)
    units = np.where(large > comfort, large, np.where(small < 1 / comfort, small, 1.0))
    return np.where(p.integer | (units == 0), 1.0, _power_of_two(np.maximum(units, 1e-300)))


def _row_units(p: ConicProblem, units: Vector, comfort: float) -> Vector:
    """Scale rows whose coefficients are all large, or all small. A big-M is not one of them."""
    row, a = row_of_each(p.A), np.abs(p.A.data) * units[p.A.indices]
    largest = np.where(np.diff(p.A.indptr) > 0, largest_in_rows(a, row, p.m), 1.0)
    smallest = 1 / np.maximum(largest_in_rows(1 / a, row, p.m), 1 / largest)
    top = largest_in_rows(a * ~p.binary[p.A.indices], row, p.m)
    top = np.where((top > 0) & (top < largest / _TROUBLING), top, largest)
    size = np.where(top < 1 / comfort, top, np.where(smallest > comfort, smallest, 1.0))
    return _power_of_two(size)
