"""MOSEK, through its Optimizer API with affine conic constraints."""

from __future__ import annotations

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..cones import Cone, Exponential, Power, Rotated, SecondOrder, Semidefinite
from ..core.budget import Budget
from ..errors import EngineError, InputError, LicenceLimitError
from ..numerics.arrays import Indices, Vector
from .conic import ConicProgram, ConicResult, ConicStatus

_LICENCE_FAULTS = range(1000, 1029)
_CAREFUL = {f"MSK_DPAR_INTPNT_CO_TOL_{name}": 1e-10 for name in ("PFEAS", "DFEAS", "REL_GAP")}
_STATUS = {
    "optimal": ConicStatus.SOLVED,
    "prim_infeas_cer": ConicStatus.INFEASIBLE,
    "dual_infeas_cer": ConicStatus.UNBOUNDED,
}


def require_licence() -> None:
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise EngineError(f"MOSEK has no usable licence ({error.errno})") from None


class Mosek:
    name = "MOSEK"

    def __init__(self, settings: Mapping[str, Any] | None = None) -> None:
        self._given = dict(settings or {})

    def load(self, program: ConicProgram, careful: bool = False) -> LoadedTask:
        settings = {"MSK_IPAR_NUM_THREADS": 1, **(_CAREFUL if careful else {}), **self._given}
        return LoadedTask(program, settings)


def _entry_order(cone: Cone) -> Indices:
    """For each of MOSEK's entries, which of ours it is."""
    if isinstance(cone, Exponential):
        return np.array([2, 1, 0])
    if isinstance(cone, Semidefinite):  # the lower triangle by columns
        return np.lexsort(cone.triangle)
    return np.arange(cone.dim)


def _domains(task: Any, cone: Cone, count: int) -> list[int]:
    if isinstance(cone, Power):
        return [task.appendprimalpowerconedomain(3, [a, 1 - a]) for a in cone.alpha.tolist()]
    if isinstance(cone, Exponential):
        return [task.appendprimalexpconedomain()] * count
    if isinstance(cone, Semidefinite):
        return [task.appendsvecpsdconedomain(cone.dim)] * count
    if isinstance(cone, Rotated):
        return [task.appendrquadraticconedomain(cone.dim)] * count
    if isinstance(cone, SecondOrder):
        return [task.appendquadraticconedomain(cone.dim)] * count
    raise EngineError(f"MOSEK has no {cone.name} cone")


class LoadedTask:
    def __init__(self, program: ConicProgram, settings: Mapping[str, Any]) -> None:
        import mosek

        m, n = self._shape = program.M.shape
        self.order = np.arange(m)  # MOSEK's row k is our row order[k], for duals too
        for cone, rows in program.batches(self.order):
            rows[:] = rows[:, _entry_order(cone)]
        self.task = task = mosek.Task()
        weakref.finalize(self, task.__exit__, None, None, None)
        task.appendvars(n)
        task.putvarboundsliceconst(0, n, mosek.boundkey.fr, 0.0, 0.0)
        task.appendafes(m)
        F = program.M.tocsr()[self.order].tocoo()
        task.putafefentrylist(F.row.astype(np.int64), F.col.astype(np.int32), F.data)
        self._put(program.h, program.c)
        domains = [
            (task.appendrzerodomain(program.zeros), program.zeros),
            (task.appendrplusdomain(program.nonnegatives), program.nonnegatives),
            *((d, cone.dim) for cone, k in program.cones for d in _domains(task, cone, k)),
        ]
        first = 0
        for domain, size in domains:
            if size:
                task.appendaccseq(domain, first, None)
                first += size
        for name, value in settings.items():
            try:
                task.putparam(name, str(value))
            except mosek.Error:
                raise InputError(f"MOSEK refuses the setting {name}={value!r}") from None

    def _put(self, h: Vector | None, c: Vector | None) -> None:
        if h is not None:
            self.task.putafegslice(0, len(h), h[self.order])
        if c is not None:
            self.task.putcslice(0, len(c), c)

    def solve(
        self, budget: Budget, h: Vector | None = None, c: Vector | None = None
    ) -> ConicResult:
        import mosek

        self._put(h, c)
        self.task.set_Progress(lambda _: int(budget.reason_to_stop is not None))
        try:
            self.task.optimize()
        except mosek.Error as error:
            if int(error.errno) in _LICENCE_FAULTS:
                raise LicenceLimitError(
                    f"the MOSEK licence refuses the problem ({error.errno})"
                ) from None
            raise EngineError(f"MOSEK failed: {error}") from None
        budget.check()
        return self.result()

    def result(self) -> ConicResult:
        import mosek

        m, n = self._shape
        interior, z = mosek.soltype.itr, np.zeros(m)
        if self.task.solutiondef(interior):
            x = np.array(self.task.getxx(interior))
            z[self.order] = self.task.getaccdotys(interior)
            if np.isfinite(x).all() and np.isfinite(z).all():
                ending = str(self.task.getsolsta(interior)).rpartition(".")[2]
                return ConicResult(_STATUS.get(ending, ConicStatus.FAILED), x, z)
        return ConicResult(ConicStatus.FAILED, np.zeros(n), np.zeros(m))
