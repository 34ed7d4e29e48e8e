"""The work that comes before the workers: from the root to more parts than there are workers."""

from __future__ import annotations

from ..engines.master import Capability
from ..oa.driver import ALGORITHMS
from ..oa.parts import Part
from ..oa.recovery import FindPoint, Recovery
from ..oa.search import Search
from ..oa.splits import add_split_cuts
from ..oa.strong_branching import split_by_strong_branching


def make_first_parts(search: Search, root: Part, algorithm: str, find_point: FindPoint) -> None:
    """Fill the frontier. It stays empty if the search ends first.

    Where it can, the master grows the top of the tree itself. Its strong branching sees its own
    cuts, and the workers start with its incumbent and its pseudocosts.
    """
    frontier, record = search.frontier, search.record
    count = search.options.workers + 1  # no more: each part has to learn its own cuts
    if algorithm in ("single_tree", "hybrid") and Capability.OPEN_NODES in search.master.can:
        search.hands, recovery = count, Recovery(search, find_point)
        frontier.put(root)
        while search.hands and not record.is_closed and (part := frontier.take()) is not None:
            frontier.finish(part, ALGORITHMS[algorithm](search, part, recovery))
            record.raise_bound(frontier.bound)
    else:
        add_split_cuts(search, root)
        for part in split_by_strong_branching(search, root, count):
            frontier.put(part)
        record.raise_bound(frontier.bound)
