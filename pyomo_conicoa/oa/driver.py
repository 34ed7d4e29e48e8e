"""Sets up the search on a reduced problem, and works through its parts."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ..core.problem import ConicProblem
from ..engines.conic import ConicEngine, ConicStatus
from ..engines.master import Capability, MasterEngine
from ..errors import EngineError
from ..options import Options
from ..presolve.reduction import Reduction
from ..presolve.scaling import objective_factor
from .approximation import Approximation
from .audited import audit_frontier
from .conic_tree import conic_tree, suits_conic_tree
from .continuous import Outcome
from .hybrid import hybrid
from .iterative import iterative
from .parts import Part
from .record import Record
from .recovery import FindPoint, Recovery
from .root import relax
from .search import Search
from .single_tree import single_tree
from .splits import split_at_root
from .start import use_start
from .subproblems import Subproblems

Algorithm = Callable[[Search, Part, Recovery], list[Part]]
ALGORITHMS: dict[str, Algorithm] = {
    "single_tree": single_tree,
    "iterative": iterative,
    "hybrid": hybrid,
    "conic_tree": conic_tree,
}
_MOST_THREADS = 8  # each node holds Python's lock for a while, so more would only queue


def choose_algorithm(options: Options, master: MasterEngine) -> str:
    lazy = Capability.LAZY_CUTS in master.can
    if options.soc_cuts and Capability.SECOND_ORDER not in master.can:
        raise EngineError(f"soc_cuts needs a master that takes cones, and {master.name} does not")
    if options.algorithm == "auto":
        return "single_tree" if lazy else "iterative"
    if options.algorithm != "iterative" and not lazy:
        raise EngineError(
            f"algorithm={options.algorithm} needs lazy cuts, which {master.name} does not take; "
            "use algorithm=iterative or another mip_solver"
        )
    return options.algorithm


def suited_algorithm(chosen: str, search: Search) -> str:
    """Revise the choice for what presolve and the relaxation have left."""
    p, note = search.problem, search.record.listener.note
    if not p.blocks:
        note("Search", f"the problem is linear, and goes straight to {search.master.name}")
        return "iterative"
    if not p.is_discrete:
        note("Search", f"{search.conic.name} could not settle the problem; cutting planes follow")
        return "iterative"
    if search.options.algorithm == "auto" and chosen == "single_tree" and suits_conic_tree(p):
        note("Search", "few integers among many cones: branching on the conic relaxation itself")
        return "conic_tree"
    return chosen


def prepare(
    reduction: Reduction,
    factor: float,
    record: Record,
    master: MasterEngine,
    conic: ConicEngine,
    rescale: bool = True,
) -> tuple[Search, Part] | None:
    """Do all that comes before the first master. None if that has finished the solve.

    `factor` brings the objective near to 1. With `rescale`, the relaxation may find better units.
    """
    options, p = record.options, reduction.problem
    if p.blocks or not p.n:
        reduction, factor, relaxation = relax(reduction, factor, conic, record.budget, rescale)
    else:
        factor *= objective_factor(factor * p.c, 100.0) if rescale else 1.0
        relaxation = Outcome(ConicStatus.FAILED)
    record.adopt(reduction, factor)
    p = replace(reduction.problem, c=factor * reduction.problem.c, c0=0.0)
    record.raise_bound(relaxation.bound)
    record.has_floor = relaxation.bound > -math.inf or not p.blocks
    if not p.is_discrete and relaxation.x is not None:
        _solve_continuous(p, relaxation, record, conic)
    if record.is_closed:
        return None

    approximation = Approximation(p, options)
    search = Search(p, options, record, approximation, master, conic)
    search.scale = abs(relaxation.bound) if math.isfinite(relaxation.bound) else 1.0
    if "initial" in options.cuts:
        search.pool.add(approximation.initial())
    search.pool.add(search.certificate(relaxation))
    search.add_master_cones(None)
    search.add_master_cones(relaxation)
    root = Part(approximation.lifted.lb, approximation.lifted.ub, record.bound)
    use_start(search, root)
    if not record.has_floor and relaxation.x is not None:
        search.subproblems.solve(search.subproblems.choose(relaxation.x, root))  # it may run away
    search.relaxation = relaxation
    split_at_root(search, root)
    return None if record.is_closed else (search, root)


def _solve_continuous(
    p: ConicProblem, relaxation: Outcome, record: Record, conic: ConicEngine
) -> None:
    assert relaxation.x is not None
    subproblems = Subproblems(p, conic, record)
    choice = subproblems.choose(relaxation.x, Part(p.lb, p.ub))
    subproblems.solve(choice, relaxation)
    record.raise_bound(choice.known.bound)


@np.errstate(all="ignore")  # each thread has its own setting
def explore(search: Search, algorithm: Algorithm, find_point: FindPoint) -> None:
    """Work on parts until none is left. A part that a limit cuts short keeps its place."""
    frontier, recovery = search.frontier, Recovery(search, find_point)
    try:
        while (part := frontier.take()) is not None:
            frontier.finish(part, algorithm(search, part, recovery))
            audit_frontier("finishing or splitting a part", search)
            search.record.raise_bound(frontier.bound)
            if search.record.is_closed:
                break
    finally:
        frontier.stop()


def explore_in_threads(search: Search, algorithm: Algorithm, find_point: FindPoint) -> None:
    """Only the conic tree gains from threads: its engine works without Python's lock.

    A master's callbacks queue for that lock, which makes a shared linear tree slower.
    """
    further = min(search.options.threads, _MOST_THREADS) - 1 if algorithm is conic_tree else 0
    with ThreadPoolExecutor(max(further, 1)) as threads:
        jobs = [
            threads.submit(explore, replace(search), algorithm, find_point) for _ in range(further)
        ]
        explore(search, algorithm, find_point)
    for job in jobs:
        job.result()
