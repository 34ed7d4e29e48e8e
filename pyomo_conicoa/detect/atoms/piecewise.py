"""abs, max and min."""

from __future__ import annotations

from ..emit.context import ABOVE, BELOW, Attempt, Frame
from ..expr.linear import Affine, scaled
from ..expr.nodes import Call, form_of
from ..refusal import unknown_sign, wrong_curvature
from .powers import magnitude


def absolute_value(frame: Frame, node: Call, direction: int, target: Affine | None) -> Attempt:
    inner = node.args[0]
    if direction != ABOVE:
        if not (sign := frame.facts.sign(inner)):
            raise unknown_sign(node, inner)
        return (yield frame.ask(scaled(form_of(inner), sign), direction, target))
    u = yield from magnitude(frame, inner)
    t = target or frame.fresh(0.0)
    frame.order(u, t)
    frame.order(scaled(u, -1.0), t)
    return t


def extremum(frame: Frame, node: Call, direction: int, target: Affine | None) -> Attempt:
    if len(node.args) == 1:
        return (yield frame.ask(node.args[0], direction, target))
    if direction != (ABOVE if node.name == "max" else BELOW):
        raise wrong_curvature(node, direction, convex=node.name == "max")
    t = target or frame.fresh()
    for arg in node.args:
        u = yield frame.ask(arg, direction, t)
        if u is not t:
            frame.order(*((u, t) if direction == ABOVE else (t, u)))
    return t
