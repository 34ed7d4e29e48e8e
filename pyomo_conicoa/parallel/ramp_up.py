"""The work that comes before the workers: from the root to more open nodes than workers."""

from __future__ import annotations

from collections.abc import Callable

from ..algorithms.disjunctive_schedule import add_split_cuts
from ..algorithms.registry import ALGORITHMS
from ..engines.master import Capability
from ..heuristics.registry import Heuristics
from ..search.frontier import RampUp
from ..search.region import Region
from ..search.state import Search
from ..search.strong_branching import split_by_strong_branching

_RAMP_UP_SECONDS = 2.0  # starting workers costs as much


def run_ramp_up(
    search: Search, root: Region, algorithm: str, are_ready: Callable[[], bool] = lambda: True
) -> None:
    """Fill the frontier. It stays empty if the search ends first."""
    has_open_nodes = algorithm != "iterative" and Capability.OPEN_NODES in search.master.can
    if has_open_nodes or algorithm == "conic_tree":
        _grow_and_share(search, root, algorithm, are_ready)
        return
    add_split_cuts(search, root)
    for region in split_by_strong_branching(search, root, search.options.workers + 1):
        search.frontier.put(region)
    search.incumbents.raise_bound(search.frontier.bound)


def _grow_and_share(
    search: Search, root: Region, algorithm: str, are_ready: Callable[[], bool]
) -> None:
    """The algorithm grows the top of the tree, so workers start with its incumbent and pseudocosts.

    Each worker gets one region of many nodes. A further one would have to wait, which holds back
    the global bound and any incumbent in it.
    """
    frontier, incumbents, heuristics = search.frontier, search.incumbents, Heuristics(search)
    search.ramp_up = ramp_up = RampUp(search.options.workers, _RAMP_UP_SECONDS, are_ready)
    began = search.budget.elapsed
    frontier.put(root)
    while search.ramp_up and not incumbents.is_closed and (region := frontier.take()) is not None:
        frontier.finish(region, ALGORITHMS[algorithm](search, region, heuristics))
        incumbents.raise_bound(frontier.bound)
        age = search.budget.elapsed - began
        if algorithm == "conic_tree" and ramp_up.is_due(age, frontier.waiting):
            frontier.share_among(ramp_up.workers, search.pseudocosts.rates)
            search.ramp_up = None
