"""Estimates the speed-up on many workers, from the recorded times of real parts.

    python benchmarks/replay.py FILE [--parts 1000] [--workers 2 8 64 512]

The file is solved twice in this process: once as usual, and once with every part handing back a
node at the pace of a hungry cluster, until there are `--parts` of them. The replay then starts each
recorded part on the first free worker, once its parent has run long enough to hand it back.
"""

from __future__ import annotations

import argparse
import heapq
import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from unittest import mock

from pyomo_conicoa import pipeline
from pyomo_conicoa.detect import detect
from pyomo_conicoa.formats.cbf import read_cbf
from pyomo_conicoa.formats.nl import read_nl
from pyomo_conicoa.oa import driver
from pyomo_conicoa.oa.parts import Frontier, Part
from pyomo_conicoa.options import Options

_DELAY = 0.1  # from a node's release to its start on an idle worker


@dataclass
class Timing:
    seconds: float = 0.0
    children: list[tuple[float, Timing]] = field(default_factory=list)  # by their release time


class Recorder(Frontier):
    def __init__(self, most: int) -> None:
        super().__init__()
        self.timings: dict[Part, Timing] = {}
        self._most, self._began = most, 0.0
        self._current = self.root = Timing()

    @property
    def is_hungry(self) -> bool:
        return len(self.timings) < self._most

    def put(self, part: Part) -> None:
        self.timings[part] = Timing()
        offset = 0.0 if self._current is self.root else time.perf_counter() - self._began
        self._current.children.append((offset, self.timings[part]))
        super().put(part)

    def take(self) -> Part | None:
        if (part := super().take()) is not None:
            self._current, self._began = self.timings[part], time.perf_counter()
        return part

    def finish(self, part: Part, children: list[Part]) -> None:
        super().finish(part, children)
        self._current.seconds = time.perf_counter() - self._began


def makespan(root: Timing, workers: int) -> float:
    free = [0.0] * workers
    ready, order = [(0.0, 0, root)], 0
    while ready:
        released, _, part = heapq.heappop(ready)
        start = max(released, heapq.heappop(free))
        heapq.heappush(free, start + part.seconds)
        for offset, child in part.children:
            order += 1
            heapq.heappush(ready, (start + offset + _DELAY, order, child))
    return max(free)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--parts", type=int, default=1000)
    parser.add_argument("--workers", type=int, nargs="+", default=[2, 8, 64, 512])
    arguments = parser.parse_args()
    path, options = arguments.file, Options(threads=1, mip_solver="scip")
    problem = (detect(read_nl(path).model) if ".nl" in path.suffixes else read_cbf(path)).problem

    alone, recorder = pipeline.solve(problem, options).seconds, Recorder(arguments.parts)
    with mock.patch.object(driver, "Search", partial(driver.Search, frontier=recorder)):
        total = pipeline.solve(problem, options).seconds
    times = [timing.seconds for timing in recorder.timings.values()]
    print(f"one tree {alone:.1f} s")
    print(f"{len(times)} parts {sum(times):.1f} s, the longest {max(times):.1f} s")
    for workers in arguments.workers:
        seconds = total - sum(times) + makespan(recorder.root, workers)
        print(f"{workers:4} workers: {seconds:6.1f} s, speed-up {alone / seconds:.1f}")


if __name__ == "__main__":
    main()
