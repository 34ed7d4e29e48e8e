"""Tabu search by flips and swaps, where the integers determine the rest of a point.

A flip moves one integer by one, and a swap raises one and lowers another, which keeps a
cardinality or assignment row. It works on the problem as given, whose terms presolve has not mixed.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Indices, Sparse, Vector
from ..numerics.sparse import selection
from ..search.incumbents import Checked
from ..search.region import Region
from .completion import Completion
from .heuristic import Timing
from .pacing import IN_SEARCH, Paced

_STEPS = 10  # in a round
_NUMBERS = 4e5  # that the moves of one step may take to evaluate
_FEWEST_MOVES, _MOST_MOVES = 50, 3000
_MOST_PAIRS = 1e6  # among which the swaps of one step are chosen
_TENURE = 2, 9  # steps for which an integer that has moved stays put
_PATIENCE = 200  # steps without a gain, before the walk goes back to the incumbent


class Swaps(Paced):
    """The walk takes the best move even if it is uphill, and goes on from round to round."""

    timing = Timing.ROOT | IN_SEARCH
    share, solves = 0.02, 0
    _origin: Checked | None = None  # the incumbent that the walk knows of
    _step = _last_gain = 0
    _numbers_per_move = 1e3

    @cached_property
    def _completion(self) -> Completion | None:
        return Completion.of(self.search.incumbents.given)

    @cached_property
    def _likeness(self) -> Sparse:
        """Integers whose rows of this have a large product undo much of each other's effect."""
        assert self._completion is not None
        parts = [self._completion.rows, *(cones.effects for cones in self._completion.cones)]
        effects = sp.csr_array(sp.hstack(parts))
        for axis in 0, 1:
            scale = sp.diags_array(np.maximum((effects**2).sum(axis=axis), 1e-300) ** -0.5)
            effects = scale @ effects if axis else effects @ scale
        return sp.csr_array(effects)

    def is_of_use(self) -> bool:
        return self.search.incumbents.best is not None and self._completion is not None

    def round(self, region: Region, x: Vector | None) -> None:
        completion, incumbents = self._completion, self.search.incumbents
        best = incumbents.best
        assert completion is not None and best is not None
        if best is not self._origin or self._step > self._last_gain + _PATIENCE:
            self._y, self._excess = best.given[completion.integers], 0.0
            self._tabu_until, self._last_gain = np.zeros(len(self._y)), self._step
        self._origin, record, least = best, None, -incumbents.allowed(best)
        for _ in range(_STEPS):
            self._move(completion, least)
            if self._excess < least:
                record, least = self._y, self._excess
        if record is not None and np.isfinite(point := completion.point(record)).all():
            self.bench.attempt(incumbents.reduction.forward(point), region)
            self._last_gain = -_PATIENCE - 1

    def _move(self, completion: Completion, least: float) -> None:
        """A move that is tabu is taken only if it leads below the `least` excess so far."""
        budget, y = self.search.budget, self._y
        budget.check()
        self._step += 1
        most = int(np.clip(_NUMBERS / self._numbers_per_move, _FEWEST_MOVES, _MOST_MOVES))
        moves = self._moves(completion, most)
        allowed = np.flatnonzero(completion.keeps_rows(y, moves))
        moves = moves[self.bench.rng.permutation(allowed)[:most]]
        changes, numbers = completion.changes(y, moves)
        self._numbers_per_move = 1 + numbers / max(len(changes), 1)
        budget.spend(2e-3 + 3e-8 * numbers + 1e-7 * self._likeness.nnz)
        is_tabu = abs(moves) @ (self._tabu_until > self._step) > 0
        changes[is_tabu & (self._excess + changes >= least)] = np.inf
        if changes.min(initial=np.inf) < np.inf:
            move = moves[[changes.argmin()]]
            self._y, self._excess = y + move.toarray()[0], self._excess + changes.min()
            self._tabu_until[move.indices] = self._step + self.bench.rng.integers(*_TENURE)

    def _moves(self, completion: Completion, most: int) -> Sparse:
        """All flips, and for each integer that can fall its swaps with those most like it."""
        p, j, y = completion.problem, completion.integers, self._y
        up, down = np.flatnonzero(y + 1 <= p.ub[j]), np.flatnonzero(y - 1 >= p.lb[j])
        flips = [selection(up, len(y)), selection(down, len(y), -1.0)]
        if not len(up) or not len(down):
            return sp.csr_array(sp.vstack(flips))
        down = self.bench.rng.permutation(down)[: math.ceil(min(_MOST_PAIRS / len(up), most / 8))]
        rising, falling = self._partners(up, down, min(most // len(down), len(up)))
        swaps = selection(rising, len(y)) - selection(falling, len(y))
        return sp.csr_array(sp.vstack([*flips, swaps[rising != falling]]))

    def _partners(self, up: Indices, down: Indices, count: int) -> tuple[Indices, Indices]:
        likeness = (self._likeness[down] @ self._likeness[up].T).toarray()
        nearest = np.argpartition(-likeness, count - 1, axis=1)[:, :count]
        return up[nearest.ravel()], np.repeat(down, count)
