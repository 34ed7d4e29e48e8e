"""The incumbent, the bound, and the gap between them."""

from __future__ import annotations

import math
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..arrays import Vector
from ..budget import Budget
from ..errors import NumericalTrouble
from ..options import Options
from ..presolve.reduction import Reduction
from ..problem import ConicProblem
from ..solution import Listener, Point, Progress, Verdict

_PRECISION = 1e-9  # of the objective's terms: no engine resolves a gap below this
_DRIFT = 1e7  # an unbounded column this large, with no bound on the objective, is running away
_SHARE_OF_GAP = 0.9  # that pruning may use up


class Checked(NamedTuple):
    """A point that is feasible on the user's model."""

    value: float  # in the search's units
    x: Vector  # in the search's columns
    given: Vector  # in the columns of the problem as given
    verdict: Verdict


class Record:
    """What a solve has established so far. Threads may share it.

    The search works on a reduced problem, and its values are ``c·x`` there. They map to the
    problem as given by ``value / factor + offset``.
    """

    def __init__(
        self,
        given: ConicProblem,
        options: Options,
        budget: Budget,
        verify: Callable[[Vector], Verdict],
        listener: Listener,
        on_incumbent: Callable[[Point], bool | None] | None = None,
    ) -> None:
        self.given, self.options, self.budget, self.listener = given, options, budget, listener
        self.verify, self._on_incumbent = verify, on_incumbent
        self.lock = threading.RLock()
        self.pool: list[Checked] = []
        self.bound, self.cutoff = -math.inf, math.inf
        self.gap = 0.0  # that is allowed at the incumbent
        self.counts: Counter[str] = Counter()
        self.history: list[Progress] = []
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.facts: dict[str, float | str | None] = {}  # further statistics
        self.start: Vector | None = None  # the user's, with NaN for unknown values
        self.has_floor = True  # False while nothing but a master bounds the objective
        self.pace = 0.25  # seconds between reports when no incumbent arrives
        self._last_report = -math.inf
        self.adopt(Reduction.same_columns(given), 1.0)

    def adopt(self, reduction: Reduction, factor: float) -> None:
        """Say what the search works on, before it offers a point or a bound."""
        self.reduction, self.factor, self.offset = reduction, factor, reduction.problem.c0
        self._c = reduction.problem.c * factor

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        began = self.budget.elapsed
        try:
            yield
        finally:
            self.seconds[phase] += self.budget.elapsed - began

    @property
    def best(self) -> Checked | None:
        return self.pool[0] if self.pool else None

    @property
    def is_closed(self) -> bool:
        """Whether the incumbent is proved optimal, or the problem infeasible."""
        best = self.best
        if best is None:
            return self.bound == math.inf
        return best.value - self.bound <= self.gap

    def tolerance(self, value: float, x: Vector) -> float:
        """The gap allowed at this point. A constant in the objective never widens it."""
        objective = value / self.factor + self.offset
        size = min(abs(objective), abs(objective - self.given.c0))
        allowed = self.factor * max(self.options.abs_gap, self.options.rel_gap * size)
        return max(allowed, _PRECISION * max(float(np.abs(self._c) @ np.abs(x)), 1.0))

    def wants(self, value: float) -> bool:
        return len(self.pool) < self.options.solutions or value < self.pool[-1].value

    def check(self, x: Vector) -> Checked | None:
        """Judge `x` on the user's model; None if it fails."""
        p = self.given
        given = np.clip(self.reduction.undo(x), p.lb, p.ub)
        given = np.where(p.integer, np.rint(given), given) + 0.0
        with self.lock, self.timing("check"):
            verdict = self.verify(given)
        if not (verdict.feasible and math.isfinite(verdict.objective)):
            return None
        ours = float(self._c @ x)
        theirs = (p.in_user_sense(verdict.objective) - self.offset) * self.factor
        # Beside a large constant, the user's value has fewer digits than ours.
        rounding = 1e-14 * abs(self.offset) * self.factor
        return Checked(ours if abs(ours - theirs) <= rounding else theirs, x, given, verdict)

    def admit(self, point: Checked) -> None:
        with self.lock:
            integer = self.given.integer
            key = point.given[integer]
            twins = [old for old in self.pool if np.array_equal(old.given[integer], key)]
            if twins and twins[0].value <= point.value:
                return
            improves = not self.pool or point.value < self.pool[0].value
            others = [old for old in self.pool if not twins or old is not twins[0]]
            self.pool = sorted([*others, point], key=lambda p: p.value)[: self.options.solutions]
            if improves:
                self.gap = self.tolerance(point.value, point.x)
                self.cutoff = min(self.cutoff, point.value - _SHARE_OF_GAP * self.gap)
                self.report(moved=True)
                found = Point(point.verdict.objective, point.given)
                if self._on_incumbent is not None and self._on_incumbent(found):
                    self.budget.interrupt()
                if not self.has_floor:
                    self._check_drift(point.given)

    def _check_drift(self, x: Vector) -> None:
        """Without a bound from the relaxation, a far-off incumbent may be on its way to infinity.

        No linear master can tell that from an optimum, as the slope of ``log x`` falls below its
        tolerances, so the master's bound does not count.
        """
        p = self.given
        size = np.abs(x) * np.isinf(np.where(x > 0, p.ub, p.lb))
        if size.max(initial=0.0) > _DRIFT:
            self.bound, j = -math.inf, int(size.argmax())
            raise NumericalTrouble(
                f"the objective was still improving when {p.name(p.column_origin[j])} reached "
                f"{x[j]:.3g}, but along no ray; the problem may be unbounded"
            )

    def offer(self, x: Vector) -> None:
        """Check and admit a point from elsewhere, if it is of interest."""
        known = any(np.array_equal(x, point.x) for point in self.pool)
        if not known and self.wants(float(self._c @ x)) and (checked := self.check(x)):
            self.admit(checked)

    def raise_bound(self, bound: float) -> None:
        with self.lock:
            self.bound = max(self.bound, bound)
            self.report()

    def user_bound(self) -> float | None:
        """The bound in the user's sense. It never passes the incumbent."""
        best = self.best
        if best is not None and self.bound >= best.value:
            return best.verdict.objective
        if not math.isfinite(self.bound):
            return None
        return self.in_user_units(self.bound)

    def in_user_units(self, value: float) -> float:
        return self.given.in_user_sense(value / self.factor + self.offset)

    def report(self, moved: bool = False) -> None:
        """Tell the listener. A creeping bound is reported at a steady pace."""
        now = self.budget.elapsed
        first_bound = self.bound > -math.inf and (
            not self.history or self.history[-1].bound is None
        )
        if not (moved or first_bound or now >= self._last_report + self.pace):
            return
        self._last_report, best, counts = now, self.best, self.counts
        moment = Progress(
            now,
            counts["nodes"],
            counts["subproblems"],
            counts["cuts"],
            self.user_bound(),
            None if best is None else best.verdict.objective,
        )
        if moment[-2:] != (self.history[-1][-2:] if self.history else (None, None)):
            self.history.append(moment)
        self.listener.progress(moment)
