"""Bounds and row sides so far out that they would swamp an engine's arithmetic.

Most stand for "no limit". An engine gets the problem without them, which is a relaxation, and then
only those that its answer violates or its ray runs into.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.budget import Budget
from ..core.problem import ConicProblem
from ..numerics.arrays import Mask, Vector
from ..numerics.rows import NO_ROWS, Rows
from ..numerics.sparse import largest_in_rows, row_of_each
from .conic import ConicEngine, ConicProgram, ConicResult, ConicStatus, LoadedProgram

FAR = 1e8  # a side, against the largest coefficient of its row
_ALONG = 1e-7  # slope of a row along a ray, against the sizes of both, that is not noise
_TOGETHER = 1e3  # sides that are met within this factor of the first are put back with it


class FarSides:
    """The far sides of a problem's rows and bounds that a linear engine has not needed so far."""

    def __init__(self, p: ConicProblem) -> None:
        largest = largest_in_rows(p.A.data, row_of_each(p.A), p.m)
        limit = FAR * np.append(np.where(largest > 0, largest, np.inf), np.ones(p.n))
        lo, hi = np.append(p.lo, p.lb), np.append(p.hi, p.ub)
        self._m, self._sides = p.m, np.append(lo, -hi)
        # Two sides that lie close together say where the row is, however far out that is.
        far = np.append((lo <= -limit) & (hi > lo / 2), (hi >= limit) & (lo < hi / 2))
        self._far = self._out = np.flatnonzero(far & np.isfinite(self._sides))
        self.rows = NO_ROWS
        if len(self._out):
            A = sp.vstack([p.A, sp.eye_array(p.n, format="csr")], format="csr")
            rows = Rows.of(sp.vstack([A, -A], format="csr")[self._out], self._sides[self._out])
            self.rows = rows.scaled(1 / rows.largest())

    def left_out_of(self, p: ConicProblem) -> ConicProblem:
        """`p` may have further rows at its end, and tighter bounds. Those stay."""
        m, out = self._m, self._out
        if not len(out):
            return p
        sides = np.concatenate([p.lo[:m], p.lb, -p.hi[:m], -p.ub])
        sides[out[sides[out] <= self._sides[out]]] = -np.inf
        lo, hi = sides.reshape(2, -1) * [[1.0], [-1.0]]
        rows_lo, rows_hi = np.append(lo[:m], p.lo[m:]), np.append(hi[:m], p.hi[m:])
        return replace(p, lo=rows_lo, hi=rows_hi, lb=lo[m:], ub=hi[m:])

    def violated_by(self, x: Vector) -> Mask:
        return self.rows.violation(x) > 1e-12 * np.abs(self.rows.lo)

    def met_along(self, ray: Vector) -> Mask:
        slope = self.rows.sums(self.rows.values * ray[self.rows.columns])
        return slope < -_ALONG * np.abs(ray).max(initial=0.0)

    def put_back(self, chosen: Mask | None = None) -> Rows:
        """Leave these sides, or else all, in every later problem. Returns them as rows."""
        self._out = self._out[:0] if chosen is None else np.setdiff1d(self._out, self._far[chosen])
        return self.rows if chosen is None else self.rows.keep(chosen)


class NearSidesFirst:
    """A conic engine that sees a far side only once it matters. Its multiplier is else zero."""

    def __init__(self, engine: ConicEngine) -> None:
        self._engine, self.name = engine, engine.name

    def load(self, program: ConicProgram, careful: bool = False) -> LoadedProgram:
        return _Loaded(self._engine, program, careful)


class _Loaded:
    def __init__(self, engine: ConicEngine, program: ConicProgram, careful: bool) -> None:
        self._engine, self._program, self._careful = engine, program, careful
        self._largest = np.zeros(len(program.h))
        np.maximum.at(self._largest, program.M.indices, np.abs(program.M.data))
        self._limit = np.full(len(program.h), np.inf)
        sides = slice(program.zeros, program.linear)
        self._limit[sides] = FAR * np.maximum(self._largest[sides], 1e-100)
        self._out = program.h >= self._limit
        self._loaded = engine.load(_without(program, self._out), careful)

    def solve(
        self, budget: Budget, h: Vector | None = None, c: Vector | None = None
    ) -> ConicResult:
        if h is not None:
            self._program = replace(self._program, h=h)
        if c is not None:
            self._program = replace(self._program, c=c)
        program = self._program
        out = program.h >= self._limit
        if not np.array_equal(out, self._out):
            self._out, self._loaded = out, self._engine.load(_without(program, out), self._careful)
        if not out.any():
            return self._loaded.solve(budget, h, c)
        result = self._loaded.solve(budget, None if h is None else h[~out], c)
        while (back := self._in_the_way(result, out)).any():
            # The answer is as large as these sides. Dividing h divides x, and leaves z as it is.
            out, unit = out & ~back, float((program.h[back] / self._largest[back]).min())
            smaller = _without(replace(program, h=program.h / unit), out)
            result = self._engine.load(smaller, self._careful).solve(budget)
            result = result._replace(x=unit * result.x)
        z = np.zeros(len(out))
        z[~out] = result.z
        return result._replace(z=z)

    def _in_the_way(self, result: ConicResult, out: Mask) -> Mask:
        if result.status is ConicStatus.INFEASIBLE:
            return np.zeros_like(out)
        h, fall = self._program.h, -(self._program.M @ result.x)
        if result.status is ConicStatus.UNBOUNDED:
            met = out & (fall > _ALONG * self._largest * np.abs(result.x).max(initial=0.0))
        else:
            met = out & (fall > h)
        steps = np.divide(h, fall, out=np.full(len(h), np.inf), where=met)
        return met & (steps <= _TOGETHER * steps.min())


def _without(program: ConicProgram, out: Mask) -> ConicProgram:
    if not out.any():
        return program
    kept = np.flatnonzero(~out)
    return replace(
        program,
        M=sp.csc_array(program.M[kept]),
        h=program.h[kept],
        nonnegatives=program.nonnegatives - int(out.sum()),
    )
