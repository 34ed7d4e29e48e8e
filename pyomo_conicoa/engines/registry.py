"""Which engines a solve uses, and why."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

from ..core.problem import ConicProblem
from ..errors import EngineError, LicenceLimitError
from ..options import Options
from .clarabel import Clarabel
from .conic import ConicEngine
from .cplex import Cplex
from .far_sides import NearSidesFirst
from .highs import Highs
from .master import Capability, MasterEngine, MasterRequest, MasterResult
from .mosek import Mosek, require_licence
from .scip.master import Scip

Engine = TypeVar("Engine")

_LIBRARY = {
    "cplex": "cplex",
    "scip": "pyscipopt",
    "highs": "highspy",
    "mosek": "mosek",
    "clarabel": "clarabel",
}
_MASTERS: dict[str, Any] = {"cplex": Cplex, "scip": Scip, "highs": Highs}
_CONIC: dict[str, Any] = {"mosek": Mosek, "clarabel": Clarabel}


class SelectedEngine(NamedTuple, Generic[Engine]):
    engine: Engine
    reason: str  # why an engine that `auto` prefers was passed over; empty if none was


@cache
def _obstacle(name: str) -> str:
    """Why the engine cannot run here; empty if it can."""
    title = (_MASTERS | _CONIC)[name].name
    try:
        importlib.import_module(_LIBRARY[name])
        if name == "mosek":
            require_licence()
    except ImportError:
        return f"{title} is not installed"
    except EngineError as error:
        return str(error)
    return ""


def _choose(option: str, wanted: str, table: dict[str, Any], settings: Any) -> SelectedEngine[Any]:
    reasons: list[str] = []
    for name in table if wanted == "auto" else [wanted]:
        if not (reason := _obstacle(name)):
            return SelectedEngine(table[name](settings), "; ".join(reasons))
        reasons.append(reason)
    raise EngineError(f"{option}={wanted} cannot run: {'; '.join(reasons)}")


def choose_conic(options: Options) -> SelectedEngine[ConicEngine]:
    engine, reason = _choose("conic_solver", options.conic_solver, _CONIC, options.conic_options)
    return SelectedEngine(NearSidesFirst(engine), reason)


def conic_engine(options: Options) -> ConicEngine:
    return choose_conic(options).engine


def choose_master(options: Options, note: Callable[[str], None]) -> SelectedEngine[MasterEngine]:
    """`note` hears of a later change of engine, which only `auto` makes."""
    table = _MASTERS if options.workers == 1 or options.mip_solver != "auto" else {"scip": Scip}
    choice = _choose("mip_solver", options.mip_solver, table, options.mip_options)
    if options.mip_solver == "auto" and isinstance(choice.engine, Cplex):
        return SelectedEngine(
            _WithinLicence(choice.engine, Scip(options.mip_options), note), choice.reason
        )
    return choice


def preload(options: Options) -> None:
    """Import the libraries that a solve will use, for a caller that times the solve alone."""
    choose_conic(options)
    choose_master(options, print)
    if not _obstacle("scip"):
        importlib.import_module(".scip.callbacks", __package__)
    _obstacle("highs")


class _WithinLicence:
    """The first engine while its licence covers the master, and the second from then on."""

    def __init__(self, first: MasterEngine, second: MasterEngine, note: Callable[[str], None]):
        self._engine, self._second, self._note = first, second, note
        self.name: str = first.name
        self.can: Capability = first.can

    def solve(self, problem: ConicProblem, request: MasterRequest) -> MasterResult:
        try:
            return self._engine.solve(problem, request)
        except LicenceLimitError as error:
            self._engine = self._second
            self.name, self.can = self._second.name, self._second.can
            self._note(f"{self.name} takes over, because {error}")
            return self._engine.solve(problem, request)
