"""The mailbox between the coordinator and the workers. It runs as a Ray actor.

It passes bytes and imports nothing of ours, so that its process starts without loading Pyomo.
"""

from __future__ import annotations


class Hub:
    def __init__(self) -> None:
        self._reports: list[bytes] = []
        self._cuts: list[bytes] = []
        self._incumbent = b""
        self._asked: set[int] = set()
        self._stop = False

    def exchange(
        self, task: int, report: bytes, cuts: bytes, mark: int
    ) -> tuple[bytes, list[bytes], int, bool, bool]:
        """A worker's turn.

        It gets the incumbent, the cuts after `mark`, its next mark, whether to hand back a region,
        and whether to stop.
        """
        self._reports.append(report)
        news = self._cuts[mark:]
        if cuts:
            self._cuts.append(cuts)
        return self._incumbent, news, len(self._cuts), task in self._asked, self._stop

    def collect(self, incumbent: bytes, asked: set[int], stop: bool) -> list[bytes]:
        """The coordinator's turn. The tasks in `asked` are to hand back a region."""
        self._incumbent, self._asked, self._stop = incumbent, asked, stop
        reports, self._reports = self._reports, []
        return reports
