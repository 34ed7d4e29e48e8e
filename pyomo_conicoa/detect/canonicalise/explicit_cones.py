"""Writes the cones that the user names: `PSDConstraint`, and those of `pyomo.kernel.conic`."""

from __future__ import annotations

from ...cones import Exponential, Rotated
from ..atoms.matrix import semidefinite, triangle
from ..atoms.powers import geometric_mean
from ..emit.context import EXACT, Context, Steps
from ..parse.records import ConeConstraint
from ..quadratic.second_order import second_order


def write_cone(context: Context, member: ConeConstraint) -> Steps:
    if member.kind == "semidefinite":
        semidefinite(context, (yield from triangle(context, member.forms)))
        return
    entries = []
    for form in member.forms:
        entries.append((yield context.ask(form, EXACT)))
    if member.kind == "norm":
        second_order(context, entries[0], entries[1:])
    elif member.kind == "mean":
        count = len(member.weights)
        size = entries[-1] if len(entries) == count + 1 else context.fresh(0.0)
        if size is not entries[-1]:
            second_order(context, size, entries[count:])
        geometric_mean(context, list(zip(entries, member.weights, strict=False)), size)
    else:
        context.builder.cone(
            Rotated(len(entries)) if member.kind == "rotated" else Exponential(), entries
        )
