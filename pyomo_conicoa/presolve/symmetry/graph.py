"""The problem as a labelled graph, whose automorphisms are symmetries of the problem.

There is a vertex for each column, row, cone, entry of a cone and SOS set. An edge carries the
coefficient between its ends. A permutation of the vertices that keeps every label maps the
constraints onto one another, so it maps each feasible point to a feasible point of the same value.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ...cones import Cone, Power, Rotated, SecondOrder
from ...core.problem import ConicProblem
from ...numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from ...numerics.sparse import row_of_each

Hashes = NDArray[np.uint64]

_COLUMN, _ROW, _ENTRY, _CONE, _SET = range(5)
_LABELS = 7  # numbers for each vertex
_MOST_ROUNDS = 30


class Graph(NamedTuple):
    """The problem's columns are the first vertices."""

    labels: Matrix  # a row for each vertex
    edges: Sparse  # symmetric

    @staticmethod
    def of(p: ConicProblem, marks: Vector) -> Graph:
        """Columns with different `marks` are never exchanged."""
        sign = np.where(np.isinf(p.lo), -1.0, 1.0)  # a ≤ b is the row b ≥ a
        sides = np.sort([sign * p.lo, sign * p.hi], axis=0)
        labels = [column_labels(p, marks), _labels(p.m, _ROW, *sides)]
        row, count = row_of_each(p.A), p.n + p.m
        edges = [(p.n + row, p.A.indices, sign[row] * p.A.data)]
        for k, block in enumerate(p.blocks):
            cone, size = block.cone, len(block.h)
            alpha = cone.alpha if isinstance(cone, Power) else 0.0
            labels += [
                _labels(size, _ENTRY, block.h, np.tile(_roles(cone), len(block))),
                _labels(len(block), _CONE, k, alpha),
            ]
            entries = np.arange(size)
            edges += [
                (count + row_of_each(block.G), block.G.indices, block.G.data),
                (count + size + entries // cone.dim, count + entries, np.ones(size)),
            ]
            count += size + len(block)
        labels.append(_labels(len(p.sos), _SET, np.array([sos.width for sos in p.sos])))
        for k, sos in enumerate(p.sos):
            places = 1.0 + np.arange(len(sos.columns)) * (sos.width > 1)
            edges.append((np.full(len(places), count + k), sos.columns, places))
        count += len(p.sos)
        first, second, values = map(np.concatenate, zip(*edges, strict=True))
        half = sp.csr_array((values, (first, second)), shape=(count, count))
        return Graph(np.vstack(labels), sp.csr_array(half + half.T))

    def is_automorphism(self, image: Indices) -> bool:
        """Exactly: close numbers are different numbers."""
        moved = np.flatnonzero(image != np.arange(len(image)))
        if not np.array_equal(self.labels[moved], self.labels[image[moved]]):
            return False
        old, new = self.edges[moved], self.edges[image[moved]]
        mapped = sp.csr_array((old.data, image[old.indices], old.indptr), shape=old.shape)
        return not (mapped != new).nnz

    def refined_colours(self, watched: Indices) -> Indices | None:
        """Colours that every automorphism keeps. None once no two `watched` vertices share one.

        Each round hashes a vertex's colour with those of its edges and neighbours. A collision
        can only leave two vertices alike that are not.
        """
        E = self.edges
        weights = sp.csr_array((_hashed(E.data) | np.uint64(1), E.indices, E.indptr), shape=E.shape)
        hashes, count = label_hashes(self.labels), 0
        for _ in range(_MOST_ROUNDS):
            hashes = _mixed(hashes + weights @ _mixed(hashes))
            if not repeated(hashes[watched]).any():
                return None
            distinct, colours = np.unique(hashes, return_inverse=True)
            if len(distinct) == count:
                break
            count = len(distinct)
        return colours


def column_labels(p: ConicProblem, marks: Vector) -> Matrix:
    return _labels(p.n, _COLUMN, p.c, p.lb, p.ub, p.integer, p.priority, marks)


def label_hashes(labels: Matrix) -> Hashes:
    hashes = np.zeros(len(labels), dtype=np.uint64)
    for values in labels.T:
        hashes = _mixed(hashes) + _hashed(values)
    return hashes


def repeated(values: Hashes | Indices) -> Mask:
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[group] > 1


def _labels(count: int, *values: float | np.ndarray) -> Matrix:
    labels = np.zeros((count, _LABELS))
    for k, value in enumerate(values):
        labels[:, k] = value
    return labels


def _roles(cone: Cone) -> Indices:
    """Entries of one role may be permuted: those under a norm, and the two factors above one."""
    places = np.arange(cone.dim)
    if isinstance(cone, SecondOrder):
        return np.minimum(places, 1)
    return np.minimum(places // 2, 1) if isinstance(cone, Rotated) else places


def _hashed(values: Vector) -> Hashes:
    return _mixed((values + 0.0).view(np.uint64))  # adding zero turns -0 into 0


def _mixed(h: Hashes) -> Hashes:
    """The output function of the SplitMix64 generator: a bijection that scatters its bits."""
    h = h + np.uint64(0x9E3779B97F4A7C15)
    h = (h ^ (h >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    h = (h ^ (h >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return h ^ (h >> np.uint64(31))
