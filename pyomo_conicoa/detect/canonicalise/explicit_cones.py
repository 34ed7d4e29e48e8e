"""Writes the cones that the user names: `PSDConstraint`, and those of `pyomo.kernel.conic`."""

from __future__ import annotations

from ...cones import Exponential, Rotated
from ..atoms.matrix import semidefinite, triangle
from ..atoms.powers import geometric_mean
from ..emit.context import EXACT, Frame, Steps
from ..parse.records import Membership
from ..quadratic.second_order import second_order


def write_cone(frame: Frame, member: Membership) -> Steps:
    if member.kind == "semidefinite":
        semidefinite(frame, (yield from triangle(frame, member.forms)))
        return
    entries = []
    for form in member.forms:
        entries.append((yield frame.ask(form, EXACT)))
    if member.kind == "norm":
        second_order(frame, entries[0], entries[1:])
    elif member.kind == "mean":
        count = len(member.weights)
        size = entries[-1] if len(entries) == count + 1 else frame.fresh(0.0)
        if size is not entries[-1]:
            second_order(frame, size, entries[count:])
        geometric_mean(frame, list(zip(entries, member.weights, strict=False)), size)
    else:
        frame.draft.cone(
            Rotated(len(entries)) if member.kind == "rotated" else Exponential(), entries
        )
