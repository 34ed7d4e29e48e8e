"""Writes everything that the survey has read into the draft of the conic problem."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial

from ...core.budget import Budget
from ..bounds.fbbt import Restriction
from ..bounds.oracle import Facts
from ..emit.builder import CONVEX, DISCRETE, THOROUGH, Draft
from ..emit.context import ABOVE, BELOW, EXACT, Frame
from ..expr.domains import NONNEGATIVE, NONZERO, Condition
from ..expr.linear import Affine, scaled, shifted
from ..expr.nodes import AFFINE, Form, degree_of, factors_of, form_of, is_integral
from ..parse.model import Survey
from ..parse.records import Membership, Scope, SpecialSet, Statement
from ..refusal import MissingBound, MissingSign, Refusal, restricting
from .composition import run, stand_in
from .equalities import Fault, Repair, Repairs
from .explicit_cones import write_cone
from .gdp import DisjunctFrame, Hull, nested_indicators
from .inequalities import is_redundant, nonpositive


def translate(survey: Survey, budget: Budget, separate: bool = False) -> Translator:
    """Tightened bounds have to be imposed once they are used, so they are a second resort."""
    for tightened in False, True:
        draft = survey.new_draft(budget)
        draft.separate = separate
        translator = Translator(survey, draft, tightened)
        if tightened or not translator.needs_tighter_bounds():
            break
    return translator


class Translator:
    """With `tightened`, equalities are judged within bounds tightened through every constraint."""

    def __init__(self, survey: Survey, draft: Draft, tightened: bool = False) -> None:
        self._survey, self._graph, self.draft = survey, survey.graph, draft
        self._tightened = tightened
        self.refusals = dict(survey.refusals)
        self.objective: Affine = {}, 0.0
        self.rows: list[tuple[Statement, int]] = []  # constraints that end in one row
        self.ordered_sets: list[tuple[int, list[int], int]] = []
        self._relaxed: list[Fault] = []
        self._frames: dict[Scope, Frame] = {}
        hulls = self._make_frames()
        self._root = self._frames[survey.root]
        self._mark_shared_terms()
        for scope in survey.scopes:
            for statement in scope.statements:
                self._statement(self._frames[scope], statement)
        for member in survey.memberships:
            self._attempt(member, partial(self._membership, member))
        for sos in survey.special_sets:
            self._special_set(sos)
        if survey.objective:
            self._attempt(survey.objective, partial(self._objective, survey.objective))
        for hull in hulls:
            hull.link()

    @property
    def repairs(self) -> list[Repair]:
        return self._repairs.plan(self._relaxed) if self._relaxed else []

    def needs_tighter_bounds(self) -> bool:
        """Whether they let a refused equality be relaxed that could not be so far."""
        statements = [s for scope in self._survey.scopes for s in scope.statements]
        refused = [s for s in statements if s.origin in self.refusals and s.lo == s.hi]
        faults = [(s, sign) for s in refused if s.degree != AFFINE for sign in (1, -1)]
        if not (faults := [fault for fault in faults if not self._repairs.allows(fault)]):
            return False
        return any(map(Repairs(self._survey, self._root, self._root.facts.deep).allows, faults))

    @cached_property
    def _repairs(self) -> Repairs:
        facts = self._root.facts
        return Repairs(
            self._survey, self._root, facts.deep if self._tightened else self._graph.declared
        )

    def _make_frames(self) -> list[Hull]:
        survey, graph, draft = self._survey, self._graph, self.draft
        nested, hulls = nested_indicators(survey.scopes), {}
        for scope in survey.scopes:
            statements = scope.statements
            rows = [Restriction(s.form, s.lo, s.hi) for s in statements]
            if scope is survey.root and survey.objective:
                statements = [*statements, survey.objective]
            rows += [
                Restriction(form_of(node), 0.0, math.inf)
                for statement in statements
                for node, kind, guards in statement.conditions
                if kind != NONZERO and not guards
            ]
            if scope.outer is None or scope.choice is None:
                self._frames[scope] = Frame(graph, draft, Facts(graph, rows, draft.budget))
                continue
            outer = self._frames[scope.outer]
            if scope.choice not in hulls:
                hulls[scope.choice] = Hull(scope.choice, outer)
            facts = Facts(graph, rows, draft.budget, outer.facts)
            self._frames[scope] = DisjunctFrame(scope, hulls[scope.choice], facts, nested[scope])
        return list(hulls.values())

    def _mark_shared_terms(self) -> None:
        statements = [*self._survey.root.statements, *filter(None, [self._survey.objective])]
        uses = Counter(term for s in statements if s.degree != AFFINE for term in s.form[0])
        self.draft.shared = {term for term, count in uses.items() if count > 1}

    def _attempt(self, item: Statement | Membership, write: Callable[[Frame], object]) -> None:
        """Write `item` and its domain, with as little effort as will do."""
        draft, frame = self.draft, self._frames[item.scope]
        draft.origin, mark = item.origin, draft.mark()
        forms = item.forms if isinstance(item, Membership) else [item.form]
        try:
            self._escalate(frame, write, forms)
            for condition in item.conditions:
                self._domain(frame, condition)
            for scope in item.scope.lineage():
                if self._frames[scope].facts.borrowed:
                    self._impose_borrowed(self._frames[scope])
        except Refusal as refusal:
            self.refusals.setdefault(item.origin, refusal.with_traceback(None))
        frame.facts.programs.close(accepted=item.origin not in self.refusals)
        if draft.separate and frame is self._root:
            draft.forget(mark)

    def _escalate(
        self, frame: Frame, write: Callable[[Frame], object], forms: Sequence[Form]
    ) -> None:
        """A level of effort is skipped where it has nothing to add."""
        draft = self.draft
        for effort in CONVEX, DISCRETE, THOROUGH:
            draft.budget.check()
            if effort == DISCRETE and not any(t.has_discrete for form in forms for t in form[0]):
                continue
            if effort == THOROUGH and not frame.facts.has_linear_rows:
                continue
            draft.allowance.renew(forms)
            mark = draft.mark()
            draft.effort, frame.facts.thorough = effort, effort == THOROUGH
            try:
                write(frame)
                return
            except Refusal as raised:
                draft.rewind(mark)
                refusal = raised
        raise refusal

    def _impose_borrowed(self, frame: Frame) -> None:
        facts = frame.facts
        while facts.borrowed:
            variable, (lo, hi) = facts.borrowed.popitem()
            if (frame, variable, "borrowed") not in self.draft.memo:
                self.draft.memo[frame, variable, "borrowed"] = True
                old_lo, old_hi = facts.linear.bounds(variable)
                sides = lo if lo > old_lo else -math.inf, hi if hi < old_hi else math.inf
                self._linear(frame, form_of(variable), *sides)

    def _domain(self, frame: Frame, condition: Condition) -> None:
        """Where zero is outside a domain, an integer is kept off it; a continuous value is not."""
        node, kind, guards = condition
        graph, form = self._graph, form_of(node)
        if node.degree != AFFINE or not is_integral(form):
            if kind == NONZERO:
                return
            kind = NONNEGATIVE
        if not guards and frame.is_settled(node, kind):
            return
        if kind != NONNEGATIVE:
            form = shifted(graph.absolute(form) if kind == NONZERO else form, -1.0)
        if graph.declared.of_form(form)[0] >= 0:
            return
        if degree_of(form) == AFFINE and not guards:
            if (frame, node, "imposed", kind) not in self.draft.memo:
                self._linear(frame, form, 0.0, math.inf)
                self.draft.memo[frame, node, "imposed", kind] = True
        elif not is_redundant(frame, scaled(form, -1.0)):
            guarded = graph.multiply(form, graph.product([(guard, 1.0) for guard in guards], -1.0))
            try:
                self._escalate(frame, partial(nonpositive, form=guarded), [guarded])
            except Refusal:
                wrong = "zero" if kind == NONZERO else "negative"
                reason = f"must not be {wrong} where it is used, which is not known to be convex"
                raise Refusal(
                    node, reason, restricting("bound its variables so that it holds")
                ) from None

    def _statement(self, frame: Frame, s: Statement) -> None:
        if s.degree != AFFINE:
            self._attempt(s, partial(self._equality if s.lo == s.hi else self._inequality, s))
        elif frame is self._root:
            self.draft.origin = s.origin
            self.rows.append((s, len(self.draft.rows)))
            self.draft.row(frame.affine(s.form), s.lo, s.hi)
            if s.conditions:
                self._attempt(s, lambda _: None)
        else:
            self._attempt(s, partial(self._linear, form=s.form, lo=s.lo, hi=s.hi))

    def _linear(self, frame: Frame, form: Form, lo: float, hi: float) -> None:
        if not isinstance(frame, DisjunctFrame):
            self.draft.row(frame.affine(form), lo, hi)
            return
        if lo == hi:
            self._row_unless_void(frame.affine(shifted(form, -lo)), 0.0)
            return
        for side, _ in _sides(form, lo, hi):
            if not (frame.hull.prefers_big_m and frame.big_m(side)):
                try:
                    self._row_unless_void(frame.affine(side, ABOVE), -math.inf)
                except Refusal:
                    if not frame.big_m(side):
                        raise

    def _row_unless_void(self, a: Affine, lo: float) -> None:
        if a[0] or a[1]:
            self.draft.row(a, lo, 0.0)

    def _inequality(self, s: Statement, frame: Frame) -> None:
        sides = _sides(s.form, s.lo, s.hi)
        if len(sides) == 2:
            sides = [side for side in sides if self._graph.declared.of_form(side[0])[1] > 0]
        rows = [(nonpositive(frame, side), sign) for side, sign in sides]
        if len(rows) == 1:
            self._record_row(s, *rows[0])

    def _record_row(self, s: Statement, row: int | None, sign: int) -> None:
        """Turn the row round if need be, so that its multiplier is the constraint's."""
        if row is not None and s.scope is self._survey.root:
            if sign < 0:
                terms, lo, hi, origin = self.draft.rows[row]
                self.draft.rows[row] = scaled((terms, 0.0), -1.0)[0], -hi, -lo, origin
            self.rows.append((s, row))

    def _equality(self, s: Statement, frame: Frame) -> None:
        draft, h = self.draft, shifted(s.form, -s.lo)
        for sign in 1, -1:
            if self._repairs.allows((s, sign)):
                try:
                    row = nonpositive(frame, scaled(h, sign))
                except Refusal:
                    continue
                self._record_row(s, row, sign)
                self._relaxed.append((s, sign))
                draft.note("equality relaxed exactly")
                if self._tightened and len(self._relaxed) == 1:
                    self._root.facts.borrow(self._survey.variables.nodes)
                return
        try:
            draft.row(run(draft, stand_in(frame, h, EXACT)), 0.0, 0.0)
            self._record_row(s, len(draft.rows) - 1, 1)
            return
        except Refusal as raised:
            exact = raised
        failures = []
        for sign in 1, -1:
            try:
                nonpositive(frame, scaled(h, sign))
            except Refusal as raised:
                failures.append(raised)
        if failures:
            raise _equality_refusal(s, failures, exact)

    def _membership(self, member: Membership, frame: Frame) -> None:
        run(self.draft, write_cone(frame, member))

    def _objective(self, s: Statement, frame: Frame) -> None:
        direction = BELOW if self._survey.maximise else ABOVE
        try:
            self.objective = run(self.draft, stand_in(frame, s.form, direction))
        except Refusal as refusal:
            if _is_monomial(frame, s.form, direction) and not isinstance(
                refusal, MissingSign | MissingBound
            ):
                fix = "maximise its logarithm, which has the same solutions if it can be positive"
                raise Refusal(refusal.node, refusal.reason, fix, refusal.about) from None
            raise

    def _special_set(self, sos: SpecialSet) -> None:
        """A member that is fixed or repeated gets a column of its own, to keep its place."""
        draft = self.draft
        columns: dict[int, None] = {}
        draft.origin = sos.origin
        for member in sos.members:
            terms, value = self._root.affine(member)
            column = next(iter(terms)) if terms else draft.column(value, value)
            if column in columns:
                copy = draft.column(*draft.columns[column][:2])
                draft.row(({copy: 1.0, column: -1.0}, 0.0), 0.0, 0.0)
                column = copy
            columns[column] = None
        self.ordered_sets.append((sos.level, list(columns), sos.origin))


def _is_monomial(frame: Frame, form: Form, direction: int) -> bool:
    """Whether `form` asks for the largest product of positive powers of nonnegative sums."""
    if len(form[0]) != 1:
        return False
    ((term, c),) = form[0].items()
    factors = factors_of(term)
    rising = all(p > 0 and base.degree == AFFINE for base, p in factors)
    signed = rising and all(frame.facts.is_nonnegative(base) for base, _ in factors)
    return c * direction < 0 and len(factors) > 1 and signed


def _sides(form: Form, lo: float, hi: float) -> list[tuple[Form, int]]:
    """The forms that must not be positive, each with the sign that it gives the body."""
    upper = [(shifted(form, -hi), 1)] if hi < math.inf else []
    return upper + ([(scaled(shifted(form, -lo), -1.0), -1)] if lo > -math.inf else [])


def _equality_refusal(s: Statement, failures: Sequence[Refusal], exact: Refusal) -> Refusal:
    if len(failures) == 2 or isinstance(exact, MissingBound):
        return exact if exact.fix else failures[0]
    reason = (
        "makes this a nonlinear equality, and it cannot be relaxed: no variable in it is known"
        " to be pushed only one way by the objective, its bounds and the other constraints"
    )
    culprit = next(term for term in s.form[0] if term.degree != AFFINE)
    fix = "write it as an inequality if that is what it means, which relaxes the model"
    return Refusal(culprit, reason, fix)
