"""Equalities of which only the convex side is kept. The answer shows whether that was exact."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import replace

from ..expr.nodes import AFFINE
from ..parse.records import Statement
from .draft import Draft, constraints_of, pressure

CHECKED = "the answer depends on a check"


def relax(
    draft: Draft, refused: Collection[int], refusals: Callable[[Draft], Collection[int]]
) -> list[Statement] | None:
    """Mark the sides that are to be left out, and return them. None if more than that is wrong.

    A side may go only if the opposite side of the same nonlinear terms stays. So an equality may
    have been written as two inequalities, as a big-M transformation writes it.
    """
    faulty = [s for s in constraints_of(draft) if s.origin in refused]
    if any(s.degree == AFFINE for s in faulty) or set(refused) - {s.origin for s in faulty}:
        return None
    two_sided = [s for s in faulty if not pressure(draft, s)]
    if not _are_mirrored(draft, [s for s in faulty if pressure(draft, s)], refused):
        return None
    pairs = []
    for s in two_sided:
        lower = replace(s, origin=draft.new_origin(s.source), hi=math.inf)
        s.lo = -math.inf
        s.scope.statements.append(lower)
        pairs.append((s, lower))
    refused = refusals(draft) if pairs else refused
    sides = [s for s in constraints_of(draft) if s.origin in refused]
    if set(refused) - {s.origin for s in sides} or not _are_mirrored(draft, sides, refused):
        return None
    halves, left = {s for pair in pairs for s in pair}, set(sides)
    for upper, lower in pairs:
        if upper.origin in refused:  # the side that stays takes the constraint's place
            upper.origin, lower.origin = lower.origin, upper.origin
        kept, other = sorted((upper, lower), key=lambda s: s.origin)
        draft.rename(other.origin, getattr(kept.source, "name", kept.source))
        if other in left:
            draft.remarks.append((kept.origin, f"relaxed to its convex side; {CHECKED}"))
    draft.remarks += [(s.origin, f"left out; {CHECKED}") for s in sides if s not in halves]
    draft.left_out.update(s.origin for s in sides)
    return None if pairs and set(refusals(draft)) - draft.left_out else sides


def _are_mirrored(draft: Draft, sides: list[Statement], refused: Collection[int]) -> bool:
    if not sides:
        return True
    kept = {
        _shape(s, way)
        for s in constraints_of(draft)
        if s.degree != AFFINE and s.origin not in refused
        for way in (1, -1)
        if way != -pressure(draft, s)
    }
    return all(
        s.degree != AFFINE and (way := pressure(draft, s)) and _shape(s, -way) in kept
        for s in sides
    )


def _shape(s: Statement, way: int) -> Hashable:
    """What the positive multiples of the nonlinear terms have in common."""
    terms = {term: c for term, c in s.form[0].items() if term.degree != AFFINE}
    size = max(map(abs, terms.values()))
    return frozenset((term, float(f"{way * c / size:.9e}")) for term, c in terms.items())
