"""What a worker tells the coordinator."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from ..arrays import Vector
from ..oa.parts import Part


class Report(NamedTuple):
    """A later report repeats all of this, so one may be lost."""

    task: int
    bound: float  # on its part, less the parts that it has handed back
    handed_back: list[Part]
    points: list[Vector]
    counts: Counter[str]
