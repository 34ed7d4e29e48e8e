"""Runs an algorithm on the regions of the frontier, until none is left."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ..heuristics.registry import Heuristics
from ..search.audited import audit_frontier
from ..search.state import Search
from .conic_tree import conic_tree
from .registry import Algorithm
from .spare_thread import spare_thread

_MOST_THREADS = 8  # each node holds Python's lock for a while, so more would only queue


@np.errstate(all="ignore")  # each thread has its own setting
def explore(search: Search, algorithm: Algorithm) -> None:
    """Work on regions until none is left. A region that a limit cuts short keeps its place."""
    frontier, heuristics = search.frontier, search.own(Heuristics)
    try:
        while (region := frontier.take()) is not None:
            frontier.finish(region, algorithm(search, region, heuristics))
            audit_frontier("finishing or splitting a region", search)
            search.incumbents.raise_bound(frontier.bound)
            if search.incumbents.is_closed:
                break
    finally:
        frontier.stop()


def explore_in_threads(search: Search, algorithm: Algorithm) -> None:
    """Only the conic tree gains from threads: its engine works without Python's lock.

    A master's callbacks queue for that lock, which makes a shared linear tree slower.
    """
    further = min(search.options.threads, _MOST_THREADS) - 1 if algorithm is conic_tree else 0
    helping = nullcontext() if algorithm is conic_tree else spare_thread(search)
    with helping, ThreadPoolExecutor(max(further, 1)) as threads:
        jobs = [threads.submit(explore, replace(search), algorithm) for _ in range(further)]
        explore(search, algorithm)
    for job in jobs:
        job.result()
