"""Finds identical copies in a conic problem, and spares the search their other orders."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...core.budget import Budget
from ...core.problem import ConicProblem
from ...numerics.arrays import Vector
from ..reduction import Reduction
from .copies import find_copies
from .generators import find_generators
from .ordering import Order, find_orders, ordered, representative
from .packings import Packings


def break_symmetry(p: ConicProblem, start: Vector | None, budget: Budget) -> Reduction | None:
    """The same columns, with rows and fixings that leave an image of every feasible point.

    The `forward` map gives that image, for `start` too, in which NaN is an unknown value.
    A linear problem is left to its master, which handles symmetry within its tree.
    """
    if not p.blocks or not (orders := _orders(p, np.zeros(p.n), budget)):
        return None
    packings = Packings(p)
    if start is not None and not _can_be_sorted(packings.completed(start), orders):
        # Only the symmetries that keep the start as it is are sure to keep a completion of it.
        marks = np.where(p.integer & ~np.isnan(start), start, np.inf)
        if not (orders := _orders(p, marks, budget)):
            return None
        return Reduction.same_columns(ordered(p, orders), partial(representative, orders))
    return Reduction.same_columns(
        ordered(p, orders), lambda x: representative(orders, packings.completed(x))
    )


def _orders(p: ConicProblem, marks: Vector, budget: Budget) -> list[Order]:
    copies = find_copies(find_generators(p, marks, budget))
    return find_orders(p, copies) if copies else []


def _can_be_sorted(start: Vector, orders: list[Order]) -> bool:
    """Whether it has all the values that the rows are about, or none that a sort would move."""
    known = ~np.isnan(start)
    has_all = all(known[order.copies[:, : order.depth]].all() for order in orders)
    return has_all or not any(known[order.copies[:, : order.keys]].any() for order in orders)
