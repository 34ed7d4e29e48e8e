"""Incumbents before the first master: the user's start, and a dive on the conic relaxation."""

from __future__ import annotations

from .continuous import Outcome
from .parts import Part
from .search import Search


def use_start(search: Search, root: Part) -> None:
    pass


def find_start(search: Search, root: Part, relaxation: Outcome) -> None:
    pass
