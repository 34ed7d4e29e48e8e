"""A model that is solved through another, and the way between the two."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.feasibility import typical_term
from ...core.solution import Verdict
from ...numerics.arrays import Vector
from ..canonicalise.model import Canonicaliser, canonicalise_model
from ..explanation import Explanation
from ..expr.nodes import AFFINE, Form
from ..parse.model import ParsedModel
from ..refusal import NotConicError
from ..summary import culprits, summarise
from ..translation import Translation
from ..verify.sizes import Sizes
from .derivatives import gradient_at
from .draft import Draft
from .planner import Planner
from .recast import Recast
from .vouched import Vouched


class Reformulation(Translation):
    """It judges and loads points of the user's model. `recast` has the problems to solve.

    Its own `problem` only lends the check its linear rows and its units, and must not be solved.
    """

    def __init__(
        self, parsed: ParsedModel, first: Canonicaliser, planner: Planner, recast: Recast
    ) -> None:
        self.recast, self._planner = recast, planner
        self.refusal = NotConicError(culprits(first))  # if the answer fails its check
        self.width = len(parsed.new_builder(first.builder.budget).columns)
        lender = copy.copy(first if recast.logarithms else recast.canonicaliser)
        lender.refusals = {}
        super().__init__(parsed, lender)
        own = {id(s.form): s for s in parsed.root.statements if s.degree == AFFINE}
        self._rows = [(own[id(s.form)], row) for s, row in lender.rows if id(s.form) in own]
        self._repairs = []
        if steps := recast.goal.steps:
            p = self.problem
            self.gauge = replace(p, c=np.zeros(p.n), c0=p.in_user_sense(steps[-1].constant))
        else:
            self.gauge = recast.surrogate.problem  # has the constants that the gap leaves out

    @cached_property
    def other_side(self) -> Recast | None:
        """For a ratio whose value has the sign that `recast` does not allow."""
        return self._planner.other_side(self.recast)

    @property
    def assumed(self) -> tuple[str, ...]:
        return tuple({c.name: None for c in self.recast.curves if isinstance(c, Vouched)})

    @property
    def methods(self) -> list[str]:
        return list({text: None for _, text in self.recast.draft.remarks})

    def judged(self, recast: Recast, settled: Vector) -> tuple[Vector, Verdict]:
        """The user's point for a settled one of `recast`, and the verdict on it."""
        x = np.zeros(self.problem.n)
        x[: self.width] = recast.to_user(settled)[: self.width]
        return self._checker.check_point(x)

    def objective_change(self, x: Vector) -> float:
        """By how much a typical term of the user's objective changes near `x`."""
        form = self._forms.get(id(self.objective), ({}, 0.0))
        return typical_term(Sizes(self.problem).changes(form, x))

    def rates(self, component: Any, x: Vector) -> dict[int, float]:
        """The gradient of the objective, or of a constraint's body, as the user wrote it."""
        body = self._parsed.graph.node(self._forms.get(id(component), ({}, 0.0)))
        return {v.column: rate for v, rate in gradient_at(body, x, {}).items()}

    @cached_property
    def _forms(self) -> dict[int, Form]:
        statements = [*self._parsed.root.statements, *filter(None, [self._parsed.objective])]
        return {id(s.source): s.form for s in statements if s.parts}

    def constraints_alone(self) -> Translation | None:
        """The model without its objective, if that is conic as it stands."""
        draft = Draft(self._parsed, self.recast.draft.budget)
        draft.objective = None
        canonicaliser = canonicalise_model(draft, draft.budget)
        return None if canonicaliser.refusals else Translation(draft, canonicaliser)

    def explanation(self) -> Explanation:
        recast = self.recast
        canonicaliser = copy.copy(recast.canonicaliser)
        canonicaliser.refusals, canonicaliser.builder = {}, copy.copy(canonicaliser.builder)
        canonicaliser.builder.notes = [*recast.draft.remarks, *canonicaliser.builder.notes]
        found = summarise(recast.draft, canonicaliser)
        caveats = []
        if recast.is_checked:
            caveats.append(
                "That is a relaxation. The answer depends on a check: if the relaxation's optimum "
                "does not satisfy the model, the solve refuses it."
            )
        if self.assumed:
            caveats.append(f"The proof will rest on assume_convex for {', '.join(self.assumed)}.")
        return replace(found, summary="\n".join([found.summary, *caveats]))
