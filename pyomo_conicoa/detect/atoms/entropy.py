"""Entropy and relative entropy."""

from __future__ import annotations

import math

from ..emit.context import EXACT, Attempt, Context
from ..expr.domains import NONZERO, POSITIVE
from ..expr.linear import Affine, combine, multiple, scaled
from ..expr.nodes import AFFINE, Node, Product, argument, form_of
from ..refusal import wrong_curvature
from .powers import EXPONENTIAL, nonnegative_base


def relative_entropy(
    context: Context, node: Product, direction: int, target: Affine | None
) -> Attempt:
    """a (c log a - Σ cₖ log bₖ) is convex for affine a and concave bₖ, if cₖ ≥ 0 and c ≥ Σ cₖ.

    It is a sum of terms a log(a/b), and t ≥ a log(a/b) means (-t, a, b) ∈ EXP.
    """
    if len(node.factors) != 2 or any(p != 1 for _, p in node.factors):
        return None
    factor, logs = sorted(node.children(), key=lambda base: base.degree)
    terms, offset = form_of(logs)
    if factor.degree != AFFINE or not all(argument(term, "log") for term in terms):
        return None

    own, sign, others, settled = 0.0, 0.0, [], []  # a = sign * factor
    for term, c in terms.items():
        b = nonnegative_base(context, next(iter(term.children())), 0.5)[1]
        k = multiple(form_of(b), form_of(factor))
        if k and k * sign >= 0:
            own, sign, offset = own + c, math.copysign(1.0, k), offset + c * math.log(abs(k))
            settled.append(b)
        else:
            others.append((b, -c))
    rest = own - sum([c for _, c in others])
    parts: list[tuple[Node | None, float]] = list(others)
    if abs(rest) > 1e-12 * abs(own):
        parts.append((None, rest))
    if not own or any(c * own < 0 for _, c in parts):
        return None
    if sign * own * direction <= 0:
        raise wrong_curvature(node, direction, convex=sign * own > 0)

    a = yield context.ask(scaled(form_of(factor), sign), EXACT)
    result = [(sign * offset, a)]
    for other, c in parts:
        z = context.one if other is None else (yield context.below(other))
        direct = target is not None and len(parts) == 1
        t = combine((sign / c, target), (-offset / c, a)) if target and direct else context.fresh()
        context.builder.cone(EXPONENTIAL, (scaled(t, -1.0), a, z))
        result.append((sign * c, t))
    for b in settled + [b for b, _ in others]:
        context.settle(b, POSITIVE)
        context.settle(b, NONZERO)
    return target if target and len(parts) == 1 else combine(*result)
