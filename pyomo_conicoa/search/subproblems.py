"""The subproblem of each integer assignment, and the ladder for one that resists."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..continuous.solver import Continuous, Outcome
from ..core import audit
from ..core.feasibility import outside_window
from ..core.problem import ConicProblem
from ..engines.conic import ConicEngine, ConicStatus
from ..numerics.arrays import Vector
from ..presolve.facial import reduce_faces
from .incumbents import Checked, Record
from .region import Part

_REMEMBERED_CERTIFICATES = 256
_AIM = 0.1  # of the tolerances, and of the gap


@dataclass(eq=False, slots=True)
class Assignment:
    """What is known of one choice of the integers and of the supports of the SOS sets."""

    bound: float = -math.inf  # proved, over all its points
    settled: bool = False  # no solve could tell more
    exhausted: bool = False  # the whole ladder has been tried
    insisted: bool = False  # ... also from a master's point
    visits: int = 0
    value: float = -math.inf  # of the master's last point with this assignment
    stalls: int = 0  # visits in a row that did not move that value


class Choice(NamedTuple):
    """An assignment, its column bounds, and the point that led to it."""

    known: Assignment
    lb: Vector
    ub: Vector
    x: Vector


class Subproblems:
    """Solves each assignment once, and gives its checked solution to the record."""

    def __init__(self, problem: ConicProblem, engine: ConicEngine, record: Record) -> None:
        self.problem, self._record = problem, record
        self.solver = Continuous(problem, engine, record.budget)
        self._known: dict[bytes, Assignment] = {}
        self._certificates: OrderedDict[Assignment, Outcome] = OrderedDict()

    def choose(self, x: Vector, part: Part) -> Choice:
        """The assignment of `part` that `x` rounds to."""
        p = self.problem
        values = np.clip(np.rint(x[: p.n]), p.lb, p.ub) + 0.0
        lb, ub = np.where(p.integer, values, p.lb), np.where(p.integer, values, p.ub)
        values = values[p.integer]
        small = np.abs(values).max(initial=0.0) < 128
        key = [(values.astype(np.int8) if small else values).tobytes()]
        for sos in p.sos:
            weight, alive = np.zeros(p.n), sos.columns[part.alive(sos)]
            weight[alive] = np.abs(x[alive]) + 1e-12
            off = outside_window(sos, weight)
            lb[off], ub[off] = np.maximum(lb[off], 0.0), np.minimum(ub[off], 0.0)
            key.append(off.tobytes())
        return Choice(self._known.setdefault(b"".join(key), Assignment()), lb, ub, x[: p.n])

    def solve(self, choice: Choice, outcome: Outcome | None = None) -> Outcome:
        """One ordinary solve, unless given, and the ladder only if a better point is at stake."""
        known = choice.known
        if known not in self._certificates:
            self._record.counts["subproblems"] += 1
            outcome = outcome or self.solver.solve(choice.lb, choice.ub)
            self._learn(known, replace(outcome, x=None) if outcome.suspect else outcome)
            if outcome.x is not None and not (known.settled or known.exhausted):
                outcome = self._climb(choice, outcome.x if outcome.x.any() else choice.x, outcome)
            self._remember(known, outcome)
        return self._certificates[known]

    def insist(self, choice: Choice) -> Outcome:
        """Try everything, for an assignment whose master point no cut removes."""
        outcome, known = self.solve(choice), choice.known
        known.settled |= known.bound >= self._record.cutoff
        if not known.settled and not known.insisted:
            known.insisted = True
            outcome = self._climb(choice, choice.x, outcome)
            self._remember(known, outcome)
        return outcome

    def offer(self, choice: Choice) -> bool:
        """Take a master's own point, if it is as exact as a subproblem's would be."""
        point = np.clip(choice.x, choice.lb, choice.ub)
        if not self._record.wants(float(self.problem.c @ point)):
            return True
        checked = self._record.check(point)
        if checked is None or checked.verdict.excess > _AIM**2:
            return False
        self._admit(choice.known, checked)
        return True

    def _admit(self, known: Assignment, point: Checked) -> None:
        if point.value < known.bound - self._record.leeway(point):
            self._record.doubt = "the presolved problem rejected a point that passed the check"
        self._record.admit(point)

    def _remember(self, known: Assignment, outcome: Outcome) -> None:
        self._certificates[known] = outcome
        if len(self._certificates) > _REMEMBERED_CERTIFICATES:
            self._certificates.popitem(last=False)

    def _learn(self, known: Assignment, outcome: Outcome) -> Checked | None:
        """Note the bound and admit the point. A point that is only just feasible is returned."""
        record, x = self._record, outcome.x
        known.bound = max(known.bound, outcome.bound)
        known.settled = known.bound >= record.cutoff
        if x is None or not record.wants(float(self.problem.c @ x)):
            return None
        checked = record.check(x)
        if checked is None:
            return None
        gap = (checked.value - known.bound) / record.tolerance(checked)
        # A value below a proved bound is bought with the tolerances.
        if checked.verdict.excess > _AIM or gap < -_AIM:
            return checked
        record.admit(checked)
        known.settled = known.bound >= record.cutoff
        return None

    def _climb(self, choice: Choice, near: Vector, first: Outcome) -> Outcome:
        """Go up the ladder until the assignment is settled; return the best certificate."""
        known, best, doubtful = choice.known, first, []
        for outcome in self._ladder(choice, near, first):
            audit.bound("ladder", self.problem, outcome.bound, (choice.lb, choice.ub))
            if outcome.duals and (outcome.bound > best.bound or not best.duals):
                best = replace(outcome, linearised=first.linearised)
            if (checked := self._learn(known, outcome)) is not None:
                doubtful.append(checked)
            if known.settled:
                return best
        known.exhausted = True
        if doubtful:
            self._admit(known, min(doubtful, key=lambda point: point.verdict.excess))
        return best

    def _ladder(self, choice: Choice, near: Vector, first: Outcome) -> Iterator[Outcome]:
        """Rescale, reduce to faces, and solve the feasibility problem.

        A suspect problem is reduced first: if it is ill-posed, it has nearly feasible points far
        below its optimum. Duals on a face are not duals of the whole cone, so they give no cuts.
        """
        solver, engine, budget = self.solver, self.solver.engine, self.solver.budget
        self._record.counts["hard_subproblems"] += 1
        problem = replace(self.problem, lb=choice.lb, ub=choice.ub, sos=())
        if not first.suspect:
            yield solver.solve_rescaled(choice.lb, choice.ub, near)
        for thorough in (
            (False, True) if choice.known.insisted or not problem.integer.any() else (False,)
        ):
            reduced = reduce_faces(problem, budget, engine, thorough)
            if reduced is None:
                yield Outcome(ConicStatus.INFEASIBLE, math.inf)
                return
            if reduced is problem:
                if thorough:
                    return
                yield from _attempts(solver, problem, near, first if first.suspect else None)
                continue
            problem, solver = reduced, Continuous(reduced, engine, budget)
            outcome = solver.solve(problem.lb, problem.ub, near)
            near = near if outcome.x is None else outcome.x
            yield from (replace(o, duals=[]) for o in _attempts(solver, problem, near, outcome))


def _attempts(
    solver: Continuous, p: ConicProblem, near: Vector, plain: Outcome | None
) -> Iterator[Outcome]:
    if plain is not None:
        yield plain
        yield solver.solve_rescaled(p.lb, p.ub, near)
    yield solver.solve(p.lb, p.ub, near, careful=True)
    yield solver.solve_least_violation(p.lb, p.ub, near)
