"""Heuristics on a thread that the master cannot use. They share its incumbents and its cuts."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..core.budget import LimitReached, Share
from ..engines.master import Capability
from ..heuristics.registry import Heuristics
from ..heuristics.workbench import Workbench
from ..search.region import Region
from ..search.state import Search

_FIRST_WAIT, _WAIT = 0.3, 0.05  # seconds: a solve that ends sooner would only wait for its helper
_QUICK_TREE = 150  # nodes a second, whose callbacks would queue behind heuristics for Python's lock
_LEAST_GAP = 1e-3


@contextmanager
def spare_thread(search: Search) -> Iterator[None]:
    """Help the search within the block. An exception in the helper ends it, and is raised here."""
    options = search.options
    may_help = search.problem.integer.any() and search.incumbents.has_floor and not search.is_nested
    if options.threads == 1 or options.node_limit is not None or not may_help:
        yield
        return
    helper, is_over = replace(search, budget=Share(search.budget)), threading.Event()
    with ThreadPoolExecutor(1) as thread:
        job = thread.submit(_help, helper, is_over)
        try:
            yield
        finally:
            helper.budget.interrupt()
            is_over.set()
    job.result()


@np.errstate(all="ignore")  # each thread has its own setting
def _help(search: Search, is_over: threading.Event) -> None:
    budget, counts, extended = search.budget, search.counts, search.approximation.extended
    is_over.wait(_FIRST_WAIT)
    # Another engine may take the tree over later, and leave the threads idle.
    while not is_over.is_set() and Capability.THREADS in search.master.can:
        is_over.wait(_WAIT)
    began, nodes = budget.elapsed, counts.nodes

    def is_wanted() -> bool:
        is_slow = counts.nodes - nodes <= _QUICK_TREE * (budget.elapsed - began + _FIRST_WAIT)
        return is_slow and search.own(Workbench).gap > _LEAST_GAP

    try:
        if not is_over.is_set():
            search.own(Heuristics).run_unpaced(Region(extended.lb, extended.ub), is_wanted)
    except LimitReached:
        pass  # the search has ended, or meets the same limit
    except BaseException:
        search.frontier.stop()
        raise
