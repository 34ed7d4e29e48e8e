"""What a worker tells the coordinator."""

from __future__ import annotations

from typing import NamedTuple

from ..core.statistics import Counts
from ..numerics.arrays import Vector
from ..search.region import Region


class Report(NamedTuple):
    """A task's last report repeats all that it has said, as it can overtake those in the hub."""

    task: int
    bound: float  # on its region, less the regions that it has handed back
    handed_back: dict[int, Region]  # by their number within the task
    points: list[Vector]
    counts: Counts
