"""Generators of the problem's symmetry group, from bliss."""

from __future__ import annotations

import itertools
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp

from ...core.budget import Budget
from ...core.problem import ConicProblem
from ...numerics.arrays import Indices, Mask, Sparse, Vector
from .graph import Graph, column_labels, label_hashes, repeated

_MOST_EDGES = 300_000  # among the vertices that may move
_MOST_NODES = 20_000  # of bliss's search
_MOST_STORED = 4_000_000  # generators times vertices


def free_integers(p: ConicProblem) -> Mask:
    """The integers that a search may have to branch on."""
    used = p.in_sets.copy()
    for M in p.A, *(block.G for block in p.blocks):
        used[M.indices] = True
    return p.integer & (p.lb < p.ub) & used


def find_generators(p: ConicProblem, marks: Vector, budget: Budget) -> list[Indices]:
    """Symmetries that move an integer, each as the image of every column.

    At a limit they generate only a part of the group, which is as valid.
    """
    free = np.flatnonzero(free_integers(p))
    if not repeated(label_hashes(column_labels(p, marks)[free])).any():
        return []
    graph = Graph.of(p, marks)
    colours = graph.refined_colours(free)
    if colours is None or find_spec("pybliss") is None:  # it has no wheels for some platforms
        return []
    movable = np.flatnonzero(repeated(colours))
    edges = graph.edges[movable][:, movable]
    if edges.nnz > 2 * _MOST_EDGES:
        return []
    generators = []
    for found in _automorphisms(edges, colours[movable], _MOST_STORED // len(colours), budget):
        image = np.arange(len(colours))
        image[movable] = movable[found]
        if (image[free] != free).any() and graph.is_automorphism(image):
            generators.append(image[: p.n].copy())
    return generators


def _automorphisms(edges: Sparse, colours: Indices, most: int, budget: Budget) -> list[Indices]:
    import pybliss

    all_colours, first, second = _without_edge_labels(edges, colours)
    graph = pybliss.Graph()
    for colour in all_colours.tolist():
        graph.add_vertex(colour)
    for ends in zip(first.tolist(), second.tolist(), strict=True):
        graph.add_edge(*ends)
    found: list[Indices] = []
    nodes = itertools.count()
    graph.find_automorphisms(
        pybliss.Stats(),
        lambda _, image: found.append(image[: len(colours)].astype(np.intp)),
        lambda: next(nodes) > _MOST_NODES or len(found) >= most or bool(budget.reason_to_stop),
    )
    return found


def _without_edge_labels(edges: Sparse, colours: Indices) -> tuple[Indices, Indices, Indices]:
    """The colours and the edges' ends, with each label on a new vertex in the middle of its edge.

    Between two colours, the edges of the commonest label need none.
    """
    half = sp.coo_array(sp.triu(edges))
    ends, count = np.sort([colours[half.row], colours[half.col]], axis=0), colours.max() + 1
    pair = np.unique(ends[0] * count + ends[1], return_inverse=True)[1]
    label = np.unique(half.data, return_inverse=True)[1]
    _, example, kind, sizes = np.unique(
        pair * half.nnz + label, return_index=True, return_inverse=True, return_counts=True
    )
    ranked = np.lexsort((-sizes, pair[example]))
    plain = np.isin(kind, ranked[np.unique(pair[example][ranked], return_index=True)[1]])
    middle = len(colours) + np.arange(np.count_nonzero(~plain))
    return (
        np.append(colours, count + kind[~plain]),
        np.concatenate([half.row[plain], half.row[~plain], half.col[~plain]]),
        np.concatenate([half.col[plain], middle, middle]),
    )
