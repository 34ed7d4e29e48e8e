"""The cut-generating conic problem, given to the engine as its dual: the membership problem.

The point x̄ is in the hull of a split on column j if it is the sum of ``z x̄ + d`` and
``(1 - z) x̄ - d``, which lie in z and 1 - z times the upper and the lower side. With the slacks
s̄ = M x̄ + h and the fractional component f of x̄ⱼ, that reads

    upper side:   z s̄ + M d ∈ K,         dⱼ ≥ z (1 - f),
    lower side:   (1 - z) s̄ - M d ∈ K,   dⱼ ≥ (1 - z) f,        0 ≤ z ≤ 1.

The equalities are needed once, which is the paper's compact form (7.2). A normalisation of the
multipliers is a way to relax this system by an amount η, which is minimised:

    standard   η ρ is added to K's rows, and η to the split's
    uniform    only the first of these
    trivial    only the second
    polar      x̄ moves by η γ
    alpha      x̄ moves by any w with ‖w‖ ≤ η
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...cones import Cone, SecondOrder
from ...core.budget import Budget
from ...engines.conic import ConicProgram, ConicStatus, LoadedProgram
from ...numerics.arrays import Indices, Matrix, Sparse, Vector
from .support import Component, Support

DOWN, UP = 0, 1
_WIDEST_RANGE = 1e3


class SplitMultipliers(NamedTuple):
    """Weights on the system's rows and on the split, for the lower side and for the upper."""

    column: int
    W: Matrix
    v: Vector


class CutGeneratingProblem:
    """One program for all `splits` of a component: a change of its constants chooses among them."""

    def __init__(
        self,
        support: Support,
        component: Component,
        splits: Indices,
        normalisation: str,
        direction: Vector | None = None,
    ) -> None:
        self._support, self._splits = support, splits
        system, rows = support.system, component.rows
        self._rows, count = rows, len(splits)
        zeros, linear = np.searchsorted(rows, [system.equalities, system.linear])
        M, slack = system.M[rows][:, component.columns], support.slack[rows]
        f = support.x[splits] % 1.0
        places = np.arange(count), np.searchsorted(component.columns, splits)
        pick = sp.csr_array((np.ones(count), places), shape=(count, len(component.columns)))

        # The columns are d, z and η. The rows are each side's share of the system and the splits,
        # then z ≥ 0, z ≤ 1 and η ≥ 0.
        by_d = sp.vstack([-M, pick, M, pick, sp.csr_array((3, M.shape[1]))])
        by_z = np.concatenate([-slack, f, slack, f - 1, [1.0, -1.0, 0.0]])
        by_eta = np.append(self._relaxation(normalisation, direction), [0.0, 0.0, 1.0])
        h = np.concatenate([slack, -f, np.zeros(len(rows) + count), [0.0, 1.0, 0.0]])
        blocks = [[by_d, sp.csr_array(np.column_stack([by_z, by_eta]))]]

        side = len(rows) + count
        down, up = np.arange(len(rows)), side + np.arange(len(rows))
        switches = np.append(len(rows) + np.arange(count), side + len(rows) + np.arange(count))
        equalities = [up[:zeros]]
        conic, cones = [down[linear:], up[linear:]], 2 * self._cones()
        if normalisation == "alpha":
            width = M.shape[1]
            blocks[0].append(sp.vstack([M, -pick, sp.csr_array((side + 3, width))]))
            radius = sp.csr_array(([1.0], ([0], [1])), shape=(width + 1, 2))
            blocks.append([None, radius, sp.eye_array(width + 1, width, k=-1)])
            equalities.append(down[:zeros])
            conic.append(len(h) + np.arange(width + 1))
            cones.append((SecondOrder(width + 1), 1))
            h = np.append(h, np.zeros(width + 1))
        inequalities = [down[zeros:linear], up[zeros:linear], switches, 2 * side + np.arange(3)]
        self._order = np.concatenate(equalities + inequalities + conic)
        self._h, self._switches = h, switches.reshape(2, count)
        whole: Sparse = sp.block_array(blocks, format="csr")[self._order]
        self.program = ConicProgram(
            np.eye(1, whole.shape[1], M.shape[1] + 1).ravel(),
            whole.tocsc(),
            h[self._order],
            sum(map(len, equalities)),
            sum(map(len, inequalities)),
            tuple(cones),
            balanced=True,
        )

    def solve(
        self, loaded: LoadedProgram, k: int, budget: Budget
    ) -> tuple[ConicStatus, SplitMultipliers]:
        """The multipliers for the k-th split, whatever the status: the cut's rebuilding judges."""
        system, height = self._support.system, len(self._rows)
        # No d within the bounds reaches the rows of the other splits.
        loose = 2 + np.minimum(system.ub - system.lb, _WIDEST_RANGE)[self._splits]
        loose[k] = 0.0
        h = self._h.copy()
        h[self._switches] += loose
        z = np.zeros(len(h))
        status, _, z[self._order] = loaded.solve(budget, h=h[self._order])
        W = np.zeros((2, len(system.h)))
        W[:, self._rows] = z[: 2 * (height + len(loose))].reshape(2, -1)[:, :height]
        return status, SplitMultipliers(int(self._splits[k]), W, z[self._switches[:, k]])

    def _relaxation(self, normalisation: str, direction: Vector | None) -> Vector:
        """The coefficients of η on both sides."""
        system, rows, count = self._support.system, self._rows, len(self._splits)
        if normalisation == "polar":
            assert direction is not None
            moved = (system.M @ direction)[rows]
            return np.concatenate([moved, -direction[self._splits], np.zeros(len(rows) + count)])
        rho = system.axes()[rows] * (normalisation in ("standard", "uniform"))
        sigma = np.full(count, float(normalisation in ("standard", "trivial")))
        return np.concatenate([rho, sigma, rho, sigma])

    def _cones(self) -> list[tuple[Cone, int]]:
        system = self._support.system
        used = np.zeros(len(system.h), dtype=bool)
        used[self._rows] = True
        chosen = ((cone, np.flatnonzero(share[:, 0])) for cone, share in system.batches(used))
        return [(cone.take(members), len(members)) for cone, members in chosen if len(members)]
