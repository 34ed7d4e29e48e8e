"""What the algorithms share: the master with its cuts, and the treatment of an integer point."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..continuous.solver import Outcome
from ..core.budget import LimitReached
from ..core.problem import Block, ConicProblem
from ..core.solution import Status
from ..cuts.outer_approximation import Approximation
from ..cuts.pool import Pool
from ..cuts.psd_soc import schur_cones
from ..engines.conic import ConicEngine, ConicStatus
from ..engines.far_sides import FarSides
from ..engines.master import (
    FEASIBILITY,
    NO_SUBTREES,
    Capability,
    MasterEngine,
    MasterResult,
    MasterStatus,
    Request,
    Ruling,
    Tree,
)
from ..errors import NumericalTrouble
from ..numerics.arrays import Vector
from ..numerics.rows import NO_ROWS, Rows
from ..options import Options
from .audited import audit_frontier, audit_master, audit_no_good, audited
from .frontier import Deal, Frontier
from .incumbents import Record
from .pseudocosts import Pseudocosts
from .region import Part
from .subproblems import Choice, Subproblems

_MOST_STALLS = 6
_MOST_VISITS = 60  # to one assignment, before cuts give way to exclusion


@dataclass
class Search:
    """One thread's view of a solve. Copies share everything but their subproblems."""

    problem: ConicProblem
    options: Options
    record: Record
    approximation: Approximation
    master: MasterEngine
    conic: ConicEngine
    pseudocosts: Pseudocosts = field(default_factory=Pseudocosts)
    frontier: Frontier = field(default_factory=Frontier)
    pool: Pool = field(default_factory=Pool)
    master_cones: list[Block] = field(default_factory=list)
    relaxation: Outcome = Outcome(ConicStatus.FAILED)  # of the whole problem
    scale: float = 1.0  # of the optimum, until there is an incumbent
    deal: Deal | None = None  # until a tree that runs long has dealt its nodes to the workers

    @cached_property
    def subproblems(self) -> Subproblems:
        return Subproblems(self.problem, self.conic, self.record)

    @cached_property
    def far_sides(self) -> FarSides:
        """The master lacks these, until its points or rays show that they matter."""
        return FarSides(self.approximation.master(NO_ROWS))

    @property
    def gap(self) -> float:
        """The gap that is allowed at the incumbent, or else the likely one."""
        return self.record.gap or max(self.options.rel_gap * self.scale, 1e-9)

    def is_done(self, part: Part) -> bool:
        best = self.record.best
        return part.bound >= (math.inf if best is None else best.value - self.record.gap)

    def master_problem(self, part: Part) -> ConicProblem:
        p = self.approximation.master(Rows.stack([self.pool.rows(), part.exclusions]))
        p = replace(p, lb=np.maximum(p.lb, part.lb), ub=np.minimum(p.ub, part.ub))
        return self.far_sides.left_out_of(p).with_blocks(self.master_cones)

    def solve_master(
        self,
        part: Part,
        tree: Tree | None = None,
        rel_gap: float = 0.0,
        is_valid: Callable[[], bool] = lambda: True,
    ) -> MasterResult:
        """Solve, raising the part's bound, for as long as `is_valid`. Raises at a limit."""
        record, options, subproblems, counted = self.record, self.options, self.subproblems, 0

        def report(bound: float, nodes: int) -> bool:
            nonlocal counted
            if nodes > counted:
                with record.lock:
                    record.counts["nodes"] += nodes - counted
                counted = nodes
            if bound > part.bound and is_valid():
                part.bound = bound
                audit_frontier("master's bound", self)
                record.raise_bound(self.frontier.bound)
            record.report()
            if not is_valid():
                return True
            return bool(
                record.budget.reason_to_stop or record.is_closed or self.frontier.is_stopped
            )

        self.check_limits()
        problem, best = self.master_problem(part), record.best
        audit_master(self, part, problem)
        if (problem.lb > problem.ub).any():
            part.bound = math.inf
            return MasterResult(MasterStatus.FINISHED, math.inf, 0, [])
        start = None if best is None else self.approximation.lifting.extend(best.x)
        if start is not None and ((start < part.lb) | (start > part.ub)).any():
            start = None
        limit = options.node_limit
        request = Request(
            record.budget,
            report,
            record.cutoff,
            abs_gap=0.0 if tree else 0.05 * self.gap,
            rel_gap=rel_gap,
            node_limit=None if limit is None else limit - record.counts["nodes"],
            start=start,
            threads=options.threads if Capability.THREADS in self.master.can else 1,
            seed=options.seed + record.counts["failed_masters"],
            tree=audited(tree, self),
            subtrees=part.subtrees if tree else NO_SUBTREES,
            found=None
            if self.problem.blocks
            else lambda x: subproblems.offer(subproblems.choose(x, part)),
        )
        record.counts["masters"] += 1
        with record.timing("master"):
            result = self.master.solve(problem, request)
        report(result.bound, result.nodes)
        if result.status is MasterStatus.FINISHED and result.bound == -math.inf:
            return result._replace(status=MasterStatus.UNBOUNDED)  # an "optimum" at infinity
        return result

    def check_limits(self) -> None:
        self.record.budget.check()
        limit = self.options.node_limit
        if limit is not None and self.record.counts["nodes"] >= limit:
            raise LimitReached(Status.NODE_LIMIT)

    def explain_stop(self, part: Part) -> None:
        """Raise the reason why a master stopped short, unless its part is no longer needed."""
        if not (self.is_done(part) or self.record.is_closed or self.frontier.is_stopped):
            self.check_limits()
            raise NumericalTrouble(f"{self.master.name} stopped at a limit of its own")

    def certificate(self, outcome: Outcome, x: Vector | None = None) -> Rows:
        if "certificate" not in self.options.cuts:
            return NO_ROWS
        return self.approximation.certificate(outcome, self.gap, x)

    def add_master_cones(self, outcome: Outcome | None) -> None:
        """Second-order cuts for the semidefinite cones: from a certificate, or the first ones."""
        if self.options.soc_cuts:
            self.master_cones += schur_cones(self.approximation.lifted, outcome)

    def cuts_at(self, x: Vector, choice: Choice) -> Ruling:
        """Cuts that remove the integer point `x`; none only once the whole ladder is tried."""
        subproblems, kinds, known = self.subproblems, self.options.cuts, choice.known
        self._count_visit(choice)
        far = self.far_sides
        if len(far.rows) and known.visits <= _MOST_VISITS and (beyond := far.violated_by(x)).any():
            return Ruling(far.put_back(beyond))
        if not self.problem.blocks:
            if not subproblems.offer(choice):
                subproblems.insist(choice)
            return Ruling()
        if known.stalls > _MOST_STALLS:
            subproblems.insist(choice)
        # Cuts that gain nothing grow ever more parallel, until they mislead the master's engine.
        may_cut = known.visits <= _MOST_VISITS and not (
            known.stalls > _MOST_STALLS and known.settled
        )
        if may_cut:
            ruling = Ruling()
            if "certificate" in kinds and (known.visits == 1 or "separation" not in kinds):
                ruling = sorted_out(self.certificate(subproblems.solve(choice), x), x)
            if not len(ruling.cuts) and "separation" in kinds:
                ruling = ruling._replace(cuts=self.approximation.separate(x))
            if len(ruling.cuts):
                return ruling
        outcome = subproblems.insist(choice)
        if not known.settled:
            subproblems.offer(choice)
        return sorted_out(self.certificate(outcome, x), x) if may_cut else Ruling()

    def _count_visit(self, choice: Choice) -> None:
        known, value = choice.known, float(self.problem.c @ choice.x)
        to_go = min(self.record.cutoff - value, 1 + abs(value))
        known.visits += 1
        known.stalls = known.stalls + 1 if abs(value - known.value) < 1e-3 * to_go else 0
        known.value = value

    def exclude(self, part: Part, choice: Choice, bound: float) -> Rows | list[Part]:
        """Remove an assignment from `part` by a row, keeping its bound; or else split the part."""
        self.subproblems.insist(choice)
        if children := part.split(self.problem, choice.x):
            return children
        self.record.counts["exclusions"] += 1
        self.frontier.set_aside(max(bound, part.bound, choice.known.bound))
        row = part.no_good(self.problem, choice.x)
        audit_no_good(self, part, choice.x, row)
        if not len(row.columns):  # the part held this assignment alone
            part.bound = math.inf
            return []
        part.exclusions = Rows.stack([part.exclusions, row])
        audit_frontier("exclusion of an assignment", self)
        return row


def sorted_out(rows: Rows, x: Vector) -> Ruling:
    violated = rows.violation(x) > 2 * FEASIBILITY + 1e-12 * np.abs(rows.lo)
    return Ruling(rows.keep(violated), rows.keep(~violated))
