"""Finds identical copies among the generators: units, bins or clusters that go in any order.

Copies are a matrix of column numbers, with a row for each copy. Every permutation of its rows is a
symmetry of the problem that leaves all other columns alone.
"""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Indices


def find_copies(generators: list[Indices]) -> list[Indices]:
    """A generator that is its own inverse exchanges two copies, and the others carry it to more."""
    if not generators:
        return []
    identity = np.arange(len(generators[0]))
    moved = np.array(generators) != identity
    found: list[Indices] = []
    spent = np.zeros(len(generators), dtype=bool)
    for k in np.argsort(moved.sum(axis=1), kind="stable"):
        image = generators[k]
        if spent[k] or not np.array_equal(image[image], identity):
            continue
        low = np.flatnonzero(image > identity)
        copies = np.array([low, image[low]])
        touches, tried = moved[:, copies.ravel()].any(axis=1), np.zeros_like(spent)
        while len(waiting := np.flatnonzero(touches & ~tried)):
            other, count = waiting[0], len(copies)
            tried[other] = True
            while (more := _extended(copies, generators[other])) is not None:
                copies = more
            spent[other] |= len(copies) > count
            touches |= moved[:, copies[count:].ravel()].any(axis=1)
        found.append(copies)
    return found


def _extended(copies: Indices, image: Indices) -> Indices | None:
    """With a further copy, if `image` takes one copy to new columns and another onto a known one.

    If g is a symmetry, then so is the exchange of the images of two copies under g.
    """
    place = np.full(len(image), -1)
    place[copies] = np.arange(copies.size).reshape(copies.shape)
    images, width = image[copies], copies.shape[1]
    if len(copies) == 2:
        # A single exchange does not say which column of each pair is in which copy.
        images = np.where(place[images[0]] >= 0, images, images[::-1])
        owner, slot = np.divmod(place[images[0]], width)
        if (owner < 0).any() or (place[images[1]] >= 0).any() or len(np.unique(slot)) < width:
            return None
        return np.array([copies[1 - owner, slot], *images])
    owner, slot = np.divmod(place[images], width)
    new = (owner < 0).all(axis=1)
    known = np.flatnonzero((owner == owner[:, :1]).all(axis=1) & ~new)
    if not (new.any() and len(known)):
        return None
    return np.vstack([copies, images[new][:, np.argsort(slot[known[0]])]])
