"""A problem's rows and cone entries as one matrix, with the bounds that they force."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.problem import Block, ConicProblem
from ...errors import ProvedInfeasible
from ...numerics.arrays import Indices, Mask, Matrix, Vector
from ...numerics.sparse import row_of_each, runs
from ...numerics.tolerances import CANCELLATION
from ...propagation.stacked import block_spans, by_member, stack
from .faces import Faces, faces_of
from .rounding import LEFTOVER, NEAR, Sums, sums, totals

_PROPAGATION_PASSES = 20


class Triplets(NamedTuple):
    """The nonzeros of a sparse matrix."""

    row: Indices
    column: Indices
    value: Vector

    def where(self, keep: Mask | Indices) -> Triplets:
        return Triplets(self.row[keep], self.column[keep], self.value[keep])

    @staticmethod
    def joined(parts: list[Triplets]) -> Triplets:
        return Triplets(*map(np.concatenate, zip(*parts, strict=True)))


class Batch(NamedTuple):
    """A block, with its faces and the place of its entries among the system's rows."""

    block: Block
    faces: Faces
    span: slice

    @property
    def start(self) -> int:
        return self.span.start

    def share(self, values: np.ndarray) -> np.ndarray:
        """A view of the block's part of `values`, with a row for each member."""
        return by_member(self.block, self.span, values)

    def holds(self, rows: Indices) -> Mask:
        return (rows >= self.start) & (rows < self.span.stop)

    def weights(self, certificate: Indices, members: Indices, Z: Matrix) -> Triplets:
        """Row k of `Z` as the multipliers of `certificate[k]` on the entries of `members[k]`."""
        k, entry = np.nonzero(Z)
        return Triplets(certificate[k], self.start + members[k] * Z.shape[1] + entry, Z[k, entry])


class System:
    """The linear rows ``lo ≤ M x ≤ hi``, then the cone entries ``M x - lo``, for which hi = lo.

    `lb` and `ub` are the problem's bounds, tightened by singleton rows and forcing rows.
    """

    def __init__(self, problem: ConicProblem) -> None:
        self.problem = p = problem
        M, h = stack([(p.A, -p.lo)], p.blocks)
        self.lo = -h
        self.hi = np.concatenate([p.hi, self.lo[p.m :]])
        self.height = len(self.lo)
        stored = Triplets(row_of_each(M), M.indices.astype(np.intp), M.data)
        self.terms = stored.where(stored.value != 0)
        self._lengths = np.bincount(self.terms.row, minlength=self.height)
        self._starts = np.cumsum(self._lengths) - self._lengths
        self.batches = [
            Batch(block, faces_of(block.cone), span) for block, span in block_spans(p.blocks, p.m)
        ]
        self.signed = np.concatenate(
            [
                np.zeros(p.m, dtype=bool),
                *(np.tile(b.faces.signed, len(b.block)) for b in self.batches),
            ]
        )
        self.lb, self.ub = p.lb.copy(), p.ub.copy()
        self._propagate()
        self.fixed = self.lb == self.ub

    def expanded(self, weights: Triplets) -> Triplets:
        """The terms of ``weights @ M``, not yet added up."""
        lengths = self._lengths[weights.column]
        source = runs(self._starts[weights.column], lengths)
        values = np.repeat(weights.value, lengths) * self.terms.value[source]
        return Triplets(np.repeat(weights.row, lengths), self.terms.column[source], values)

    def constants(self, weights: Triplets) -> Vector:
        """Each weight times the constant of the side that its sign selects."""
        rows = weights.column
        return -weights.value * np.where(weights.value > 0, self.lo[rows], self.hi[rows])

    def homogeneous(self, weights: Triplets) -> Triplets:
        """The weighted rows added up, with constants and fixed columns gathered in column n."""
        n = self.problem.n
        row, column, value = self.expanded(weights)
        fixed = self.fixed[column]
        value = np.append(value * np.where(fixed, self.lb[column], 1.0), self.constants(weights))
        keys = np.append(row * (n + 1) + np.where(fixed, n, column), weights.row * (n + 1) + n)
        places, place = np.unique(keys[value != 0], return_inverse=True)
        added = sums(place, value[value != 0], len(places))
        return Triplets(places // (n + 1), places % (n + 1), added.total).where(~added.cancelled)

    def highest(self, terms: Triplets) -> Vector:
        """The most that each term can be within the bounds."""
        return terms.value * np.where(terms.value > 0, self.ub[terms.column], self.lb[terms.column])

    @cached_property
    def sides(self) -> Triplets:
        """Weights of ±1 that select each linear side, and each entry that is never negative."""
        linear = np.arange(self.height) < self.problem.m
        lower = np.flatnonzero(linear & (self.lo > -np.inf) | self.signed)
        upper = np.flatnonzero(linear & (self.hi < np.inf))
        signs = np.repeat([1.0, -1.0], [len(lower), len(upper)])
        return Triplets(np.arange(len(signs)), np.concatenate([lower, upper]), signs)

    @cached_property
    def side_terms(self) -> Triplets:
        return self.expanded(self.sides)

    @cached_property
    def free_terms(self) -> Triplets:
        return self.terms.where(~self.fixed[self.terms.column])

    @cached_property
    def free_count(self) -> Indices:
        """How many columns of each row are not fixed."""
        return np.bincount(self.free_terms.row, minlength=self.height)

    @cached_property
    def fixed_part(self) -> Vector:
        """``M x`` over the fixed columns."""
        row, column, value = self.terms
        return totals(row, value * np.where(self.fixed, self.lb, 0.0)[column], self.height)

    def _propagate(self) -> None:
        constants = self.constants(self.sides)
        terms, count = self.side_terms, len(constants)
        group = np.concatenate([terms.row, self.sides.row])
        for _ in range(_PROPAGATION_PASSES):
            free = (self.lb < self.ub)[terms.column]
            alone = free & (np.bincount(terms.row[free], minlength=count) == 1)[terms.row]
            highest = self.highest(terms)
            bounded = np.bincount(terms.row[np.isinf(highest)], minlength=count) == 0
            room = sums(
                group, np.append(np.where(bounded[terms.row], highest, 0), constants), count
            )
            if (room.violated & bounded).any():
                raise ProvedInfeasible
            forced = free & (room.exhausted & bounded)[terms.row]
            if forced.any():
                forced &= room.total[terms.row] <= LEFTOVER * np.abs(terms.value)
                forced &= (room.in_last_digits | (room.total < 0))[terms.row]
            if forced.any():
                push_to_bounds(self.lb, self.ub, terms.where(forced))
                continue
            if not alone.any():
                return
            rest = sums(group, np.append(np.where(free, 0.0, highest), constants), count)
            if not self._bound(terms.where(alone), rest):
                return

    def _bound(self, alone: Triplets, rest: Sums) -> bool:
        """Tighten by the sides ``value · x + rest ≥ 0``. Says whether any bound moved."""
        side, column, value = alone
        bound = -rest.total[side] / value
        bound[(rest.cancelled & rest.in_last_digits)[side] & (np.abs(bound) <= LEFTOVER)] = 0.0
        accurate = CANCELLATION * rest.size[side] <= NEAR * np.abs(rest.total[side])
        accurate |= (bound == 0) & ~rest.blurred[side]
        # A bound that would cross the other is left to the next pass, as a forcing or violated row.
        up = accurate & (value > 0) & (bound > self.lb[column]) & (bound <= self.ub[column])
        np.maximum.at(self.lb, column[up], bound[up])
        down = accurate & (value < 0) & (bound < self.ub[column]) & (bound >= self.lb[column])
        np.minimum.at(self.ub, column[down], bound[down])
        return bool(up.any() or down.any())


def push_to_bounds(lb: Vector, ub: Vector, terms: Triplets) -> None:
    """Fix the column of each term at the bound where the term is highest."""
    values = np.where(terms.value > 0, ub[terms.column], lb[terms.column])
    lb[terms.column] = ub[terms.column] = values
