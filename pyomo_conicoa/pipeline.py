"""One way through: scale, presolve, search, undo, verify."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from .algorithms.loop import explore_in_threads
from .algorithms.registry import ALGORITHMS, choose_algorithm, suited_algorithm
from .algorithms.root import prepare
from .algorithms.second_opinion import UNSETTLED, Ending, RunSettings, run_until_sure
from .core import audit
from .core.budget import Budget, LimitReached
from .core.feasibility import check_point
from .core.problem import ConicProblem
from .core.solution import Listener, Point, Solution, Status, Verdict
from .engines.conic import TimedEngine
from .engines.master import Capability, MasterEngine
from .engines.registry import choose_conic, choose_master
from .errors import Drifting, NumericalTrouble, ProvedInfeasible, ProvedUnbounded
from .numerics.arrays import Vector
from .options import Options
from .parallel import distribute, require_ray
from .presolve import presolve, without_big_m_in_cones
from .presolve.scaling import normalised
from .presolve.sos import sets_as_binaries
from .search.incumbents import Incumbents
from .search.polish import polish


def solve(
    problem: ConicProblem,
    options: Options,
    *,
    budget: Budget | None = None,
    verify: Callable[[Vector], Verdict] | None = None,
    listener: Listener | None = None,
    start: Vector | None = None,
    on_incumbent: Callable[[Point], bool | None] | None = None,
) -> Solution:
    """Solve `problem`. Limits and Ctrl-C end in a status, not an exception.

    `budget` is the caller's clock, if it started before detection. `verify` judges a point on the
    user's own model; the default judges it on `problem`. `start` has NaN for unknown values.
    `on_incumbent` hears each better checked point, and stops the solve by returning True.
    """
    budget, listener = budget or Budget(options.time_limit), listener or Listener()
    incumbents = Incumbents(
        problem, options, budget, verify or partial(check_point, problem), listener, on_incumbent
    )
    if options.workers > 1:
        require_ray()
    conic, why_conic = choose_conic(options)
    master, why_master = choose_master(options, partial(listener.note, "Engines"))
    algorithm = choose_algorithm(options, master)
    reasons = "; ".join(filter(None, (why_master, why_conic)))
    engines = f"{master.name} ({algorithm.replace('_', ' ')}), {conic.name} (subproblems)"
    listener.note("Engines", f"{engines}; {reasons}" if reasons else engines)

    timed = TimedEngine(conic)
    with _stopping_on_ctrl_c(budget), np.errstate(all="ignore"):  # infinite bounds are data here
        ending = run_until_sure(
            incumbents, start, partial(_run, incumbents, master, timed, algorithm)
        )
    solution = _solution(incumbents, ending)
    solution.statistics |= {
        "conic_seconds": timed.seconds,
        "mip_seconds": max(
            0.0, incumbents.seconds["master"] - timed.seconds + incumbents.seconds["conic"]
        ),
        "mip_solver": master.name,
        "conic_solver": conic.name,
        "algorithm": incumbents.facts.get("algorithm", algorithm),
    }
    return solution


def _run(
    incumbents: Incumbents,
    master: MasterEngine,
    conic: TimedEngine,
    algorithm: str,
    settings: RunSettings,
) -> Ending:
    try:
        _search(incumbents, master, conic, algorithm, settings)
        if incumbents.is_closed:
            polish(incumbents, conic)
    except ProvedInfeasible:
        incumbents.raise_bound(math.inf)
    except ProvedUnbounded:
        return Ending(Status.UNBOUNDED, "a feasible point and an improving ray were checked")
    except NumericalTrouble as trouble:
        return Ending(Status.NUMERICAL_TROUBLE, str(trouble), isinstance(trouble, Drifting))
    except LimitReached as limit:
        if not incumbents.is_closed:
            return Ending(limit.status)
    if incumbents.is_closed:
        return Ending(Status.INFEASIBLE if incumbents.best is None else Status.OPTIMAL)
    if limit_status := incumbents.budget.reason_to_stop:
        return Ending(limit_status)
    return Ending(Status.NUMERICAL_TROUBLE, UNSETTLED)


def _search(
    incumbents: Incumbents,
    master: MasterEngine,
    conic: TimedEngine,
    algorithm: str,
    settings: RunSettings,
) -> None:
    options, budget = incumbents.options, incumbents.budget
    budget.check()
    with incumbents.timing("presolve"):
        enabled = options.presolve and settings.presolve
        given = without_big_m_in_cones(incumbents.given) if enabled else incumbents.given
        scaled = normalised(given)
        if settings.focus is not None:
            scaled = scaled.balanced_at(*settings.focus)
        audit.reduction("shift and scaling", given, scaled.problem, scaled.columns_of)
        incumbents.start = None if settings.start is None else scaled.columns_of(settings.start)
        reduction = scaled.reduction.then(
            presolve(scaled.problem, budget, enabled, strengthen=settings.strengthen)
        )
        if reduction.problem.sos and Capability.SOS not in master.can:
            reduction = reduction.through(sets_as_binaries, master.name)
    with incumbents.timing("root"):
        rescale = settings.focus is None and settings.strengthen
        prepared = prepare(reduction, scaled.factor, incumbents, master, conic, rescale)
    incumbents.seconds["conic"] = conic.seconds
    if prepared is None:
        return
    search, root = prepared
    algorithm = incumbents.facts["algorithm"] = suited_algorithm(algorithm, search)
    if options.workers > 1 and search.problem.is_discrete and root.bound > -math.inf:
        distribute(search, root, algorithm, partial(_find_point, incumbents))
        return
    search.frontier.put(root)
    explore_in_threads(search, ALGORITHMS[algorithm], partial(_find_point, incumbents))


def _find_point(
    incumbents: Incumbents, problem: ConicProblem, node_limit: int | None
) -> Vector | None:
    options = replace(incumbents.options, node_limit=node_limit, workers=1, disjunctive_cuts="off")
    found = solve(problem, options, budget=incumbents.budget)
    incumbents.budget.check()
    if found.x is None and found.status is not Status.INFEASIBLE:
        if found.status is Status.NODE_LIMIT and node_limit == incumbents.options.node_limit:
            raise LimitReached(found.status)
        raise NumericalTrouble("the relaxation is unbounded, but no point and ray could prove it")
    return found.x


def _solution(incumbents: Incumbents, ending: Ending) -> Solution:
    solution, points = Solution(ending.status, ending.message), incumbents.points
    if solution.status is not Status.UNBOUNDED:
        solution.bound = incumbents.user_bound()
        if points:
            best = points[0]
            solution.x, solution.objective = best.given, best.verdict.objective
            solution.violation = best.verdict.violation
            solution.pool = [Point(point.verdict.objective, point.given) for point in points]
        incumbents.report(moved=True)
    solution.history, solution.seconds = incumbents.history, incumbents.budget.elapsed
    solution.statistics = {
        **dict.fromkeys(("nodes", "subproblems", "cuts", "masters"), 0),
        **incumbents.counts,
        **{
            f"{phase}_seconds": incumbents.seconds[phase] for phase in ("presolve", "root", "check")
        },
        "relaxation_bound": None,
        "disjunctive_bound": None,
        **incumbents.facts,
    }
    return solution


@contextmanager
def _stopping_on_ctrl_c(budget: Budget) -> Iterator[None]:
    """Turn Ctrl-C into a stop request, which every engine polls. A second one is not caught."""
    usual = signal.default_int_handler
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not usual
    ):
        yield
        return

    def stop(*_: object) -> None:
        budget.interrupt()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
