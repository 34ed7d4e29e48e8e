"""The user's components, as options name them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..errors import InputError


def names_of(components: Any) -> tuple[str, ...]:
    """Of a component, a list of components or names, or a string of names joined by commas."""
    if isinstance(components, str):
        names, depth = [""], 0
        for letter in components:  # an index has commas of its own
            depth += (letter == "[") - (letter == "]")
            if letter == "," and not depth:
                names.append("")
            else:
                names[-1] += letter
        return tuple(filter(None, map(str.strip, names)))
    if hasattr(components, "name"):
        return (components.name,)
    if isinstance(components, Iterable):
        return tuple(name for component in components for name in names_of(component))
    raise InputError(f"expected components or their names, but got {components!r}")
