"""What the algorithms share: the master with its cuts, and the treatment of an integer point."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..continuous.solver import ContinuousResult
from ..core.problem import Block, ConicProblem
from ..cuts.outer_approximation import OuterApproximation
from ..cuts.pool import Pool
from ..cuts.psd_soc import schur_cones
from ..engines.conic import ConicStatus, TimedEngine
from ..engines.far_sides import FarSides
from ..engines.master import (
    FEASIBILITY,
    NO_SUBTREES,
    CallbackResult,
    Capability,
    MasterEngine,
    MasterRequest,
    MasterResult,
    MasterStatus,
    Tree,
)
from ..errors import NumericalTrouble
from ..numerics.arrays import Vector
from ..numerics.rows import NO_ROWS, Rows
from .audited import audit_frontier, audit_master, audit_no_good, audited
from .frontier import Frontier, RampUp
from .pseudocosts import Pseudocosts
from .region import Region
from .solve_state import SolveState
from .subproblems import FixedIntegers, Subproblems

_MOST_STALLS = 6
_MOST_VISITS = 60  # to one assignment, before cuts give way to exclusion


@dataclass
class Search(SolveState):
    """One thread's view of a solve. Copies share everything but their subproblems."""

    problem: ConicProblem
    approximation: OuterApproximation
    master: MasterEngine
    conic: TimedEngine
    pseudocosts: Pseudocosts = field(default_factory=Pseudocosts)
    frontier: Frontier = field(default_factory=Frontier)
    pool: Pool = field(default_factory=Pool)
    master_cones: list[Block] = field(default_factory=list)
    relaxation: ContinuousResult = ContinuousResult(ConicStatus.FAILED)  # of the whole problem
    scale: float = 1.0  # of the optimum, until there is an incumbent
    ramp_up: RampUp | None = None  # until a tree that runs long has given the workers its nodes

    @cached_property
    def subproblems(self) -> Subproblems:
        return Subproblems(self.problem, self.conic, self)

    @cached_property
    def far_sides(self) -> FarSides:
        """The master lacks these, until its points or rays show that they matter."""
        return FarSides(self.approximation.master(NO_ROWS))

    @property
    def gap(self) -> float:
        """The gap that is allowed at the incumbent, or else the likely one."""
        return self.incumbents.gap or max(self.options.rel_gap * self.scale, 1e-9)

    def is_done(self, region: Region) -> bool:
        best = self.incumbents.best
        return region.bound >= (math.inf if best is None else best.value - self.incumbents.gap)

    def master_problem(self, region: Region) -> ConicProblem:
        p = self.approximation.master(Rows.stack([self.pool.rows(), region.exclusions]))
        p = replace(p, lb=np.maximum(p.lb, region.lb), ub=np.minimum(p.ub, region.ub))
        return self.far_sides.left_out_of(p).with_blocks(self.master_cones)

    def solve_master(
        self,
        region: Region,
        tree: Tree | None = None,
        rel_gap: float = 0.0,
        is_valid: Callable[[], bool] = lambda: True,
    ) -> MasterResult:
        """Solve, raising the region's bound, for as long as `is_valid`. Raises at a limit."""
        incumbents, options, subproblems, counted = (
            self.incumbents,
            self.options,
            self.subproblems,
            0,
        )

        def report(bound: float, nodes: int) -> bool:
            nonlocal counted
            if nodes > counted:
                with incumbents.lock:
                    self.counts.nodes += nodes - counted
                counted = nodes
            if bound > region.bound and is_valid():
                region.bound = bound
                audit_frontier("master's bound", self)
                incumbents.raise_bound(self.frontier.bound)
            self.progress.report()
            if not is_valid():
                return True
            return bool(
                self.budget.reason_to_stop or incumbents.is_closed or self.frontier.is_stopped
            )

        self.check_limits()
        problem, best = self.master_problem(region), incumbents.best
        audit_master(self, region, problem)
        if (problem.lb > problem.ub).any():
            region.bound = math.inf
            return MasterResult(MasterStatus.FINISHED, math.inf, 0, [])
        start = None if best is None else self.approximation.formulation.extend(best.x)
        if start is not None and ((start < region.lb) | (start > region.ub)).any():
            start = None
        limit = options.node_limit
        request = MasterRequest(
            self.budget,
            report,
            incumbents.cutoff,
            abs_gap=0.0 if tree else 0.05 * self.gap,
            rel_gap=rel_gap,
            node_limit=None if limit is None else limit - self.counts.nodes,
            start=start,
            threads=options.threads if Capability.THREADS in self.master.can else 1,
            seed=options.seed + self.counts.failed_masters,
            tree=audited(tree, self),
            subtrees=region.subtrees if tree else NO_SUBTREES,
            found=None
            if self.problem.blocks
            else lambda x: subproblems.offer(subproblems.choose(x, region)),
        )
        self.counts.masters += 1
        result = self.run_master(problem, request)
        report(result.bound, result.nodes)
        if result.status is MasterStatus.FINISHED and result.bound == -math.inf:
            return result._replace(status=MasterStatus.UNBOUNDED)  # an "optimum" at infinity
        return result

    def run_master(self, problem: ConicProblem, request: MasterRequest) -> MasterResult:
        """The engine's solve, timed without the conic solves that its callbacks make."""
        with self.statistics.mip.running(less=self.conic.seconds_in_this_thread):
            return self.master.solve(problem, request)

    def explain_stop(self, region: Region) -> None:
        """Raise the reason why a master stopped short, unless its region is no longer needed."""
        if not (self.is_done(region) or self.incumbents.is_closed or self.frontier.is_stopped):
            self.check_limits()
            raise NumericalTrouble(f"{self.master.name} stopped at a limit of its own")

    def certificate(self, outcome: ContinuousResult, x: Vector | None = None) -> Rows:
        if "certificate" not in self.options.cuts:
            return NO_ROWS
        return self.approximation.certificate(outcome, self.gap, x)

    def add_master_cones(self, outcome: ContinuousResult | None) -> None:
        """Second-order cuts for the semidefinite cones: from a certificate, or the first ones."""
        if self.options.soc_cuts:
            self.master_cones += schur_cones(self.approximation.extended, outcome)

    def cuts_at(self, x: Vector, fixed: FixedIntegers) -> CallbackResult:
        """Cuts that remove the integer point `x`; none only once every fallback is tried."""
        subproblems, kinds, known = self.subproblems, self.options.cuts, fixed.known
        self._count_visit(fixed)
        far = self.far_sides
        if len(far.rows) and known.visits <= _MOST_VISITS and (beyond := far.violated_by(x)).any():
            return CallbackResult(far.put_back(beyond))
        if not self.problem.blocks:
            if not subproblems.offer(fixed):
                subproblems.solve_thoroughly(fixed)
            return CallbackResult()
        if known.stalls > _MOST_STALLS:
            subproblems.solve_thoroughly(fixed)
        # Cuts that gain nothing grow ever more parallel, until they mislead the master's engine.
        may_cut = known.visits <= _MOST_VISITS and not (
            known.stalls > _MOST_STALLS and known.settled
        )
        if may_cut:
            result = CallbackResult()
            if "certificate" in kinds and (known.visits == 1 or "separation" not in kinds):
                result = sorted_out(self.certificate(subproblems.solve(fixed), x), x)
            if not len(result.cuts) and "separation" in kinds:
                result = result._replace(cuts=self.approximation.separate(x))
            if len(result.cuts):
                return result
        outcome = subproblems.solve_thoroughly(fixed)
        if not known.settled:
            subproblems.offer(fixed)
        return sorted_out(self.certificate(outcome, x), x) if may_cut else CallbackResult()

    def _count_visit(self, fixed: FixedIntegers) -> None:
        known, value = fixed.known, float(self.problem.c @ fixed.x)
        to_go = min(self.incumbents.cutoff - value, 1 + abs(value))
        known.visits += 1
        known.stalls = known.stalls + 1 if abs(value - known.value) < 1e-3 * to_go else 0
        known.value = value

    def exclude(self, region: Region, fixed: FixedIntegers, bound: float) -> Rows | list[Region]:
        """Remove an assignment from `region` by a row, keeping its bound; or else split it."""
        self.subproblems.solve_thoroughly(fixed)
        if children := region.split(self.problem, fixed.x):
            return children
        self.counts.exclusions += 1
        self.frontier.set_aside(max(bound, region.bound, fixed.known.bound))
        row = region.no_good(self.problem, fixed.x)
        audit_no_good(self, region, fixed.x, row)
        if not len(row.columns):  # the region held this assignment alone
            region.bound = math.inf
            return []
        region.exclusions = Rows.stack([region.exclusions, row])
        audit_frontier("exclusion of an assignment", self)
        return row


def sorted_out(rows: Rows, x: Vector) -> CallbackResult:
    violated = rows.violation(x) > 2 * FEASIBILITY + 1e-12 * np.abs(rows.lo)
    return CallbackResult(rows.keep(violated), rows.keep(~violated))
