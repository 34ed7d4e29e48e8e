"""Small random problems over all cones, and their optima by enumeration."""

import contextlib
import copy
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.cones import Exponential, Power, Rotated, SecondOrder, Semidefinite
from pyomo_conicoa.core import audit
from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.engines.clarabel import Clarabel
from pyomo_conicoa.engines.conic import ConicProgram, ConicStatus
from pyomo_conicoa.numerics.sparse import product, selection

KINDS = ("plain", "tight", "no_interior", "badly_scaled", "switched", "structured", "sets")
CONTINUOUS = 3
INF = math.inf


def random_cone(rng):
    return [
        SecondOrder(int(rng.integers(2, 6))),
        Rotated(int(rng.integers(3, 6))),
        Exponential(),
        Power(rng.uniform(0.15, 0.85)),
        Semidefinite(int(rng.integers(2, 4))),
    ][rng.integers(5)]


def face_of(cone):
    """A dual point z, and the face z·s = 0 as functionals that are zero and nonnegative there."""
    one = np.eye(cone.dim)
    if isinstance(cone, SecondOrder):
        return one[0] + one[1], [one[0] + one[1], *one[2:]], [one[0]]
    if isinstance(cone, Exponential):
        return one[1], [one[1]], [-one[0], one[2]]
    if isinstance(cone, Semidefinite):  # all but the last diagonal entry vanish
        return cone.interior - one[-1], list(one[:-1]), [one[-1]]
    return one[1], list(one[1:]), [one[0]]


@dataclass
class Draft:
    """Columns: a binary, the other integers, the continuous ones, and then epigraphs."""

    lb: list
    ub: list
    integers: int
    c: list
    rows: list  # (a, lo, hi), with `a` a dictionary
    cones: list  # (cone, G, h), with G a list of dictionaries
    collapses: bool = False  # the first cone is confined to a face when the binary is 0
    sos: tuple = ()
    units: object = 1.0  # of the drawn problem's columns, against the draft's

    def build(self, lb=None, ub=None, on_face=False):
        b = ProblemBuilder()
        for j, bounds in enumerate(zip(lb or self.lb, ub or self.ub, strict=True)):
            b.column(*bounds, integer=j < self.integers)
        for row in self.rows:
            b.row(*row)
        for k, (cone, G, h) in enumerate(self.cones):
            if on_face and k == 0:
                _, zero, nonnegative = face_of(cone)
                for f in zero:
                    b.row(combined(f, G), -f @ h, -f @ h)
                for f in nonnegative:
                    b.row(combined(f, G), -f @ h)
            else:
                b.cone(cone, list(zip(G, h, strict=True)))
        if self.sos and lb is None:
            b.ordered_set(*self.sos)
        return b.build((dict(enumerate(self.c)), 0.0))

    def optimum(self):
        """Infinite if there is no feasible point; None if the plain engine cannot tell."""
        points = self.points()
        return None if points is None else min((float(x @ self.c) for x in points), default=INF)

    def audit(self, problem, points):
        """Follow the first of the draft's `points`, if any, through a solve of `problem`."""
        if not points:
            return contextlib.nullcontext(audit.Audit())
        x = points[0]
        return audit.following(problem, self.units * x, 1e-6 * self.units * np.maximum(1, abs(x)))

    def points(self):
        """The best point of each feasible assignment, the best first; None as above."""
        ranges = [range(int(self.lb[j]), int(self.ub[j]) + 1) for j in range(self.integers)]
        width, members = self.sos or (0, [])
        found = []
        for values in itertools.product(*ranges):
            for first in range(len(members) - width + 1):
                lb, ub = [*values, *self.lb[len(values) :]], [*values, *self.ub[len(values) :]]
                for j in members[:first] + members[first + width :]:
                    lb[j] = ub[j] = 0.0
                p = self.build(lb, ub, self.collapses and values[0] == 0)
                status, x, _ = Clarabel(PLAIN).load(ConicProgram.relaxing(p)).solve(Budget())
                if status is ConicStatus.SOLVED:
                    found.append(np.clip(x, lb, ub))
                elif status is not ConicStatus.INFEASIBLE:
                    return None
        return sorted(found, key=lambda x: x @ self.c)


PLAIN = {"iterative_refinement_enable": True}


def combined(weights, G):
    terms = {}
    for weight, row in zip(weights, G, strict=True):
        for j, a in row.items():
            terms[j] = terms.get(j, 0.0) + weight * a
    return terms


def draw(seed):
    """The kind, a problem of that kind, and the draft that has the same optimum."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    integers = int(rng.integers(2, 4))
    n = integers + CONTINUOUS
    lb = [0.0, *rng.integers(-1, 1, integers - 1).astype(float), *[-4.0] * CONTINUOUS]
    ub = [1.0, *rng.integers(1, 3, integers - 1).astype(float), *[4.0] * CONTINUOUS]
    draft = Draft(lb, ub, integers, list(rng.normal(size=n)), [], [])
    centre = rng.uniform(lb, ub) / 2

    def terms(density=0.6):
        return {j: round(rng.normal(), 2) for j in range(n) if rng.random() < density}

    def at_centre(row):
        return sum(a * centre[j] for j, a in row.items())

    for _ in range(rng.integers(0, 3)):
        row = terms()
        draft.rows.append((row, -INF, at_centre(row) + rng.uniform(0.1, 1)))
    room = 0.15 if kind == "tight" else 2.0
    for _ in range(rng.integers(0 if kind in ("switched", "structured") else 1, 3)):
        cone = random_cone(rng)
        G = [terms() for _ in range(cone.dim)]
        h = room * rng.uniform(0.5, 1.5) * cone.interior - [at_centre(row) for row in G]
        draft.cones.append((cone, G, h))

    if kind == "no_interior":
        cone, G, h = draft.cones[0]
        z = face_of(cone)[0]
        row = combined(z, G)
        draft.rows.append(({**row, 0: row.get(0, 0.0) - 5.0}, -INF, -z @ h))
        draft.c[0], draft.collapses = abs(draft.c[0]) + 3, True
    elif kind == "switched":
        add_switched_terms(draft, rng)
    elif kind == "structured":
        add_structure(draft, rng)
    elif kind == "sets":
        draft.sos = int(rng.integers(1, 3)), list(range(integers, n))
    problem = draft.build()
    if kind == "badly_scaled":
        draft.units = np.where(problem.integer, 1.0, 10.0 ** rng.integers(-4, 7, problem.n))
        problem = rescaled(problem, rng, draft.units)
    return kind, problem, draft


def add_epigraph(draft, cost):
    draft.lb.append(-INF)
    draft.ub.append(INF)
    draft.c.append(cost)
    return len(draft.c) - 1


def add_function(draft, rng, x):
    """Add a cost that is a convex function of the column x."""
    t, a, shift = add_epigraph(draft, rng.uniform(0.2, 2)), rng.uniform(0.3, 1), rng.normal()
    draft.cones.append(
        [
            (Rotated(3), [{t: 1.0}, {}, {x: a}], np.array([0, 0.5, shift])),
            (Exponential(), [{x: a}, {}, {t: 1.0}], np.array([shift, 1, 0])),
            (Power(0.4), [{t: 1.0}, {}, {x: a}], np.array([0, 1, shift])),
            (SecondOrder(3), [{t: 1.0}, {}, {x: a}], np.array([0, 1, shift])),
            (Exponential(), [{t: -1.0}, {}, {x: a}], np.array([0, 1, 5.0])),
        ][rng.integers(5)]
    )


def add_switched_terms(draft, rng):
    """Columns that a binary turns off, through a big-M, in convex terms and a quadratic form."""
    columns = range(draft.integers, draft.integers + CONTINUOUS)
    for x in columns:
        y = int(rng.integers(draft.integers))
        draft.lb[y], draft.ub[y], draft.lb[x] = 0.0, 1.0, 0.0
        draft.c[x] -= 2
        big = float(rng.choice([4.0, 50.0]))
        on_at_one = rng.random() < 0.7
        draft.rows.append(
            ({x: 1.0, y: -big}, -INF, 0.0) if on_at_one else ({x: 1.0, y: big}, -INF, big)
        )
        add_function(draft, rng, x)
    F = rng.normal(size=(CONTINUOUS + 1, CONTINUOUS))
    G = [{add_epigraph(draft, 0.3): 1.0}, {}, *(dict(zip(columns, f, strict=True)) for f in F)]
    g = rng.normal(size=len(F)) * rng.integers(2)
    draft.cones.append((Rotated(len(G)), G, np.array([0, 0.5, *g])))


def add_structure(draft, rng):
    """What secants, polymatroid cuts, shared squares and the hull of a disjunction look for."""
    x, w = draft.integers, draft.integers + 1
    if rng.random() < 0.5:
        for _ in range(3):
            add_function(draft, rng, int(rng.integers(draft.integers)))
    else:
        draft.lb[: draft.integers] = [0.0] * draft.integers
        draft.ub[: draft.integers] = [1.0] * draft.integers
        G = [
            {add_epigraph(draft, 1.0): 1.0},
            {},
            *({j: rng.normal()} for j in range(draft.integers)),
        ]
        draft.cones.append((SecondOrder(len(G)), G, np.append(0, rng.normal(size=len(G) - 1))))
        draft.rows.append(({0: 1.0, 1: 1.0}, 1.0, 1.0))
        for y in 0, 1:
            slope, level, big = rng.normal(), rng.normal(), float(rng.choice([3.0, 40.0]))
            draft.rows.append(({x: 1.0, w: slope, y: big}, -INF, level + big))
            draft.rows.append(({x: 1.0, w: slope, y: -big}, level - big, INF))
    for shift in rng.normal(size=2):
        t = add_epigraph(draft, rng.uniform(0.1, 1))
        draft.cones.append((Rotated(3), [{t: 2.0}, {}, {x: 1.5}], np.array([0, 0.7, shift])))


def rescaled(p, rng, unit):
    """The same problem with its continuous columns, rows and cones in wild units."""
    D, row = sp.diags_array(1 / unit), 10.0 ** rng.integers(0, 6, p.m)
    blocks = []
    for block in p.blocks:
        size = np.repeat(10.0 ** rng.integers(0, 5, len(block)), block.cone.dim)
        blocks.append(
            replace(block, G=sp.csr_array(sp.diags_array(size) @ block.G @ D), h=size * block.h)
        )
    A = sp.csr_array(sp.diags_array(row) @ p.A @ D)
    return replace(
        p,
        c=p.c / unit,
        lb=p.lb * unit,
        ub=p.ub * unit,
        A=A,
        lo=p.lo * row,
        hi=p.hi * row,
        blocks=tuple(blocks),
    )


def with_conditions(draft, seed, big):
    """The draft with constraints that its binaries switch on, through big-Ms of this size."""
    rng, draft = np.random.default_rng(seed), copy.deepcopy(draft)
    draft.lb[:2], draft.ub[:2] = [0.0, 0.0], [1.0, 1.0]
    columns = range(draft.integers, draft.integers + CONTINUOUS)
    for _ in range(rng.integers(1, 4)):
        # `off` and `constant` make a sum that is 0 if the constraint is on, and otherwise ≥ big.
        on_at = {int(y): int(rng.integers(2)) for y in rng.permutation(2)[: rng.integers(1, 3)]}
        off = {y: -big if value else big for y, value in on_at.items()}
        constant, relief = big * sum(on_at.values()), {y: -a for y, a in off.items()}
        level, x = int(rng.integers(0, 12)) / 4, int(rng.choice(columns))
        row = {j: round(rng.normal(), 2) or 1.0 for j in columns if j == x or rng.random() < 0.5}
        shape = rng.integers(7)
        if shape == 0:
            draft.rows.append(({**row, **relief}, -INF, constant + level))
        elif shape == 1:
            draft.rows.append(({**row, **off}, -constant - level, 3 * big))
        elif shape == 2:
            draft.rows.append(({x: 1.0, **relief}, -INF, constant))
            draft.rows.append(({x: 1.0, **off}, -constant, INF))
        elif shape == 3:
            add_function(draft, rng, x)
            draft.c[-1] *= int(rng.integers(2))
            draft.rows.append(({len(draft.c) - 1: 1.0, **relief}, -INF, constant + level + 1.25))
        elif shape == 4:
            h = np.array([constant + level + 0.25, 0.5, rng.normal()])
            draft.cones.append((Rotated(3), [off, {}, row], h))
        elif shape == 5:
            both = rng.random() < 0.7  # are released, or else one diagonal entry alone
            h = np.array([constant + level + 1, rng.normal(), both * constant + 1.5])
            if both:
                draft.cones.append((Semidefinite(2), [{**off, x: 0.5}, row, off], h))
            else:
                draft.cones.append((Semidefinite(2), [off, row, {x: 0.25}], h))
        else:
            h = np.array([constant + level + 1, 0.5, rng.normal()])
            draft.cones.append((SecondOrder(3), [off, {}, row], h))
    return draft


def disguised(draft, rng):
    """The draft's problem in odd units, and the unit and origin with which a point gets there.

    Bounds become rows behind loose ones. A row with a big-M is scaled exactly, as any other
    factor would change what is left of its side.
    """
    p = draft.build()
    moves = ~p.integer & ~p.in_sets
    unit = np.where(p.integer, 1.0, 10.0 ** rng.uniform(-7, 5, p.n))
    hidden = np.flatnonzero(moves & np.isfinite(p.lb) & (rng.random(p.n) < 0.5))
    p = p.with_rows(selection(hidden, p.n), p.lb[hidden], p.ub[hidden])
    big = abs(p.A) @ p.integer > 1e3
    in_big = abs(p.A).T @ big + sum(abs(b.G).sum(axis=0) * (b.h.max() > 1e3) for b in p.blocks)
    origin = np.where(moves & (in_big == 0), rng.choice([0, 0, 1e3, -1e6], p.n) * np.pi, 0.0)
    p = p.substitute(np.arange(p.n), sp.diags_array(1 / unit, format="csr"), -origin)
    lb, ub = (p.lb + origin) * unit, (p.ub + origin) * unit
    loose = np.maximum(rng.choice([1e9, 1e15, INF], len(hidden)), 1e7 * unit[hidden])
    lb[hidden], ub[hidden] = -loose, loose
    row = np.where(big, 2.0 ** rng.integers(-20, 10, p.m), 10.0 ** rng.uniform(-6, 3, p.m))
    blocks = []
    for block in p.blocks:
        size = np.repeat(2.0 ** rng.integers(-15, 15, len(block)), block.cone.dim)
        G = product(sp.diags_array(size), block.G)
        blocks.append(replace(block, G=G, h=size * block.h))
    A = product(sp.diags_array(row), p.A)
    p = replace(p, lb=lb, ub=ub, A=A, lo=row * p.lo, hi=row * p.hi, blocks=tuple(blocks))
    return p, unit, origin
