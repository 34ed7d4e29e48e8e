"""The objective as a function of the integers alone, where the continuous part is trivial.

It is so if each continuous column is a state, which equations determine, or an epigraph: a column
that is in one entry of one cone and nowhere else, and that its cost presses against that cone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Indices, Matrix, Sparse, Vector
from ..numerics.sparse import row_of_each

_MOST_NUMBERS = 2e6  # of the dense matrix that gives the states
_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class _Cones:
    """A block in the integers y, with entries ``y @ effects + constant`` beside the epigraphs."""

    block: Block
    effects: Sparse
    constant: Vector
    place: Indices  # of each member's epigraph among its entries; -1 if it has none
    column: Indices  # of that epigraph
    slope: Vector  # its coefficient

    def epigraphs(self, p: ConicProblem, members: Indices, S: Matrix) -> Vector:
        """The best value of each epigraph at these entries; 0 without one, NaN outside the cone."""
        cone, place = self.block.cone.take(members), self.place[members]
        values, k = np.zeros(len(members)), np.flatnonzero(place >= 0)
        S = S.copy()
        if len(k):
            at, j, slope = (k, place[k]), self.column[members[k]], self.slope[members[k]]
            lo, hi = S.copy(), S.copy()
            lo[at], hi[at] = -np.inf, np.inf
            lo, hi = cone.tighten(lo, hi)
            end = np.where(cone.recession[place[k]] > 0, lo[at], hi[at])
            values[k] = np.clip((end - S[at]) / slope, p.lb[j], p.ub[j])
            S[at] += slope * values[k]
        holds = cone.violation(S) <= _TOLERANCE * cone.magnitude(S)
        return np.where(holds & np.isfinite(values), values, np.nan)

    def costs(self, p: ConicProblem, members: Indices, S: Matrix) -> Vector:
        return p.c[self.column[members]] * self.epigraphs(p, members, S)

    def entries(self, y: Vector) -> Matrix:
        return np.reshape(y @ self.effects + self.constant, (-1, self.block.cone.dim))


class Completion:
    """Without the epigraphs, ``x = E y + x0`` for the values y of the `integers`."""

    def __init__(self, p: ConicProblem, E: Sparse, x0: Vector, is_epigraph: np.ndarray) -> None:
        self.problem, self.integers = p, np.flatnonzero(p.integer)
        self._E, self._x0, self._c = E, x0, E.T @ p.c
        is_state = ~p.integer & ~is_epigraph & (p.lb < p.ub)
        defines = (p.lo == p.hi) & (abs(p.A) @ is_state > 0)
        bounded = is_state & (np.isfinite(p.lb) | np.isfinite(p.ub))
        A = sp.vstack([p.A[~defines], sp.eye_array(p.n, format="csr")[bounded]], format="csr")
        lo, hi = np.append(p.lo[~defines], p.lb[bounded]), np.append(p.hi[~defines], p.ub[bounded])
        self.rows = sp.csr_array((A @ E).T)
        self._lo = lo - A @ x0 - _TOLERANCE * (1 + np.abs(lo))
        self._hi = hi - A @ x0 + _TOLERANCE * (1 + np.abs(hi))
        self.cones = []
        for block in p.blocks:
            own = is_epigraph[block.G.indices]
            member, entry = np.divmod(row_of_each(block.G)[own], block.cone.dim)
            place, column = np.full(len(block), -1), np.zeros(len(block), dtype=np.intp)
            slope = np.ones(len(block))
            place[member], column[member] = entry, block.G.indices[own]
            slope[member] = block.G.data[own]
            effects, constant = sp.csr_array((block.G @ E).T), block.G @ x0 + block.h
            self.cones.append(_Cones(block, effects, constant, place, column, slope))

    @staticmethod
    def of(p: ConicProblem) -> Completion | None:
        """None unless the continuous part is trivial."""
        is_epigraph, j = _epigraphs(p), np.flatnonzero(p.integer)
        x0 = np.where(~p.integer & (p.lb == p.ub), p.lb, 0.0) * ~is_epigraph
        is_state = ~p.integer & ~is_epigraph & (p.lb < p.ub)
        states = np.flatnonzero(is_state)
        rows = np.flatnonzero((p.lo == p.hi) & (abs(p.A) @ is_state > 0))
        if p.sos or len(rows) != len(states) or len(states) * len(j) > _MOST_NUMBERS:
            return None
        columns = sp.eye_array(p.n, format="csc")
        E = columns[:, j]
        if len(states):
            try:
                factors = splu(sp.csc_matrix(p.A[rows][:, states]))
            except RuntimeError:  # the equations do not determine the states
                return None
            E = E - columns[:, states] @ sp.csr_array(factors.solve(p.A[rows][:, j].toarray()))
            x0[states] = factors.solve(p.lo[rows] - p.A[rows] @ x0)
        return Completion(p, sp.csr_array(E), x0, is_epigraph)

    def point(self, y: Vector) -> Vector:
        """It has a NaN if a cone cannot hold."""
        x: Vector = self._E @ y + self._x0
        for cones in self.cones:
            values = cones.epigraphs(self.problem, np.arange(len(cones.block)), cones.entries(y))
            np.add.at(x, cones.column, values)
        return x

    def keeps_rows(self, y: Vector, moves: Sparse) -> np.ndarray:
        """For each row of `moves`, whether the rows that it changes hold after that step."""
        change = sp.csr_array(moves @ self.rows)
        i, after = change.indices, (y @ self.rows)[change.indices] + change.data
        broken = (after < self._lo[i]) | (after > self._hi[i])
        return np.bincount(row_of_each(change)[broken], minlength=moves.shape[0]) == 0

    def changes(self, y: Vector, moves: Sparse) -> tuple[Vector, int]:
        """What each move adds to the objective, or infinity; and how many numbers that took."""
        p, total, numbers = self.problem, moves @ self._c, 0
        for cones in self.cones:
            count, dim, S = len(cones.block), cones.block.cone.dim, cones.entries(y)
            change = sp.csr_array(moves @ cones.effects)
            change.sort_indices()
            member, entry = np.divmod(change.indices, dim)
            move = row_of_each(change)
            is_first = np.diff(move * count + member, prepend=-1) != 0
            members = member[is_first]
            after = S[members]
            after[np.cumsum(is_first) - 1, entry] += change.data
            rise = cones.costs(p, members, after) - cones.costs(p, np.arange(count), S)[members]
            total = total + np.bincount(move[is_first], rise, len(total))
            numbers += after.size + 8 * len(after)
        return np.where(np.isnan(total), np.inf, total), numbers


def _epigraphs(p: ConicProblem) -> np.ndarray:
    uses, is_pressed = np.bincount(p.A.indices, minlength=p.n), np.zeros(p.n, dtype=bool)
    for block in p.blocks:
        j, row = block.G.indices, row_of_each(block.G)
        uses += np.bincount(j, minlength=p.n)
        fits = block.cone.recession[row % block.cone.dim] * block.G.data * p.c[j] > 0
        fits &= ~p.integer[j]
        member = row // block.cone.dim
        is_pressed[j[fits & (np.bincount(member, fits)[member] == 1)]] = True
    return is_pressed & (uses == 1)
