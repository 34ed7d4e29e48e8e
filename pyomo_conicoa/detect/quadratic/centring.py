"""The point around which a quadratic form is multiplied out.

Around the origin, ``(x - b)'Q(x - b)`` is a small difference of terms of the size of b², and loses
twice the digits that b has. Around b it loses none.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ...numerics.sparse import equilibrate
from ..expr.graph import Graph
from ..expr.intervals import FAR, origin_of
from ..expr.nodes import QUADRATIC, Form, Node, Product, Sum, Variable, form_of
from ..expr.rounding import NOISE

Centre = dict[Node, float]  # by leaf; zero where it is missing

_LARGEST_DENSE = 4_000_000  # entries
_PARALLEL = 1e-4  # factors this close to dependent meet too far away to centre there


def is_binary(leaf: Node) -> bool:
    return isinstance(leaf, Variable) and leaf.is_binary


def offset(graph: Graph, leaf: Node, by: float) -> Node:
    """``leaf - by``."""
    terms, constant = form_of(leaf)
    return graph.node((terms, constant - by)) if by else leaf


def value_at(centre: Centre, form: Form) -> float:
    """Of an affine form; zero if it is only what rounding left."""
    terms = [form[1], *(c * centre[leaf] for leaf, c in form[0].items() if leaf in centre)]
    value = math.fsum(terms)
    return value if abs(value) > NOISE * sum(map(abs, terms)) else 0.0


def centre_of(graph: Graph, terms: dict[Node, float]) -> Centre:
    """Where the affine factors of the quadratic `terms` vanish, or come nearest to it, unless that
    is far from the variables' bounds. Binaries stay as they are."""
    if not graph.origins and not any(t.height > 1 and t.degree == QUADRATIC for t in terms):
        return {}
    products = [(t, c) for t, c in terms.items() if t.degree == QUADRATIC and type(t) is Product]
    factors = {base: None for term, _ in products for base, _ in term.factors}
    boxes = {x: graph.declared.of(x) for factor in factors for x in form_of(factor)[0]}
    centre = {x: origin for x, box in boxes.items() if (origin := origin_of(box))}
    if not centre and not any(isinstance(f, Sum) and f.constant for f in factors):
        return {}

    def can_move(x: Node, to: float) -> bool:
        lo, hi = boxes[x]
        return not is_binary(x) and max(lo - to, to - hi) <= FAR * (hi - lo)

    # A factor in one variable decides for it: the one with the largest share in its square.
    best: dict[Node, tuple[float, float, float]] = {}
    for term, c in products:
        a, b = form_of(term.factors[0][0]), form_of(term.factors[-1][0])
        for (own, constant), (other, _) in (a, b), (b, a):
            if len(own) == 1:
                ((x, slope),) = own.items()
                root, share = -constant / slope, abs(c * (slope * other.get(x, 0.0)))
                if (root or share) and can_move(x, root):
                    rank = share, -abs(root - centre.get(x, 0.0)), root
                    best[x] = max(rank, best.get(x, rank))
    centre.update((x, rank[2]) for x, rank in best.items())
    free = [x for x in boxes if x not in best and not is_binary(x)]
    sums = [form_of(f) for f in factors if isinstance(f, Sum) and len(f.terms) > 1]
    fitted = _least_squares(sums, free, centre)
    if all(can_move(x, fitted[x]) for x in free if x in fitted):
        centre = fitted
    return {x: value for x, value in centre.items() if value}


def _least_squares(forms: list[Form], free: list[Node], start: Centre) -> Centre:
    """`start`, with the `free` leaves moved so that the forms are as small as they can be."""
    position = {x: k for k, x in enumerate(free)}
    forms = [form for form in forms if any(x in position for x in form[0])]
    if not any(value_at(start, form) for form in forms):
        return start
    i, j, values = zip(
        *(
            (i, position[x], c)
            for i, f in enumerate(forms)
            for x, c in f[0].items()
            if x in position
        ),
        strict=True,
    )
    A = sp.csr_array((values, (i, j)), shape=(len(forms), len(free)))
    rows, columns = equilibrate(A)
    A = sp.csr_array(sp.diags_array(rows) @ A @ sp.diags_array(columns))
    inverse = None
    if len(forms) * len(free) <= _LARGEST_DENSE:
        inverse = np.linalg.pinv(A.toarray(), _PARALLEL)
    centre = dict(start)
    for _ in range(2):  # the second round removes the rounding errors of the first
        residual = rows * np.array([value_at(centre, form) for form in forms])
        if inverse is None:
            from scipy.sparse.linalg import lsqr

            step = lsqr(A, residual, atol=1e-12, btol=1e-12, conlim=1 / _PARALLEL, iter_lim=200)[0]
        else:
            step = inverse @ residual
        step[np.abs(step) < 1e-14 * np.abs(step).max()] = 0.0
        for x, move in zip(free, (columns * step).tolist(), strict=True):
            centre[x] = centre.get(x, 0.0) - move
    return centre
