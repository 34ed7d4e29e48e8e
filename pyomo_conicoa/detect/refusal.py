"""Why an expression has no conic form, in the user's terms."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

from ..report.explanation import Culprit, list_culprits
from .nodes import Call, Node, Product, Ratio, Sum, Variable, variables_in

_DEEPEST, _WIDEST, _LONGEST = 6, 6, 200  # of a printed subexpression


class NotConicError(ValueError):
    """The model could not be proved convex. `components` names each part that is at fault."""

    def __init__(self, culprits: Sequence[Culprit]) -> None:
        super().__init__(culprits)
        self.culprits = list(culprits)
        self.components = [culprit.name for culprit in culprits]

    def __str__(self) -> str:
        return list_culprits(self.culprits)


class Refusal(Exception):
    """A rule's verdict on `node`. In `reason` and `fix`, {} stands for the node `about`.

    Most refusals are followed by another rule's success, so nothing is printed until asked for.
    """

    def __init__(
        self, node: Node | None, reason: str, fix: str = "", about: Node | None = None
    ) -> None:
        self.node, self.reason, self.fix, self.about = node, reason, fix, about

    def culprit(self, name: str) -> Culprit:
        about = describe(self.about) if self.about else ""
        expression = describe(self.node) if self.node else ""
        return Culprit(
            name, expression, self.reason.replace("{}", about), self.fix.replace("{}", about)
        )


class MissingSign(Refusal):
    """The form is known, and only the sign of something is not."""


class MissingBound(Refusal):
    """The form is known, and only a big-M is not."""


def wrong_curvature(node: Node, direction: int, convex: bool) -> Refusal:
    """For a convex or concave `node` that is not wanted so."""
    needed = {1: "a convex", -1: "a concave", 0: "an affine"}[direction]
    shape = "convex" if convex else "concave"
    return Refusal(node, f"is {shape} where {needed} expression is needed")


def unknown_sign(node: Node | None, about: Node) -> Refusal:
    while isinstance(about, Ratio):
        about = about.numerator
    fix = "give {} a lower bound of 0" if isinstance(about, Variable) else "add {} >= 0"
    return MissingSign(node, "needs the sign of {}, which the model does not prove", fix, about)


def unbounded(node: Node | None, about: Node) -> Refusal:
    loose = [v for v in variables_in(about) if v.hi - v.lo > 1e15]
    reason = "can be switched on and off only if {} is bounded"
    return MissingBound(node, reason, "give {} finite bounds", loose[0] if loose else about)


def describe(node: Node) -> str:
    text = _text(node, _DEEPEST)
    return text if len(text) <= _LONGEST else text[:_LONGEST] + " ..."


def _text(node: Node, depth: int) -> str:
    if isinstance(node, Variable):
        return str(node.source)
    if not depth:
        return "..."
    if isinstance(node, Sum):
        return _sum_text(node, depth - 1)
    if isinstance(node, Ratio):
        return f"{_operand(node.numerator, depth - 1)}/{_operand(node.scale, depth - 1)}"
    if isinstance(node, Product):
        above = [_power_text(base, p, depth - 1) for base, p in node.factors[:_WIDEST] if p > 0]
        below = [_power_text(base, -p, depth - 1) for base, p in node.factors[:_WIDEST] if p < 0]
        return "/".join(["*".join(above) or "1", *below]) + "*..." * (len(node.factors) > _WIDEST)
    args = [_text(arg, depth - 1) for arg in islice(node.children(), _WIDEST + 1)]
    listed = ", ".join(args[:_WIDEST] + ["..."] * (len(args) > _WIDEST))
    if isinstance(node, Call):
        return f"{node.name.partition('#')[0]}({listed})"
    return f"the quadratic form in {listed}"


def _operand(node: Node, depth: int) -> str:
    text = _text(node, depth)
    return f"({text})" if isinstance(node, Sum | Ratio) and node.height >= 0 else text


def _power_text(base: Node, p: float, depth: int) -> str:
    if p == 0.5:
        return f"sqrt({_text(base, depth)})"
    return _operand(base, depth) + ("" if p == 1 else f"**{p:g}")


def _sum_text(node: Sum, depth: int) -> str:
    parts = [
        (c, ("" if abs(c) == 1 else f"{abs(c):g}*") + _text(term, depth))
        for term, c in islice(node.terms.items(), _WIDEST)
    ]
    if len(node.terms) > _WIDEST:
        parts.append((1.0, "..."))
    if node.constant or not parts:
        parts.append((node.constant, f"{abs(node.constant):g}"))
    text = "".join((" - " if c < 0 else " + ") + part for c, part in parts)
    return ("-" if parts[0][0] < 0 else "") + text[3:]
