"""Outer approximation in one tree that the master drives (Coey 5.3.3)."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..engines.master import Demand, MasterStatus, Node, Ruling, Subtrees
from ..heuristics.diving import dive
from ..numerics.arrays import Vector
from ..numerics.rows import Rows
from ..search.region import Part
from ..search.state import Search
from ..search.strong_branching import split_by_strong_branching
from .disjunctive_schedule import add_split_cuts, trial_for_slow_tree
from .master_recovery import Recovery
from .separation_schedule import Pacing

# A fractional point is cut where it is outside by more than a share of the node's relative gap.
_DEPTH_PER_GAP = 0.02
_FINEST_DEPTH, _COARSEST_DEPTH = 1e-7, 1e-3
_WAITING_SUGGESTIONS = 4
_DIVE_PATIENCE = 50_000  # nodes without an incumbent, times the problem's stored numbers
_FIRST_LOOK, _LOOK_GROWTH = 1200, 1.5  # nodes and cuts, at which split cuts are considered
_ROUNDING_GROWTH = 3
_MISSES_PER_SKIP = 2
_SECONDS_BETWEEN_SHARING = 0.5  # a new tree costs a good part of this


class SingleTree:
    """The cones as the master's callbacks meet them: see `engines.master.Tree`."""

    def __init__(self, search: Search, part: Part) -> None:
        self.search, self.part, self.record = search, part, search.record
        self.falls, self.rises = search.approximation.locks()
        far = search.far_sides.rows  # they come as lazy cuts, like the cones
        self.falls[far.columns[far.values > 0]] = self.rises[far.columns[far.values < 0]] = True
        self.children: list[Part] | None = None  # set once the tree must be split
        self._given = self.record.best
        self._suggestions: deque[Vector] = deque(maxlen=_WAITING_SUGGESTIONS)
        self._pacing, self._may_separate = Pacing(), False
        self._misses = self._to_skip = 0  # repairs that fail make the next ones rarer
        self._mark = search.pool.mark  # the master lacks the pool's later rows
        self._rounding_node = 2  # the next node whose own point is rounded and repaired
        self._may_dive = True
        self._dive_node = 1 + _DIVE_PATIENCE // (1 + search.subproblems.solver.entries.M.nnz)
        self._next_look: float = _FIRST_LOOK
        self._began = self.record.budget.elapsed
        self._sharing_time = self._began + _SECONDS_BETWEEN_SHARING

    @property
    def cutoff(self) -> float:
        return self.record.cutoff

    def enforce(self, x: Vector, node: Node) -> Ruling:
        search, before = self.search, self.cutoff
        if node.value >= before:
            return Ruling(search.approximation.separate(x), prune=True)
        ruling = search.cuts_at(x, search.subproblems.choose(x, self.part))
        if self.cutoff < before:
            search.pool.add(Rows.stack([ruling.cuts, ruling.spare]))
        self.record.counts["cuts"] += len(ruling.cuts)
        return ruling._replace(prune=node.value >= self.cutoff)

    def exclude(self, x: Vector, bound: float) -> Rows | None:
        search = self.search
        removal = search.exclude(self.part, search.subproblems.choose(x, self.part), bound)
        if isinstance(removal, list):
            self.children = removal
            return None
        return removal

    def close(self, x: Vector, bound: float) -> bool:
        search = self.search
        if any(self.part.is_undecided(sos) for sos in search.problem.sos):
            self.children = self.part.split(search.problem, x)
            return False
        choice = search.subproblems.choose(x, self.part)
        search.subproblems.insist(choice)
        self.record.counts["exclusions"] += 1
        search.frontier.set_aside(max(bound, self.part.bound, choice.known.bound))
        return True

    def wants_cuts(self, node: Node) -> bool:
        if self._may_dive and self.cutoff == math.inf and node.number >= self._dive_node:
            self._may_dive, p = False, self.search.problem
            dive(self.search, self.part, self.part.lb[: p.n], self.part.ub[: p.n])
        if self._tries_split_cuts():
            self.children = [replace(self.part)]  # start again, with the cuts in the master
        separates = "separation" in self.search.options.cuts
        self._may_separate = separates and self._pacing.allows(node, self.cutoff)
        return self._may_separate or bool(self._suggestions)

    def _tries_split_cuts(self) -> bool:
        """Whether a look at the tree's progress, at ever longer intervals, has led to new cuts."""
        counts = self.record.counts
        if (effort := counts["nodes"] + counts["cuts"]) < self._next_look:
            return False
        self._next_look = _LOOK_GROWTH * effort
        trial = trial_for_slow_tree(self.search, self.part)
        return trial is not None and add_split_cuts(self.search, self.part, trial)

    def separate(self, x: Vector, node: Node) -> Ruling:
        if node.number >= self._rounding_node:
            self._rounding_node *= _ROUNDING_GROWTH
            self._suggestions.append(x)
        self._repair()
        spare, self._mark = self.search.pool.since(self._mark)
        if not self._may_separate:
            return Ruling(spare=spare)
        gap = (self.cutoff - node.value) / max(abs(node.value), 1.0)
        depth = min(max(_DEPTH_PER_GAP * gap, _FINEST_DEPTH), _COARSEST_DEPTH)
        cuts = self.search.approximation.separate(x, depth)
        self._pacing.note(node, len(cuts) > 0)
        self.record.counts["cuts"] += len(cuts)
        return Ruling(cuts, spare)

    def suggest(self, x: Vector) -> None:
        self._to_skip -= 1
        if self._to_skip < 0 and np.abs(x).max(initial=0.0) < 1e15:
            self._suggestions.append(x)

    def _repair(self) -> None:
        """Solve the subproblems of the heuristic points, which the master had to reject."""
        search = self.search
        while self._suggestions:
            x = self._suggestions.pop()
            choice, before = search.subproblems.choose(x, self.part), self.cutoff
            if choice.known.bound == -math.inf and search.approximation.lifted.c @ x < before:
                outcome = search.subproblems.solve(choice)
                self._misses = 0 if self.cutoff < before else self._misses + 1
                self._to_skip = self._misses // _MISSES_PER_SKIP
                if self.cutoff < before:
                    search.pool.add(search.certificate(outcome))

    def better_point(self) -> Vector | None:
        best = self.record.best
        if best is None or best is self._given:
            return None
        self._given = best
        return self.search.approximation.lifting.extend(best.x)

    def wants_nodes(self, open_nodes: int) -> Demand:
        now, deal = self.record.budget.elapsed, self.search.deal
        if deal is not None:
            # Workers look for no split cuts, so wait a little longer for the first look.
            looked = self._next_look > _FIRST_LOOK
            due = deal.is_due((now - self._began) / (1 if looked else 2), open_nodes)
            return Demand.ALL if due else Demand.NONE
        hungry = self.search.frontier.is_hungry and now > self._sharing_time
        return Demand.HALF if hungry else Demand.NONE

    def take_nodes(self, subtrees: Subtrees) -> None:
        search, part = self.search, self.part
        if search.deal is not None:
            hands, search.deal = search.deal.hands, None
            search.frontier.set_aside(self.cutoff)  # all that is known of the pruned nodes
            self.children = part.dealt(subtrees, hands) or split_by_strong_branching(
                search, part, hands + 1
            )
        elif subtrees.nodes:
            self.record.counts["shared_nodes"] += len(subtrees.nodes)
            search.frontier.put(part.narrowed_to(subtrees))
            self._sharing_time = self.record.budget.elapsed + _SECONDS_BETWEEN_SHARING


def single_tree(
    search: Search,
    part: Part,
    recovery: Recovery,
    make_tree: Callable[[Search, Part], SingleTree] = SingleTree,
) -> list[Part]:
    """Raise the part's bound until it is done; return the parts to go on with, if it is split."""
    while not search.is_done(part):
        tree = make_tree(search, part)
        # Once the tree is to be split, the engine has dropped a node and its bound is void.
        result = search.solve_master(part, tree, is_valid=lambda tree=tree: tree.children is None)  # type: ignore[misc]
        if tree.children is not None:
            return tree.children
        if result.status not in (MasterStatus.UNBOUNDED, MasterStatus.FAILED):
            if result.status is MasterStatus.STOPPED:
                search.explain_stop(part)
            break
        if (children := recovery.after(result, part)) is not None:
            return children
    return []
