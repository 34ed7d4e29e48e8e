"""Products that must be zero, as SOS1 sets. They need no bounds."""

from __future__ import annotations

from ..emit.context import EXACT, Context
from ..expr.linear import Affine, total
from ..expr.nodes import Form, Node, Product, factors_of, form_of
from ..refusal import Refusal
from .composition import canonicalise, run
from .regrouping import times


def has_products(form: Form) -> bool:
    """And no constant."""
    return not form[1] and any(isinstance(t, Product) and len(t.factors) > 1 for t in form[0])


def zero_product(context: Context, form: Form) -> bool:
    """Write ``form = 0``, if `form` is one product."""
    return not form[1] and _one_is_zero(context, _factors(context, form))


def nonpositive_products(context: Context, form: Form) -> bool:
    """Write ``form ≤ 0``, if `form` is a product or a sum of products, and none can be negative."""
    if not has_products(form):
        return False
    sign = context.oracle.sign
    if len(form[0]) > 1 and (factors := _factors(context, form)):
        return sign(factors[0]) * sign(factors[1]) > 0 and _one_is_zero(context, factors)
    for term, c in form[0].items():
        for base, p in factors_of(term):
            c *= sign(base) if p % 2 == 1 else 1
        if c <= 0 or not _one_is_zero(context, _factors(context, form_of(term))):
            return False
    return True


def _factors(context: Context, form: Form) -> list[Node]:
    """Nodes of which one is zero exactly where `form` is. It may have been multiplied out."""
    powers = [dict(factors_of(term)) for term in form[0]]
    if len(powers) == 1:
        return list(powers[0]) if min(powers[0].values()) > 0 else []
    for base in powers[0] if powers else ():
        if all(own.get(base) in (1, 2) for own in powers):
            return [base, context.graph.node(times(context.graph, form, [(base, -1.0)]))]
    return []


def _one_is_zero(context: Context, factors: list[Node]) -> bool:
    builder = context.builder
    if not factors:
        return False
    mark = builder.mark()
    try:
        entries = [run(builder, canonicalise(context, form_of(f), EXACT)) for f in factors]
    except Refusal:
        builder.rewind(mark)
        return False
    if len(entries) == 1:
        builder.row(entries[0], 0.0, 0.0)
    elif len(entries) == 2:
        builder.exclusive(*entries)
    else:
        picks: list[Affine] = [({builder.column(0.0, 1.0, True): 1.0}, 0.0) for _ in entries]
        builder.row(total(picks), 1.0, 1.0)
        for entry, pick in zip(entries, picks, strict=True):
            builder.exclusive(entry, pick)
    builder.note("complementarity")
    return True
