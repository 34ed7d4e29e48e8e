"""The terms of degree two in a sum, which are convex or not only together."""

from __future__ import annotations

import numpy as np

from ...cones import Rotated
from ..emit.context import ABOVE, Context
from ..expr.intervals import origin_of
from ..expr.linear import Affine, accumulate, add_to, combine
from ..expr.nodes import QUADRATIC, Form, Node, Sum, form_of
from ..quadratic.centring import is_binary
from ..quadratic.cholesky import EIGENVALUE_NOISE
from ..quadratic.forms import (
    CANCELLED,
    LARGEST_EXPANSION,
    QuadraticTerms,
    Quadric,
    blocks,
    completed,
    expand,
    expansion_size,
    is_data,
    is_harmless,
    is_square,
    quadric_of,
    two_factors,
    unmoved,
    with_constant,
)
from ..refusal import Refusal

_FEW_PRODUCTS = 3  # for each binary: so few are linearised even if they are convex
_MANY_PRODUCTS = 50  # for each binary: so many are made convex, not linearised


def is_separable(context: Context, form: Form, direction: int) -> bool:
    """Whether each term of degree two can be taken alone, and no square was multiplied out."""
    terms, constant = form
    least = constant
    for term, c in terms.items():
        if term.degree != QUADRATIC or (term.only is not None and term.only.is_binary):
            continue
        if c * direction <= 0 or not is_square(term):
            return False
        if (x := two_factors(term)[0]) in terms:
            if x in context.graph.origins:
                return False
            least -= terms[x] * terms[x] / (4 * c)
    return not abs(least) < CANCELLED * direction * constant


def separated(context: Context, form: Form, direction: int) -> Form:
    """An equal form whose quadratic terms stand alone: squares, convex blocks, discrete products.

    Squares of sums are multiplied out only if the rest is not convex without them.
    """
    sign = direction or ABOVE
    kept, written, loose = {}, {}, {}
    for term, c in form[0].items():
        if term.degree > QUADRATIC:
            kept[term] = c
        elif direction * c > 0 and is_square(term) and two_factors(term)[0].height:
            written[term] = sign * c
        else:
            loose[term] = sign * c
    if expansion_size(loose) > LARGEST_EXPANSION:
        return form
    best = _Separation(context, (loose, sign * form[1]), bool(direction))
    while best.stubborn and written:
        touching = [t for t in written if not best.stubborn.isdisjoint(_leaves(t))]
        if not touching or expansion_size([*loose, *touching]) > LARGEST_EXPANSION:
            break
        first = combine((1.0, best.form), (1.0, (written, 0.0)))
        loose = loose | {term: written.pop(term) for term in touching}
        wider = _Separation(context, (loose, sign * form[1]), True)
        if wider.stubborn and not best.indefinite:  # linearising is better than multiplying out
            return combine((1.0, (kept, 0.0)), (sign, first))
        best = wider
    return combine((1.0, (kept, 0.0)), (sign, best.form), (sign, (written, 0.0)))


def _leaves(square: Node) -> dict[Node, float]:
    return form_of(two_factors(square)[0])[0]


def _is_discrete(leaf: Node) -> bool:
    return leaf.has_discrete


class _Separation:
    """Sorts the multiplied-out `form`, which should be convex, or else (not `curved`) affine."""

    def __init__(self, context: Context, form: Form, curved: bool) -> None:
        self._context, self._curved, self._is_data = context, curved, is_data(form)
        self.stubborn: set[Node] = set()  # leaves of blocks that are neither convex nor binary
        self.indefinite = False  # whether one of those cannot even be linearised
        unit = context.graph.unit
        entries = completed(context, expand(context, form))
        linear = {pair[1]: entries.pop(pair) for pair in list(entries) if pair[0] is unit}
        self._terms, self._constant = with_constant(context, linear)
        self._entries = entries
        self._largest = max(map(abs, entries.values()), default=0.0)
        self._place(entries, (is_binary, _is_discrete))
        self.form: Form = self._terms, self._constant

    def _keep(self, entries: QuadraticTerms) -> None:
        pair = self._context.graph.pair
        for (a, b), c in entries.items():
            if (a is b and c > 0 and self._curved) or not (a.height or b.height):
                accumulate(self._terms, pair(a, b), c)
                continue
            (x, p), (y, q) = self._near_zero(a), self._near_zero(b)
            accumulate(self._terms, pair(x, y), c)
            terms, constant = combine((c * q, form_of(x)), (c * p, form_of(y)))
            add_to(self._terms, terms, 1.0)
            self._constant += constant + c * p * q

    def _near_zero(self, leaf: Node) -> tuple[Node, float]:
        """A factor and a constant that add up to `leaf`. The factor is the variable itself, so
        that constraints share its products, unless that is far from zero."""
        if isinstance(leaf, Sum) and not origin_of(self._context.oracle.linear.of(unmoved(leaf))):
            return unmoved(leaf), leaf.constant
        return leaf, 0.0

    def _place(self, entries: QuadraticTerms, kinds: tuple) -> None:
        for block in blocks(entries):
            self._context.builder.budget.check()
            if self._place_whole(block):
                continue
            self.stubborn.update(unmoved(leaf) for pair in block for leaf in pair)
            if kinds:
                linearised = {
                    (a, b): c
                    for (a, b), c in block.items()
                    if (kinds[0](a) or kinds[0](b)) and (a is not b or c < 0 or not self._curved)
                }
                self._keep(linearised)
                self._place({p: c for p, c in block.items() if p not in linearised}, kinds[1:])
                continue
            self.indefinite = True
            if len(block) == 1:
                self._keep(block)
            else:
                self._terms[quadric_of(self._context, block)] = 1.0

    def _place_whole(self, block: QuadraticTerms) -> bool:
        context = self._context
        (a, b), c = next(iter(block.items()))
        if len(block) == 1:
            if (a is b and c > 0 and self._curved) or (is_binary(a) and is_binary(b)):
                self._keep(block)
                return True
            noise = a is b and -EIGENVALUE_NOISE * self._largest <= c < 0
            return noise and is_harmless(context, [a], c, self._entries)
        quadric = quadric_of(context, block, self._is_data)
        n = len(quadric.leaves)
        binary = all(map(is_binary, quadric.leaves))
        if self._curved and not (binary and len(block) <= (_FEW_PRODUCTS + 1) * n):
            if quadric.is_convex(context):
                self._terms[quadric] = 1.0
                return True
            if binary and len(block) > _MANY_PRODUCTS * n and self._convexify(quadric):
                return True
        if binary:
            self._keep(block)
        return binary

    def _convexify(self, quadric: Quadric) -> bool:
        """Add λ Σ (b² - b), which is zero at binary points."""
        if len(quadric.leaves) > 3000:
            return False
        values = np.linalg.eigvalsh(quadric.matrix.dense())
        shift = float(-values[0] + 1e-6 * np.abs(values).max())
        entries = dict(quadric.entries)
        for b in quadric.leaves:
            accumulate(entries, (b, b), shift)
            accumulate(self._terms, b, -shift)
        self._terms[quadric_of(self._context, entries)] = 1.0
        return True


def quadric(context: Context, node: Quadric, direction: int, target: Affine | None) -> Affine:
    roots = node.roots(context) if direction == ABOVE else None
    if roots is None:
        raise Refusal(node, _complaint(node, direction))
    t = target or context.fresh(0.0)
    context.builder.cone(
        Rotated(len(roots) + 2), [t, context.constant(0.5), *map(context.affine, roots)]
    )
    return t


def _complaint(node: Quadric, direction: int) -> str:
    if direction != ABOVE:
        return "is quadratic where an affine expression is needed"
    if len(node.leaves) > 300 or not node.nearest:
        return "has an eigenvalue of the wrong sign"
    values = node.nearest[1]
    return f"has an eigenvalue of the wrong sign, of size {-values[0]:.3g} beside {values[-1]:.3g}"
