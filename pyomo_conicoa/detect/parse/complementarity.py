"""The conditions of `pyomo.mpec`, as linear rows and SOS1 sets."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from pyomo.core.expr import relational_expr as relational

from ...errors import InputError
from ..bounds.fbbt import RangedForm
from ..expr.linear import minus, scaled, shifted
from ..expr.nodes import Form, form_of
from .pyomo_nodes import Parts
from .variables import Variables


def complementarity(
    c: Any,
    read: Callable[[Parts], Form],
    side: Callable[[Any, float], float],
    variables: Variables,
) -> tuple[list[RangedForm], list[list[Form]]]:
    """The rows, and the pairs of which one member is zero.

    Two inequalities hold, and one is tight. An equality just holds. An expression that complements
    a range may be positive only at the range's lower end, and negative only at its upper end.
    """

    def ranged(e: Any) -> RangedForm:
        if isinstance(e, relational.RangedExpression):
            lower, body, upper = e.args
            return RangedForm(read(((body, 1.0),)), side(lower, -math.inf), side(upper, math.inf))
        if isinstance(e, relational.InequalityExpression):
            return RangedForm(read(((e.args[1], 1.0), (e.args[0], -1.0))), 0.0, math.inf)
        return RangedForm(read(((e, 1.0),)), -math.inf, math.inf)

    for e in c._args:
        if isinstance(e, relational.EqualityExpression):
            return [RangedForm(read(((e.args[0], 1.0), (e.args[1], -1.0))), 0.0, 0.0)], []
    rows: list[RangedForm] = []

    def nonnegative(form: Form | None = None) -> Form:
        """A variable that is zero exactly where `form` is."""
        if form and len(form[0]) == 1 and not form[1]:
            rows.append(RangedForm(form, 0.0, math.inf))
            return form_of(next(iter(form[0])))
        new = form_of(variables.auxiliary(0.0, math.inf, integer=False))
        rows.extend([RangedForm(minus(form, new), 0.0, 0.0)] if form else [])
        return new

    first, second = sorted(map(ranged, c._args), key=lambda row: len(_slacks(row)))
    slacks = [nonnegative(slack) for row in (first, second) for slack in _slacks(row)]
    if len(slacks) != 2:
        raise InputError("a complementarity condition must have exactly two finite bounds")
    if _slacks(first):
        return rows, [slacks]
    rise, fall = nonnegative(), nonnegative()
    rows.append(RangedForm(minus(first.form, minus(rise, fall)), 0.0, 0.0))
    return rows, [[slacks[0], rise], [slacks[1], fall]]


def _slacks(row: RangedForm) -> list[Form]:
    """From the lower side, and from the upper."""
    above = [shifted(row.form, -row.lo)] if row.lo > -math.inf else []
    return above + ([scaled(shifted(row.form, -row.hi), -1.0)] if row.hi < math.inf else [])
