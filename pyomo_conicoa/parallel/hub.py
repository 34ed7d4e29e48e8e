"""The mailbox between the coordinator and the workers. It runs as a Ray actor."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from ..arrays import Vector
from ..oa.parts import Part
from ..rows import Rows


class Report(NamedTuple):
    """From a worker. A later report repeats all of this but the cuts, so one may be lost."""

    task: int
    bound: float  # on its part, less the parts that it has handed back
    handed_back: list[Part]
    points: list[Vector]
    counts: Counter[str]
    cuts: Rows


class News(NamedTuple):
    """To a worker."""

    incumbent: Vector | None
    cuts: Rows
    mark: int  # to ask for later cuts
    wants_part: bool
    stop: bool


class Hub:
    def __init__(self) -> None:
        self._reports: list[Report] = []
        self._cuts: list[Rows] = []
        self._incumbent: Vector | None = None
        self._asked: set[int] = set()
        self._stop = False

    def exchange(self, report: Report, mark: int) -> News:
        """A worker's turn."""
        self._reports.append(report)
        cuts = Rows.stack(self._cuts[mark:])
        if len(report.cuts):
            self._cuts.append(report.cuts)
        return News(self._incumbent, cuts, len(self._cuts), report.task in self._asked, self._stop)

    def collect(self, incumbent: Vector | None, asked: set[int], stop: bool) -> list[Report]:
        """The coordinator's turn. The tasks in `asked` are to hand back a part."""
        self._incumbent, self._asked, self._stop = incumbent, asked, stop
        reports, self._reports = self._reports, []
        return reports
