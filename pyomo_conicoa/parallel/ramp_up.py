"""The work that comes before the workers: from the root to more open nodes than workers."""

from __future__ import annotations

from ..algorithms.disjunctive_schedule import add_split_cuts
from ..algorithms.master_recovery import FindPoint, Recovery
from ..algorithms.registry import ALGORITHMS
from ..engines.master import Capability
from ..search.frontier import Deal
from ..search.region import Part
from ..search.state import Search
from ..search.strong_branching import split_by_strong_branching

_SECONDS_BEFORE_DEALING = 2.0  # starting workers costs as much


def make_first_parts(search: Search, root: Part, algorithm: str, find_point: FindPoint) -> None:
    """Fill the frontier. It stays empty if the search ends first."""
    has_open_nodes = algorithm != "iterative" and Capability.OPEN_NODES in search.master.can
    if has_open_nodes or algorithm == "conic_tree":
        _grow_and_deal(search, root, algorithm, Recovery(search, find_point))
        return
    add_split_cuts(search, root)
    for part in split_by_strong_branching(search, root, search.options.workers + 1):
        search.frontier.put(part)
    search.record.raise_bound(search.frontier.bound)


def _grow_and_deal(search: Search, root: Part, algorithm: str, recovery: Recovery) -> None:
    """The algorithm grows the top of the tree, so workers start with its incumbent and pseudocosts.

    Each worker gets one part of many nodes. A further part would have to wait, which holds back the
    global bound and any incumbent in it.
    """
    frontier, record = search.frontier, search.record
    search.deal = deal = Deal(search.options.workers, _SECONDS_BEFORE_DEALING)
    began = record.budget.elapsed
    frontier.put(root)
    while search.deal and not record.is_closed and (part := frontier.take()) is not None:
        frontier.finish(part, ALGORITHMS[algorithm](search, part, recovery))
        record.raise_bound(frontier.bound)
        age = record.budget.elapsed - began
        if algorithm == "conic_tree" and deal.is_due(age, frontier.waiting):
            frontier.deal(deal.hands, search.pseudocosts.rates)
            search.deal = None
