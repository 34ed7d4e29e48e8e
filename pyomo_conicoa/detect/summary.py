"""Sums up a translation for `explain`."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

from .canonicalise.model import Canonicaliser
from .emit.builder import UndoableBuilder
from .explanation import Culprit, Explanation, Line
from .parse.model import ParsedModel
from .quadratic.forms import ROUNDED


def culprits(canonicaliser: Canonicaliser) -> list[Culprit]:
    sources, refusals = canonicaliser.builder.sources, sorted(canonicaliser.refusals.items())
    return [refusal.culprit(sources[origin].name) for origin, refusal in refusals]


def approximations(canonicaliser: Canonicaliser) -> list[str]:
    builder = canonicaliser.builder
    notes = [(origin, note) for origin, note in builder.notes if note.startswith(ROUNDED)]
    return [f"{builder.sources[origin].name}: {note}" for origin, note in notes]


def summarise(parsed: ParsedModel, canonicaliser: Canonicaliser) -> Explanation:
    builder = canonicaliser.builder
    cones: defaultdict[int, Counter[str]] = defaultdict(Counter)
    notes: defaultdict[int, dict[str, None]] = defaultdict(dict)
    for cone, _, origin in builder.cones:
        cones[origin][cone.name] += 1
    for origin, note in builder.notes:
        notes[origin][note] = None
    for level, _, origin in canonicaliser.ordered_sets:
        notes[origin][f"SOS{level} set"] = None
    for disjunction in parsed.disjunctions:
        inside = (notes[s.origin] for scope in disjunction.members for s in scope.statements)
        big_m = all("big-M" in found for found in inside)
        notes[disjunction.origin]["big-M" if big_m else "convex hull"] = None

    listed = {id(c) for c in parsed.constraints}
    listed.add(id(parsed.objective.source) if parsed.objective else 0)
    groups: dict[tuple[Any, ...], tuple[list[Any], Counter[str]]] = {}
    for origin, source in enumerate(builder.sources):
        refused = origin in canonicaliser.refusals
        if refused or id(source) in listed:
            key = _family(source), refused, tuple(sorted(cones[origin])), tuple(notes[origin])
            members, count = groups.setdefault(key, ([], Counter()))
            members.append(source)
            count.update(cones[origin])
    lines = [
        Line(
            members[0].name if len(members) == 1 else family,
            len(members),
            "refused" if refused else "; ".join([_cones(count) or "linear", *remarks]),
        )
        for (family, refused, _, remarks), (members, count) in groups.items()
    ]
    return Explanation(lines, culprits(canonicaliser), _size(builder))


def _family(source: Any) -> str:
    """The name with every index replaced by a star."""
    names = []
    while source is not None:
        if hasattr(source, "parent_component"):
            owner, outer = source.parent_component(), source.parent_block()
            name = owner.local_name + "[*]" * owner.is_indexed()
        else:  # a kernel object
            outer = source.parent
            name = (
                source.local_name if outer is None or outer._is_heterogeneous_container else "[*]"
            )
        if outer is not None:
            names.append(name)
        source = outer
    return ".".join(reversed(names)).replace(".[", "[")


def _cones(count: Counter[str]) -> str:
    return ", ".join(_counted(n, f"{name} cone") for name, n in count.items())


def _counted(n: int, noun: str) -> str:
    return f"{n} {noun}{'s' * (n != 1)}"


def _size(builder: UndoableBuilder) -> str:
    integers = sum(integer for _, _, integer, _ in builder.columns)
    parts = [
        f"{_counted(len(builder.columns), 'variable')} ({integers} integer)",
        _counted(len(builder.rows), "linear row"),
        _cones(Counter(cone.name for cone, _, _ in builder.cones)),
    ]
    return f"The model is conic: {', '.join(filter(None, parts))}."
