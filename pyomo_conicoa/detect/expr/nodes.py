"""The nodes of the expression graph. Equal nodes are identical; `graph.Graph` makes them."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

AFFINE, QUADRATIC, NONLINEAR = 1, 2, 3


class Node:
    """`degree` is AFFINE, QUADRATIC or NONLINEAR; `only` is the sole variable, if there is one."""

    __slots__ = ("degree", "has_discrete", "height", "index", "only")
    index: int
    degree: int
    height: int
    only: Variable | None
    has_discrete: bool  # whether any of its variables is

    def children(self) -> Iterable[Node]:
        return ()

    def _inherit(self, index: int, children: Iterable[Node]) -> None:
        degree, height, only, self.has_discrete = AFFINE, 0, None, False
        for child in children:
            if child.height < 0:  # a constant
                continue
            if not height:
                only = child.only
            elif only is not child.only:
                only = None
            if child.height >= height:
                height = child.height + 1
            if child.degree > degree:
                degree = child.degree
            if child.has_discrete:
                self.has_discrete = True
        self.index, self.degree, self.height, self.only = index, degree, height or -1, only


Form: TypeAlias = tuple[dict[Node, float], float]  # no key is a Sum
Factors: TypeAlias = tuple[tuple[Node, float], ...]


class Leaf(Node):
    """What affine expressions are made of."""

    __slots__ = ()

    def __init__(self, index: int) -> None:
        self.index, self.degree, self.height, self.only = index, AFFINE, 0, None
        self.has_discrete = False


class Variable(Leaf):
    """A column. `values` lists what a discrete one may be, where that is a finite choice."""

    __slots__ = ("column", "hi", "integer", "lo", "source", "values")

    def __init__(
        self, index: int, column: int, lo: float, hi: float, integer: bool, source: Any
    ) -> None:
        self.index, self.degree, self.height, self.only = index, AFFINE, 0, self
        self.column, self.lo, self.hi, self.integer, self.source = column, lo, hi, integer, source
        self.has_discrete = integer
        self.values: Sequence[float] | None = None
        if integer and hi - lo < 1e9:
            self.values = range(int(lo), int(hi) + 1)

    @property
    def is_binary(self) -> bool:
        return self.integer and self.lo == 0 and self.hi == 1


class Ratio(Leaf):
    """``numerator / scale``, both affine and the scale nonnegative: affine in a perspective."""

    __slots__ = ("numerator", "scale")

    def __init__(self, index: int, numerator: Node, scale: Node) -> None:
        super().__init__(index)
        self.numerator, self.scale = numerator, scale

    def children(self) -> Iterable[Node]:
        return self.numerator, self.scale


class Sum(Node):
    __slots__ = ("constant", "terms")

    def __init__(self, index: int, terms: dict[Node, float], constant: float) -> None:
        self.terms, self.constant = terms, constant
        self._inherit(index, terms)

    def children(self) -> Iterable[Node]:
        return self.terms


class Product(Node):
    """Powers of bases that are not products.

    A base with a fractional exponent is nonnegative wherever the user's expression is defined.
    """

    __slots__ = ("factors",)

    def __init__(self, index: int, factors: Factors) -> None:
        self.factors = factors
        self._inherit(index, self.children())
        two = factors[0][1] == 2 if len(factors) == 1 else factors[0][1] == factors[1][1] == 1
        self.degree = QUADRATIC if two and len(factors) < 3 and self.degree == AFFINE else NONLINEAR

    def children(self) -> Iterable[Node]:
        return [base for base, _ in self.factors]


class Call(Node):
    """A named function. `function` evaluates it on numbers."""

    __slots__ = ("args", "function", "name")

    def __init__(
        self, index: int, name: str, args: tuple[Node, ...], function: Callable[..., float]
    ) -> None:
        self.name, self.args, self.function = name, args, function
        self._inherit(index, args)
        self.degree = NONLINEAR

    def children(self) -> Iterable[Node]:
        return self.args


def form_of(node: Node) -> Form:
    return (node.terms, node.constant) if isinstance(node, Sum) else ({node: 1.0}, 0.0)


def factors_of(node: Node) -> Factors:
    return node.factors if isinstance(node, Product) else ((node, 1.0),)


def argument(node: Node, name: str) -> Node | None:
    """u, if `node` is the function `name` of u."""
    return node.args[0] if isinstance(node, Call) and node.name == name else None


def degree_of(form: Form) -> int:
    return max([node.degree for node in form[0]], default=AFFINE)


def postorder(
    root: Node, known: Container[Node] = (), whole: Callable[[Node], bool] | None = None
) -> Iterator[Node]:
    """Each node under `root` once, children first. Skips the `known`; never opens the `whole`."""
    seen = {root}
    stack = [(root, iter(() if whole and whole(root) else root.children()))]
    while stack:
        node, children = stack[-1]
        for child in children:
            if child not in seen and child not in known:
                seen.add(child)
                stack.append((child, iter(() if whole and whole(child) else child.children())))
                break
        else:
            stack.pop()
            yield node


def variables_in(node: Node) -> list[Variable]:
    if node.only is not None:
        return [node.only]
    return [n for n in postorder(node) if isinstance(n, Variable)]


def is_integral(form: Form) -> bool:
    """Whether an affine form takes whole values only."""
    return form[1] % 1 == 0 and all(
        isinstance(node, Variable) and node.integer and c % 1 == 0 for node, c in form[0].items()
    )


def is_literal(node: Node) -> bool:
    """Whether `node` is b or 1 - b for a binary b."""
    b = node.only
    if b is None or not b.is_binary:
        return False
    return node is b or (isinstance(node, Sum) and node.constant == 1 and node.terms == {b: -1.0})
