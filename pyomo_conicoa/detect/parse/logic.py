"""Logical constraints as linear rows in binaries."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import relational_expr as relational

from ..bounds.fbbt import RangedForm
from ..expr.linear import combine, minus, scaled, shifted, total
from ..expr.nodes import AFFINE, Form, Variable, degree_of, form_of, is_integral
from ..refusal import Refusal, unbounded
from . import pyomo_nodes as ex
from .expressions import ExpressionParser

_TRUE: Form = ({}, 1.0)
_COUNTING = logical.ExactlyExpression, logical.AtMostExpression, logical.AtLeastExpression
_COMPARING = relational.RelationalExpression, logical.AllDifferentExpression


def _negation(truth: Form) -> Form:
    return minus(_TRUE, truth)


def _rounded(form: Form, strict: bool = False) -> Form:
    """A whole-valued form that is nonnegative exactly where `form` is; or positive, if `strict`."""
    return form[0], float(math.ceil(form[1]) - 1 if strict else math.floor(form[1]))


class Logic:
    """Every operator is put as a list of whole-valued forms that must all be nonnegative.

    At the top of a constraint those are its rows. Further down, each gets a binary that says
    whether it holds, and `define` is given the rows that make it so.
    """

    def __init__(self, parser: ExpressionParser, define: Callable[[RangedForm], None]) -> None:
        self._parser, self._define = parser, define
        self._truths: dict[int, Any] = {}
        self._alive: list[Any] = []  # so that no id is used twice

    def rows(self, e: Any) -> list[RangedForm]:
        pending, margins = [e], []
        while pending:
            e = pending.pop()
            if ex.kind_of(e) == ex.NAMED:
                pending.append(e.expr)
            elif isinstance(e, logical.AndExpression):
                pending += reversed(e.args)
            else:
                margins += self._margins(e)
        return [RangedForm(margin, 0.0, math.inf) for margin in margins]

    def truth(self, root: Any) -> Form:
        """An affine form that is 1 where `root` holds, and 0 elsewhere."""
        if ex.kind_of(root) < ex.NAMED:
            return self._parser.read(((root, 1.0),))
        if id(root) not in self._truths:
            self._alive.append(root)
            for e in ex.bottom_up(root, self._truths):
                self._truths[id(e)] = self._truth_of(e) if e.is_logical_type() else None
        return self._truths[id(root)] or self._parser.read(((root, 1.0),))

    def _truth_of(self, e: Any) -> Form:
        if ex.kind_of(e) == ex.NAMED:
            return self.truth(e.expr)
        truth = self._all([self._is_nonnegative(margin) for margin in self._margins(e)])
        z = self._parser.graph.node(truth)
        if isinstance(z, Variable) and isinstance(z.source, str):
            z.source = e  # its name in a refusal
        return truth

    def _all(self, truths: list[Form]) -> Form:
        return self._is_nonnegative(shifted(total(truths), -len(truths)))

    def _margins(self, e: Any) -> list[Form]:
        if ex.kind_of(e) <= ex.NAMED:
            return [shifted(self.truth(e), -1.0)]
        if isinstance(e, _COMPARING):
            return self._comparison(e)
        if isinstance(e, _COUNTING):
            surplus = minus(total([self.truth(a) for a in e.args[1:]]), self._whole(e.args[0]))
            enough, few = [_rounded(surplus)], [_rounded(scaled(surplus, -1.0))]
            if isinstance(e, logical.ExactlyExpression):
                return enough + few
            return enough if isinstance(e, logical.AtLeastExpression) else few
        if not isinstance(e, logical.BooleanExpression):
            raise Refusal(None, f"uses {type(e).__name__}, which is not a logical operator")
        args = [self.truth(arg) for arg in e.args]
        if isinstance(e, logical.NotExpression):
            return [scaled(args[0], -1.0)]
        if isinstance(e, logical.AndExpression | logical.OrExpression):
            needed = len(args) if isinstance(e, logical.AndExpression) else 1
            return [shifted(total(args), -needed)]
        if isinstance(e, logical.ImplicationExpression):
            return [minus(args[1], args[0])]
        if isinstance(e, logical.EquivalenceExpression | logical.XorExpression):
            other = args[1] if isinstance(e, logical.EquivalenceExpression) else _negation(args[1])
            return [minus(args[0], other), minus(other, args[0])]
        raise Refusal(None, f"uses the logical operator {type(e).__name__}, which is not supported")

    def _comparison(self, e: Any) -> list[Form]:
        args = [self._whole(arg) for arg in e.args]
        if isinstance(e, relational.EqualityExpression):
            return [_rounded(minus(*args)), _rounded(minus(*reversed(args)))]
        if isinstance(e, relational.NotEqualExpression | logical.AllDifferentExpression):
            gaps = [minus(a, b) for i, a in enumerate(args) for b in args[:i]]
            apart = [
                [self._is_nonnegative(_rounded(scaled(g, s), True)) for s in (1, -1)] for g in gaps
            ]
            return [shifted(total(either), -1.0) for either in apart]
        strict = e.strict if isinstance(e.strict, tuple) else (e.strict,)
        steps = zip(args, args[1:], strict, strict=False)
        return [_rounded(minus(b, a), gap) for a, b, gap in steps]

    def _whole(self, e: Any) -> Form:
        form = self._parser.read(((e, 1.0),))
        if degree_of(form) != AFFINE or not is_integral((form[0], 0.0)):
            reason = "is compared in a logical expression, but is no sum of integer terms"
            raise Refusal(self._parser.graph.node(form), reason, "use a Disjunction")
        return form

    def _is_nonnegative(self, margin: Form) -> Form:
        graph = self._parser.graph
        lo, hi = graph.declared.of_form(margin)
        if lo >= 0 or hi < 0:
            return {}, float(lo >= 0)
        if (lo, hi) == (-1, 0):
            return shifted(margin, 1.0)
        if math.isinf(hi - lo):
            raise unbounded(graph.node(margin), graph.node(margin))
        z = form_of(self._parser.variables.auxiliary())
        self._define(RangedForm(combine((1.0, margin), (-lo, _negation(z))), 0.0, math.inf))
        self._define(RangedForm(combine((1.0, margin), (-hi - 1, z)), -math.inf, -1.0))
        # A sum of truths gives tighter rows one truth at a time.
        for v, c in margin[0].items():
            if getattr(v, "is_binary", False) and len(margin[0]) > 1:
                helps = form_of(v) if c > 0 else _negation(form_of(v))
                if hi - abs(c) < 0:
                    self._define(RangedForm(minus(helps, z), 0.0, math.inf))
                if lo + abs(c) >= 0:
                    self._define(RangedForm(minus(z, helps), 0.0, math.inf))
        return z
