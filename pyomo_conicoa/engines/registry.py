"""The table of engines, and the choice among them."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from ..core.problem import ConicProblem
from ..errors import EngineError, InputError, LicenceLimitError
from .clarabel import Clarabel
from .compiled.automatic import BuiltinOrScip
from .compiled.master import KERNEL, Builtin, obstacle
from .conic import ConicEngine
from .cplex import Cplex
from .far_sides import NearSidesFirst
from .highs import Highs, LinearRelaxation
from .lp import LoadedLp
from .master import Capability, MasterEngine, MasterRequest, MasterResult
from .mosek import Mosek, require_licence
from .scip.master import Scip

Engine = TypeVar("Engine")


class Listing(NamedTuple):
    """`engine` is a class, made from the user's settings for it."""

    engine: Any
    library: str  # the module whose import shows that it is installed
    check_licence: Callable[[], None] | None = None  # raises EngineError
    may_be_limited: bool = False  # its licence may turn out not to cover a large problem
    preload: tuple[str, ...] = ()  # modules of ours that it imports only when it runs


# By the name that the options take, in the order in which `auto` prefers them.
MASTERS = {
    "cplex": Listing(Cplex, "cplex", may_be_limited=True),
    "builtin": Listing(Builtin, KERNEL, preload=(".compiled.search",)),
    "scip": Listing(Scip, "pyscipopt", preload=(".scip.callbacks",)),
    "highs": Listing(Highs, "highspy"),
}
CONIC_ENGINES = {
    "mosek": Listing(Mosek, "mosek", check_licence=require_licence),
    "clarabel": Listing(Clarabel, "clarabel"),
}


class EngineOptions(Protocol):
    """The options that decide the engines. `Options` takes its names from here, so it is above."""

    @property
    def mip_solver(self) -> str: ...
    @property
    def conic_solver(self) -> str: ...
    @property
    def mip_options(self) -> Mapping[str, Any]: ...
    @property
    def conic_options(self) -> Mapping[str, Any]: ...
    @property
    def workers(self) -> int: ...


class SelectedEngine(NamedTuple, Generic[Engine]):
    engine: Engine
    reason: str  # why an engine that `auto` prefers was passed over; empty if none was


def load_lp(problem: ConicProblem) -> LoadedLp:
    """The linear relaxation of `problem`, which leaves out its cones."""
    return LinearRelaxation(problem)


def choose_conic(options: EngineOptions) -> SelectedEngine[ConicEngine]:
    listing, reason = _first_usable("conic_solver", options.conic_solver, CONIC_ENGINES)
    return SelectedEngine(NearSidesFirst(listing.engine(options.conic_options)), reason)


def conic_engine(options: EngineOptions) -> ConicEngine:
    return choose_conic(options).engine


def choose_master(
    options: EngineOptions, note: Callable[[str], None]
) -> SelectedEngine[MasterEngine]:
    """`note` hears of a later change of engine."""
    is_auto, table, settings = options.mip_solver == "auto", MASTERS, options.mip_options
    if is_auto and settings:  # they are meant for an engine that takes some
        table = {name: row for name, row in table.items() if row.engine is not Builtin}
    if is_auto and options.workers > 1:
        table = {
            name: row for name, row in table.items() if Capability.OPEN_NODES in row.engine.can
        }

    def made(listing: Listing) -> MasterEngine:
        if listing.engine is not Builtin:
            engine: MasterEngine = listing.engine(settings)
            return engine
        if settings:
            raise InputError("mip_solver=builtin takes no mip_options")
        return (BuiltinOrScip if is_auto else Builtin)(Scip(), note)

    listing, reason = _first_usable("mip_solver", options.mip_solver, table)
    if is_auto and listing.may_be_limited:
        unlimited = {name: row for name, row in table.items() if not row.may_be_limited}
        second, why = _first_usable("mip_solver", "auto", unlimited)
        reason = "; ".join(filter(None, (reason, why)))
        return SelectedEngine(_WithinLicence(made(listing), made(second), note), reason)
    return SelectedEngine(made(listing), reason)


def preload(options: EngineOptions) -> None:
    """Import the libraries that a solve may use, for a caller that times the solve alone."""
    choose_conic(options)
    choose_master(options, print)
    for listing in MASTERS.values():
        if not listing.may_be_limited and not _obstacle(listing):
            for module in listing.preload:
                importlib.import_module(module, __package__)


@cache
def _obstacle(listing: Listing) -> str:
    """Why the engine cannot run here; empty if it can."""
    if listing.engine is Builtin:
        return obstacle()
    try:
        importlib.import_module(listing.library)
        if listing.check_licence is not None:
            listing.check_licence()
    except ImportError:
        return f"{listing.engine.name} is not installed"
    except EngineError as error:
        return str(error)
    return ""


def _first_usable(option: str, wanted: str, table: Mapping[str, Listing]) -> tuple[Listing, str]:
    reasons: list[str] = []
    for listing in table.values() if wanted == "auto" else [table[wanted]]:
        if not (reason := _obstacle(listing)):
            return listing, "; ".join(reasons)
        reasons.append(reason)
    raise EngineError(f"{option}={wanted} cannot run: {'; '.join(reasons)}")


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
        finally:
            self.name = self._engine.name  # the second may have chosen an engine of its own
