"""Perspectives s f(x/s), however they are written.

Every expression is s^d g(x/s, 1/s) for some d and g. A term of degree d = 1 is the perspective of
g, and has the curvature of g.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from ..emit.context import EXACT, Attempt, Context, ScaledContext
from ..expr.domains import NONZERO
from ..expr.graph import Graph, snapped
from ..expr.linear import Affine, combine, multiple
from ..expr.nodes import AFFINE, Call, Form, Node, Product, Ratio, Sum, argument, form_of, postorder
from ..refusal import Refusal, unknown_sign

_MOST_NESTED, _MOST_SCALES, _TALLEST = 2, 3, 100
_HOMOGENEOUS = "abs", "max", "min", "lambda_max", "lambda_min"

Graded = tuple[float, Form]  # d and g


class PerspectiveContext(ScaledContext):
    def __init__(self, outer: Context, scale: Node) -> None:
        super().__init__(outer, outer.affine(form_of(scale), EXACT))
        self.perspectives += 1

    def leaf(self, node: Node, direction: int) -> Affine:
        assert isinstance(node, Ratio)
        return self.outer.affine(form_of(node.numerator), direction)


def perspective(context: Context, node: Product, direction: int, target: Affine | None) -> Attempt:
    if context.perspectives >= _MOST_NESTED or node.height > _TALLEST or len(node.factors) < 2:
        return None
    refusal, builder = None, context.builder
    for _, scale in zip(range(_MOST_SCALES), _scales(context.graph, node), strict=False):
        g = _Homogeniser(context.graph, scale).dehomogenised(node)
        if g is None:
            continue
        sign = context.oracle.sign(scale)
        if sign < 0:
            scale = context.graph.negated(scale)
            g = _Homogeniser(context.graph, scale).dehomogenised(node)
        if g is None:
            continue
        builder.allowance.draw(1.0)
        mark = builder.mark()
        make = partial(PerspectiveContext, context, scale)
        inner = builder.memo.perspectives.get_or_make((context, scale), make)
        try:
            result = yield inner.ask(g, direction, target)
        except Refusal:
            builder.rewind(mark)
            continue
        if not sign:  # it is all that is missing
            builder.rewind(mark)
            refusal = refusal or unknown_sign(node, scale)
            continue
        builder.note("perspective")
        context.settle(scale, NONZERO)
        return result
    if refusal:
        raise refusal
    return None


def _is_affine(node: Node) -> bool:
    return node.degree == AFFINE


def _scales(graph: Graph, node: Product) -> Iterator[Node]:
    """Affine divisors, the term's own factors first; log(x/s) has become log x - log s."""
    found = [pair for base in node.children() for pair in _candidates(graph, base)]
    found += [(base, False) for base, p in node.factors if p < 0 and _is_affine(base)]
    divisors = {u: None for u, in_log in found if not in_log or (u, 1.0) in node.factors}
    own = set(node.children())
    return iter(sorted(divisors, key=lambda divisor: divisor not in own))


def _candidates(graph: Graph, base: Node) -> list[tuple[Node, bool]]:
    """The affine divisors and arguments of logarithms in `base`, which many terms may share."""
    key = "scales", base
    if key not in graph.table:
        found = graph.table[key] = []
        for part in postorder(base, whole=_is_affine):
            if isinstance(part, Product):
                found += [(b, False) for b, p in part.factors if p < 0 and _is_affine(b)]
            elif (u := argument(part, "log")) and _is_affine(u):
                found.append((u, True))
    return graph.table[key]


class _Homogeniser:
    def __init__(self, graph: Graph, scale: Node) -> None:
        self._graph, self._scale = graph, scale
        self._unit = form_of(graph.ratio(graph.node(({}, 1.0)), scale))
        self._graded: dict[Node, Graded] = {}

    def dehomogenised(self, root: Node) -> Form | None:
        """The g with ``root = s g``, unless that would only move s into a denominator."""
        for node in postorder(root, whole=_is_affine):
            graded = self._grade(node)
            if graded is None:
                return None
            self._graded[node] = graded
        return self._raised(self._graded[root], 1.0)

    def _raised(self, graded: Graded, degree: float) -> Form | None:
        missing = snapped(degree - graded[0])
        if missing <= 0:
            return None if missing else graded[1]
        lift, (terms, constant) = self._graph.power(self._unit, missing), graded[1]
        parts = [(c, self._graph.multiply(form_of(term), lift)) for term, c in terms.items()]
        return combine(*parts, (constant, lift))

    def _all_raised(self, parts: list[Graded], degree: float) -> list[Form] | None:
        raised = [self._raised(part, degree) for part in parts]
        return None if None in raised else raised  # type: ignore[return-value]

    def _grade(self, node: Node) -> Graded | None:
        graph = self._graph
        if node.height < 0:
            return 0.0, form_of(node)
        if node.degree == AFFINE:
            k = multiple(form_of(node), form_of(self._scale))
            return 1.0, ({}, k) if k else form_of(graph.ratio(node, self._scale))
        if isinstance(node, Product):
            degree, result = 0.0, ({}, 1.0)  # type: tuple[float, Form]
            for base, p in node.factors:
                d, g = self._graded[base]
                degree, result = degree + p * d, graph.multiply(result, graph.power(g, p))
            return snapped(degree), result
        parts = [self._graded[child] for child in node.children()]
        if isinstance(node, Sum):
            parts += [(0.0, ({}, 1.0))] * bool(node.constant)
            degree = max(d for d, _ in parts)
            weights = [*node.terms.values(), node.constant]
            return degree, combine(
                *zip(weights, self._all_raised(parts, degree) or [], strict=False)
            )
        assert isinstance(node, Call)
        if node.name == "log":
            d, g = parts[0]
            return 0.0, combine((1.0, graph.log(g)), (-d, graph.log(self._unit)))
        degree = max(d for d, _ in parts) if node.name in _HOMOGENEOUS else 0.0
        args = self._all_raised(parts, degree)
        return None if args is None else (degree, graph.recall(node, args))
