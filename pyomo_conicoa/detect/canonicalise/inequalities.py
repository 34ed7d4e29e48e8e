"""Inequalities whose set is convex although their function is not, such as ``x*y >= 1``."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

from ..atoms.discrete import SwitchContext
from ..atoms.powers import nonnegative_base
from ..emit.builder import CONVEX, UNBOUNDED
from ..emit.context import ABOVE, Context
from ..expr.calculus import substitute
from ..expr.graph import is_finite
from ..expr.linear import Affine, combine, minus, scaled, shifted
from ..expr.nodes import (
    AFFINE,
    Form,
    Node,
    argument,
    factors_of,
    form_of,
    is_integral,
    variables_in,
)
from ..quadratic.forms import as_squares
from ..quadratic.second_order import quadratic_cone
from ..refusal import MissingSign, Refusal
from .complementarity import nonpositive_products
from .composition import canonicalise, run
from .regrouping import times

_DEEPEST = 3  # rewritings in a row
_MOST_DIVISORS = 30
_MOST_BINARIES = 3  # in a constraint that is taken case by case
_NEVER: Form = ({}, 1.0)

Equivalent = list[Form]  # forms that are all ≤ 0 exactly where the original is


def nonpositive(context: Context, form: Form, depth: int = _DEEPEST) -> int | None:
    """Write ``form ≤ 0``, or refuse and write nothing. Returns the row of `form`, if it has one."""
    builder = context.builder
    zero: Affine = {}, 0.0
    try:
        result = run(
            builder, canonicalise(context, form, ABOVE, None if builder.separate else zero)
        )
    except Refusal as refusal:
        _as_a_set(context, form, depth, refusal)
        return None
    if result is zero:
        return None
    builder.row(result, hi=0.0)
    return len(builder.rows) - 1


def _as_a_set(context: Context, form: Form, depth: int, refusal: Refusal) -> None:
    builder = context.builder
    if is_redundant(context, form):
        builder.note("a side that always holds is dropped")
        return
    mark = builder.mark()
    for write in _ways(context, form, depth):
        builder.budget.check()
        builder.allowance.draw(0.3 * len(form[0]))
        if not builder.allowance.is_left():
            break
        try:
            if write():
                return
        except Refusal as raised:
            if isinstance(raised, MissingSign) and not isinstance(refusal, MissingSign):
                whole = context.graph.node(form)  # not what it was rewritten to
                refusal = MissingSign(whole, raised.reason, raised.fix, raised.about)
        builder.rewind(mark)
    raise refusal from None


def _ways(context: Context, form: Form, depth: int) -> Iterator[Callable[[], bool]]:
    yield partial(quadratic_cone, context, form)
    rewritings = _inverted, _without_common_factor, _cleared, _rooted, _exponentiated, _logged
    for rewriting in rewritings if depth else ():
        yield partial(_rewritten, context, rewriting, form, depth)
    if depth == _DEEPEST and context.builder.effort > CONVEX:
        yield partial(_by_cases, context, form)
    if depth == _DEEPEST and context.builder.effort >= UNBOUNDED:
        yield partial(nonpositive_products, context, form)


def _rewritten(
    context: Context,
    rewriting: Callable[[Context, Form], Equivalent | None],
    form: Form,
    depth: int,
) -> bool:
    forms = rewriting(context, form)
    if forms is None or not all(map(is_finite, forms)):
        return False
    for equivalent in forms:
        nonpositive(context, equivalent, depth - 1)
    context.builder.note("both sides transformed")
    return True


def _by_cases(context: Context, form: Form) -> bool:
    """A set that is convex for each value of a binary, such as ``x*y >= 4 - M*(1 - b)``."""
    graph = context.graph
    node = graph.node(form)
    binaries = [v for v in variables_in(node) if v.is_binary] if node.has_discrete else []
    if not 0 < len(binaries) <= _MOST_BINARIES:
        return False
    for value in 0.0, 1.0:
        case = substitute(graph, node, binaries[0], value)
        case = case if is_finite(case) else _NEVER
        if not is_redundant(context, case):
            on = context.affine(({binaries[0]: 2 * value - 1}, 1 - value))
            nonpositive(SwitchContext(context, on), case)
    context.builder.note("a case for each value of a discrete variable")
    return True


def is_redundant(context: Context, form: Form) -> bool:
    if context.oracle.is_nonnegative(context.graph.node(scaled(form, -1.0))):
        return True
    return form[1] <= 0 and as_squares(context, scaled(form, -1.0)) is not None


def _inverted(context: Context, form: Form) -> Equivalent | None:
    """g(u) against a constant, for a g that is monotone or even."""
    if len(form[0]) != 1:
        return None
    ((node, c),) = form[0].items()
    level, side = -form[1] / c, math.copysign(1.0, c)  # side * (node - level) ≤ 0

    def compared(u: Node, value: float, sign: float = side) -> Form:
        return scaled(shifted(form_of(u), -value), sign)

    if u := argument(node, "log"):
        return [compared(u, math.exp(level))] if level < 700 else None
    if u := argument(node, "exp"):
        return [compared(u, math.log(level))] if level > 0 else [_NEVER] if side > 0 else []
    (base, p), *others = factors_of(node)
    inner = argument(base, "abs")
    if others or p < 0 or (p == 1 and not inner) or math.log(abs(level) or 1) / p > 700:
        return None
    root = abs(level) ** (1 / p)
    if p % 2 == 1 and not inner:
        return [compared(base, math.copysign(root, level))]
    if level < 0:
        return [_NEVER] if side > 0 else []
    if side > 0 and (inner or p % 2 == 0):
        return [compared(inner or base, root), compared(inner or base, -root, -1.0)]
    known, base = nonnegative_base(context, base, p)
    return [compared(base, root)] if known and not argument(base, "abs") else None


def _without_common_factor(context: Context, form: Form) -> Equivalent | None:
    """Divide by a factor of every term that is never zero."""
    if form[1] or not form[0]:
        return None
    exponents = [dict(factors_of(term)) for term in form[0]]
    for base in exponents[0]:
        if all(base in own for own in exponents):
            p = min(own[base] for own in exponents)
            if context.oracle.is_positive(base):
                return [times(context.graph, form, [(base, -p)])]
            if p % 1 == 0 and context.oracle.is_positive(context.graph.negated(base)):
                return [scaled(times(context.graph, form, [(base, -p)]), (-1.0) ** p)]
    return None


def _cleared(context: Context, form: Form) -> Equivalent | None:
    """Multiply by a divisor of known sign."""
    graph = context.graph
    divisors: dict[Node, float] = {}
    for term in form[0]:
        for base, p in factors_of(term):
            if p < 0:
                divisors[base] = max(divisors.get(base, 0.0), -p)
    if not 0 < len(divisors) <= _MOST_DIVISORS:
        return None
    sign, extra = 1, []
    for base, p in divisors.items():
        own = 1 if p % 1 else context.oracle.sign(base)
        size = scaled(form_of(base), own)
        if not own:
            return None
        if not context.oracle.is_positive(graph.node(size)):
            if is_integral(size):
                extra.append(minus(({}, 1.0), size))
            elif all(v.has_discrete for v in variables_in(base)):
                return None
        sign *= own if p % 2 else 1
    affine = {term: c for term, c in form[0].items() if term.degree == AFFINE}
    curved = {term: c for term, c in form[0].items() if term not in affine}
    rest = graph.multiply((affine, form[1]), graph.product(divisors.items()))
    return [combine((sign, times(graph, (curved, 0.0), divisors.items())), (sign, rest)), *extra]


def _sides(context: Context, form: Form) -> tuple[Form, Form] | None:
    """L ≥ 0 and one nonlinear term M ≥ 0, with ``form = L - M``."""
    larger = [
        t for t, c in form[0].items() if t.degree != AFFINE and c * context.oracle.sign(t) < 0
    ]
    if len(larger) != 1:
        return None
    M: Form = {larger[0]: -form[0][larger[0]]}, 0.0
    L = combine((1.0, form), (1.0, M))
    return (L, M) if is_redundant(context, scaled(L, -1.0)) else None


def _rooted(context: Context, form: Form) -> Equivalent | None:
    """L ≤ Π bᵢ^qᵢ, with both sides to the power that makes the right one a geometric mean."""
    if not (sides := _sides(context, form)):
        return None
    (term,) = sides[1][0]
    exponents = [p for _, p in factors_of(term)]
    degree = sum(exponents)
    if degree == 1 or min(exponents) < 0 < max(exponents):
        return None
    if degree < 0 and not context.oracle.is_positive(context.graph.node(sides[0])):
        return None
    difference = minus(*(context.graph.power(side, 1 / degree) for side in sides))
    return [scaled(difference, math.copysign(1.0, degree))]


def _exponentiated(context: Context, form: Form) -> Equivalent | None:
    """A sum of logarithms against a constant is one product against another."""
    powers = [(argument(term, "log"), c) for term, c in form[0].items()]
    largest = max([c for _, c in powers], default=0.0)
    if len(powers) < 2 or largest <= 0 or abs(form[1] / largest) > 700:
        return None
    factors = [(u, c / largest) for u, c in powers if u]
    if len(factors) < len(powers):
        return None
    left = context.graph.product([(u, p) for u, p in factors if p > 0])
    right = context.graph.product(
        [(u, -p) for u, p in factors if p < 0], math.exp(-form[1] / largest)
    )
    return [minus(left, right)]


def _logged(context: Context, form: Form) -> Equivalent | None:
    """0 < L ≤ M means log L ≤ log M."""
    sides = _sides(context, form)
    if not sides or not context.oracle.is_positive(context.graph.node(sides[0])):
        return None
    return [minus(context.graph.log(sides[0]), context.graph.log(sides[1]))]
