"""Rows and fixings that put identical copies in order.

Give the integer columns ranks, and compare points lexicographically in that order. Among the images
of a point under the group, one is the greatest, and no exchange of two copies makes it greater.
Everything here follows from that, for one set of ranks, so it all holds together.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.problem import ConicProblem
from ...numerics.arrays import Indices, Mask, Vector
from ...numerics.sparse import largest_in_rows, row_of_each
from .generators import free_integers
from .packings import Packings, incidence

_MOST_TERMS = 12  # on one side of a row: later places seldom decide the order, and slow each LP
_LARGEST_WEIGHT = 32  # in a row that compares several integers at once
_MOST_PRIORITIES = 12
_NONE = np.zeros(0, dtype=np.intp)

# The sum of the first columns is at least that of the second. A repeated column counts each time.
Row = tuple[Indices, Indices]


class Order(NamedTuple):
    """The rows of `copies` fall lexicographically in their first `keys` places, the integers."""

    copies: Indices
    keys: int
    depth: int  # the places that the rows and zeros are about
    rows: list[Row]
    zeros: Indices = _NONE  # given for assignments only


def find_orders(p: ConicProblem, all_copies: list[Indices]) -> list[Order]:
    """Copies that share columns, as the bins and the items of one assignment do, share ranks."""
    packings, size, free = Packings(p), _sizes(p), free_integers(p)
    described = [(copies, packings.hold(copies.T)) for copies in all_copies if free[copies].any()]
    described.sort(key=lambda pair: (-pair[1].sum(), -len(pair[0])))  # assignments say the most
    rank, orders = np.full(p.n, np.inf), list[Order]()
    for copies, assigned in described:
        keys, earliest = int(free[copies[0]].sum()), rank[copies].min(axis=0)
        places = np.lexsort(
            (copies.min(axis=0), -size[copies[0]], ~assigned, earliest, ~free[copies[0]])
        )
        copies, assigned = copies[:, places], assigned[places]
        copies = copies[np.lexsort((copies[:, 0], rank[copies[:, 0]]))]
        ranks = rank[copies[:, :keys].T]
        ranks[np.isinf(ranks)] = p.n * len(orders) + np.arange(np.isinf(ranks).sum())
        if (np.diff(ranks, axis=0) < 0).any() or (np.diff(ranks, axis=1) < 0).any():
            continue  # it would contradict an earlier order
        if (order := _order(p, copies, keys, assigned, packings)) is not None:
            rank[copies[:, :keys].T] = ranks
            orders.append(order)
    return orders


def _sizes(p: ConicProblem) -> Vector:
    """Each integer's share of the rows and cones that it is in. Large items decide the most."""
    size = np.zeros(p.n)
    for M in p.A, *(block.G for block in p.blocks):
        row, a = row_of_each(M), np.abs(M.data) * p.integer[M.indices]
        share = a / np.maximum(largest_in_rows(a, row, M.shape[0]), 1e-300)[row]
        size += np.bincount(M.indices, share, p.n)
    return size.round(9)


def _order(
    p: ConicProblem, copies: Indices, keys: int, assigned: Mask, packings: Packings
) -> Order | None:
    """None where rows would not pay: each copy has many integers, and they share out nothing."""
    X = copies[:, :keys]
    if items := int(np.cumprod(assigned[:keys]).sum()):
        X = X[:, : min(items, len(X) + _MOST_TERMS)]
        zeros = X[np.tril_indices(len(X), -1, X.shape[1])]
        return Order(copies, keys, X.shape[1], _by_first_item(X), zeros)
    choices = packings.prefix(X[0, :_MOST_TERMS])
    if choices > 1 and packings.hold(X[:, :choices]).all():
        return Order(copies, keys, choices, _by_choice(X[:, :choices]))
    # A place outweighs all later ones if its weight is the product of their numbers of values.
    counts = (np.ceil(p.ub) - np.floor(p.lb) + 1)[X[0, 1:]]
    depth = 1 + int((np.cumprod(np.minimum(counts[:_MOST_TERMS], 1e3)) <= _LARGEST_WEIGHT).sum())
    if depth < keys and not _is_shared_out(p, X[:, 0]):
        return None
    weights = np.cumprod([1, *counts[: depth - 1][::-1]])[::-1].astype(np.intp)
    numbers = np.repeat(X[:, :depth], weights, axis=1)
    return Order(copies, keys, depth, list(zip(numbers[:-1], numbers[1:], strict=True)))


def _is_shared_out(p: ConicProblem, columns: Indices) -> bool:
    """Whether some row is about these columns and no others."""
    alike = p.A[np.diff(p.A.indptr) == len(columns)] != 0
    return bool(((incidence(columns[None, :], p.n) @ alike.T).data == len(columns)).any())


def _by_first_item(X: Indices) -> list[Row]:
    """``X[k, i]`` is 1 if copy k takes item i, which at most one does: an orbitope.

    If copy k or a later one takes item i, then copy k - 1 has taken an earlier item.
    """
    count, items = X.shape
    return [
        (X[k - 1, k - 1 : i], X[k : i + 1, i])
        for k in range(1, count)
        for i in range(k, min(items, k + _MOST_TERMS))
    ]


def _by_choice(X: Indices) -> list[Row]:
    """Each copy has a 1 in at most one place, and no earlier than the copy before it."""
    return [(X[k - 1, : i + 1], X[k, : i + 1]) for k in range(1, len(X)) for i in range(X.shape[1])]


def ordered(p: ConicProblem, orders: list[Order]) -> ConicProblem:
    """The rows bite once the first items are placed, so those are branched on first."""
    ub, priority = p.ub.copy(), p.priority.copy()
    for order in orders:
        ub[order.zeros] = 0.0
        if len(order.zeros) and not p.priority.any():
            first = order.copies[:, : min(order.depth, len(order.copies) + 2, _MOST_PRIORITIES)]
            priority[first] = np.arange(first.shape[1], 0, -1)
    p = replace(p, ub=ub, priority=priority)
    if not (sides := [side for order in orders for row in order.rows for side in row]):
        return p
    row, is_lesser = np.divmod(np.repeat(np.arange(len(sides)), list(map(len, sides))), 2)
    count = len(sides) // 2
    A = sp.csr_array((1.0 - 2 * is_lesser, (row, np.concatenate(sides))), shape=(count, p.n))
    return p.with_rows(A, np.zeros(count))


def representative(orders: list[Order], x: Vector) -> Vector:
    """An image of `x` that is in every order. Each sort makes it greater, so this ends."""
    x, settled = x.copy(), False
    while not settled:
        settled = True
        for copies, keys, *_ in orders:
            values = x[copies]
            ranking = np.lexsort(-np.rint(np.nan_to_num(values[:, :keys])).T[::-1])
            settled &= bool((np.diff(ranking) > 0).all())
            x[copies] = values[ranking]
    return x
