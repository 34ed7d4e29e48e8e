"""Estimates the speed-up on many workers, from the recorded times of real regions.

    python benchmarks/replay.py FILE [--workers 8 64 512]

The file is solved in this process: first as one tree, then once for each number of workers. Each of
those solves makes its first regions as a real one does, and has every region hand back nodes at a
steady pace. The replay then starts each recorded region on the first free worker, once its parent
has run long enough to hand it back. Starting Ray is left out.
"""

from __future__ import annotations

import argparse
import heapq
import itertools
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest import mock

from gap_closed import load

from pyomo_conicoa import pipeline
from pyomo_conicoa.algorithms import single_tree
from pyomo_conicoa.algorithms.loop import explore
from pyomo_conicoa.algorithms.registry import ALGORITHMS
from pyomo_conicoa.options import Options
from pyomo_conicoa.parallel.ramp_up import run_ramp_up
from pyomo_conicoa.search.frontier import Frontier
from pyomo_conicoa.search.region import Region
from pyomo_conicoa.search.state import Search

_DELAY = 0.2  # from a region's release to its start on an idle worker
_TURNS = 4  # times that a region hands back nodes within a worker's share of the one tree's time


@dataclass
class Timing:
    earliest: float = 0.0  # its start, with no lack of workers
    seconds: float = 0.0
    children: list[Timing] = field(default_factory=list)


class Recorder(Frontier):
    """Runs regions in the order of their release, so that few know an incumbent too soon."""

    def __init__(self) -> None:
        super().__init__()
        self.timings: dict[Region, Timing] = {}
        self._current = self.root = Timing()
        self._began = time.perf_counter()

    def distribute(self, search: Search, root: Region, algorithm: str) -> None:
        run_ramp_up(search, root, algorithm)
        self.root.seconds, self._began = search.budget.elapsed, time.perf_counter()
        for region in search.frontier._waiting:
            self.put(region)
        worker = replace(
            search, frontier=self, options=replace(search.options, disjunctive_cuts="off")
        )
        explore(worker, ALGORITHMS[algorithm])

    @property
    def has_idle_worker(self) -> bool:
        return True

    def rank(self, region: Region) -> float:
        return self.timings[region].earliest

    def put(self, region: Region) -> None:
        parent = self._current
        running = parent.seconds + time.perf_counter() - self._began
        self.timings[region] = Timing(parent.earliest + running + _DELAY)
        parent.children.append(self.timings[region])
        super().put(region)

    def take(self) -> Region | None:
        if (region := super().take()) is not None:
            self._current, self._began = self.timings[region], time.perf_counter()
        return region

    def finish(self, region: Region, children: list[Region]) -> None:
        super().finish(region, children)
        self._current.seconds = time.perf_counter() - self._began


def makespan(root: Timing, workers: int) -> float:
    free, order = [0.0] * workers, itertools.count()
    ready = [(0.0, next(order), root)]
    while ready:
        released, _, region = heapq.heappop(ready)
        start = max(released, heapq.heappop(free))
        heapq.heappush(free, start + region.seconds)
        for child in region.children:
            heapq.heappush(ready, (start + child.earliest - region.earliest, next(order), child))
    return max(free)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--workers", type=int, nargs="+", default=[8, 64, 512])
    arguments = parser.parse_args()
    problem = load(arguments.file)
    options = Options(threads=1, mip_solver="scip", algorithm="single_tree")

    alone = pipeline.solve(problem, options)
    print(f"{arguments.file.name}: {alone.status.value} in {alone.seconds:.1f} s as one tree")
    print("workers  status regions  serial s  regions' s   longest chain s  speed-up")
    for workers in arguments.workers:
        recorder = Recorder()
        pace = max(single_tree._SECONDS_BETWEEN_SHARING, alone.seconds / (_TURNS * workers))
        with (
            mock.patch.object(pipeline, "distribute", recorder.distribute),
            mock.patch.object(single_tree, "_SECONDS_BETWEEN_SHARING", pace),
        ):
            status = pipeline.solve(problem, replace(options, workers=workers)).status.value
        root, regions = recorder.root, recorder.timings.values()
        chain = makespan(root, len(regions) + 1) - root.seconds
        print(
            f"{workers:7}  {status:8} {len(regions):5} {root.seconds:9.1f} "
            f"{sum(region.seconds for region in regions):12.1f} {chain:16.1f} "
            f"{alone.seconds / makespan(root, workers):9.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
