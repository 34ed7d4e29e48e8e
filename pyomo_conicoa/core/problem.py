"""The conic problem that every front end produces and every algorithm reads."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..cones import Cone, SecondOrder
from ..numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from ..numerics.sparse import product, row_of_each, widened
from ..numerics.tolerances import INFINITY

NO_ORIGIN = -1


@dataclass(frozen=True, eq=False)
class Block:
    """A batch of constraints ``G x + h ∈ K`` on cones of one kind and size, stacked in order."""

    cone: Cone
    G: Sparse
    h: Vector
    origin: Indices  # one for each member
    whole: bool = False  # the members matter little, so the master only cuts them, and as they are

    def __len__(self) -> int:
        return len(self.origin)

    def entries(self, x: Vector) -> Matrix:
        """``G x + h``, a row for each member."""
        return np.reshape(self.G @ x + self.h, (-1, self.cone.dim))

    def rows_of(self, members: Indices) -> Indices:
        return (members[:, None] * self.cone.dim + np.arange(self.cone.dim)).ravel()

    def take(self, members: Indices) -> Block:
        rows = self.rows_of(members)
        return Block(
            self.cone.take(members), self.G[rows], self.h[rows], self.origin[members], self.whole
        )

    def norms_of_binaries(self, binary: Mask) -> Indices:
        """The second-order members whose entries under the norm each have at most one binary."""
        if not isinstance(self.cone, SecondOrder) or self.cone.dim <= 2:
            return np.zeros(0, dtype=np.intp)
        terms, binaries = np.diff(self.G.indptr), abs(self.G).sign() @ binary.astype(float)
        fits = ((terms <= 1) & (binaries == terms)).reshape(len(self), -1)[:, 1:]
        return np.flatnonzero(fits.all(axis=1))

    def functions_of_an_integer(self, integer: Mask) -> tuple[Indices, Indices, Indices]:
        """The members whose entries, but for one, depend on a single integer column.

        With them come that free entry of each, and its column.
        """
        count, dim, columns = len(self), self.cone.dim, self.G.indices
        member, entry = np.divmod(row_of_each(self.G), dim)
        free, column = np.full((2, count), -1)
        for candidate in reversed(range(dim)):
            others = entry != candidate
            lowest, highest = np.full(count, len(integer)), np.full(count, -1)
            np.minimum.at(lowest, member[others], columns[others])
            np.maximum.at(highest, member[others], columns[others])
            fits = (lowest == highest) & integer[highest]
            free[fits], column[fits] = candidate, highest[fits]
        members = np.flatnonzero(free >= 0)
        return members, free[members], column[members]


@dataclass(frozen=True, eq=False)
class OrderedSet:
    """An SOS set: at most `width` of the columns, adjacent in this order, are nonzero."""

    width: int
    columns: Indices
    origin: int = NO_ORIGIN


@dataclass(frozen=True, eq=False)
class ConicProblem:
    """Minimise ``c·x + c0`` over ``lb ≤ x ≤ ub``, ``lo ≤ A x ≤ hi``, cones, integers and SOS sets.

    Nothing changes a problem or its arrays: a transformation returns a new one. An origin is an
    index into `sources`, whose items are the user's components and print as their names.
    """

    c: Vector
    c0: float
    lb: Vector
    ub: Vector
    integer: Mask
    A: Sparse
    lo: Vector
    hi: Vector
    blocks: tuple[Block, ...]
    sos: tuple[OrderedSet, ...]
    column_origin: Indices
    row_origin: Indices
    priority: Indices  # columns with a higher value are branched on first
    sources: Sequence[object] = ()
    maximise: bool = False  # the user's objective is the negative of ours

    def __getstate__(self) -> dict[str, object]:
        """Another process gets no `sources`, which would drag the user's whole model along."""
        return {**self.__dict__, "sources": ()}

    @property
    def n(self) -> int:
        return len(self.c)

    @property
    def m(self) -> int:
        return len(self.lo)

    @property
    def is_discrete(self) -> bool:
        return bool(self.sos) or bool(self.integer.any())

    @cached_property
    def binary(self) -> Mask:
        return self.integer & (self.lb == 0) & (self.ub == 1)

    @cached_property
    def in_sets(self) -> Mask:
        members = np.zeros(self.n, dtype=bool)
        for sos in self.sos:
            members[sos.columns] = True
        return members

    def with_infinite_sides(self) -> ConicProblem:
        """Sides and bounds from 1e20 mean none, unless both lie that far out together."""

        def opened(low: Vector, high: Vector) -> tuple[Vector, Vector]:
            return (
                np.where((low <= -INFINITY) & (high > -INFINITY), -np.inf, low),
                np.where((high >= INFINITY) & (low < INFINITY), np.inf, high),
            )

        (lb, ub), (lo, hi) = opened(self.lb, self.ub), opened(self.lo, self.hi)
        return replace(self, lb=lb, ub=ub, lo=lo, hi=hi)

    def value(self, x: Vector) -> float:
        return float(self.c @ x + self.c0)

    def in_user_sense(self, value: float) -> float:
        return 0.0 - value if self.maximise else value

    def name(self, origin: int) -> str:
        return (
            "an auxiliary" if origin == NO_ORIGIN or not self.sources else str(self.sources[origin])
        )

    def with_rows(
        self, A: Sparse, lo: Vector, hi: Vector | None = None, origin: Indices | None = None
    ) -> ConicProblem:
        return replace(
            self,
            A=sp.vstack([self.A, A], format="csr"),
            lo=np.append(self.lo, lo),
            hi=np.append(self.hi, np.full(len(lo), np.inf) if hi is None else hi),
            row_origin=np.append(
                self.row_origin, np.full(len(lo), NO_ORIGIN) if origin is None else origin
            ),
        )

    def keep_rows(self, keep: Mask) -> ConicProblem:
        return replace(
            self, A=self.A[keep], lo=self.lo[keep], hi=self.hi[keep],
            row_origin=self.row_origin[keep],
        )  # fmt: skip

    def bounds_in_rows(self) -> tuple[Indices, Indices, Vector, Vector]:
        """The rows of one entry, with the column of each and the two bounds that it sets."""
        rows = np.flatnonzero(np.diff(self.A.indptr) == 1)
        rows = rows[self.A.data[self.A.indptr[rows]] != 0]
        entry = self.A.indptr[rows]
        low, high = np.sort(np.array([self.lo[rows], self.hi[rows]]) / self.A.data[entry], axis=0)
        return rows, self.A.indices[entry], low, high

    def with_columns(self, lb: Vector, ub: Vector, integer: bool = False) -> ConicProblem:
        """Append columns that cost nothing and appear nowhere yet."""
        count = len(lb)
        n = self.n + count
        return replace(
            self,
            c=np.append(self.c, np.zeros(count)),
            lb=np.append(self.lb, lb),
            ub=np.append(self.ub, ub),
            integer=np.append(self.integer, np.full(count, integer)),
            A=widened(self.A, n),
            blocks=tuple(replace(block, G=widened(block.G, n)) for block in self.blocks),
            column_origin=np.append(self.column_origin, np.full(count, NO_ORIGIN)),
            priority=np.append(self.priority, np.zeros(count, dtype=np.intp)),
        )

    def with_blocks(self, blocks: Iterable[Block]) -> ConicProblem:
        """Replace the cones by `blocks`, regrouped into one batch for each kind and size."""
        groups: dict[tuple[type, int, bool], list[Block]] = {}
        for block in blocks:
            if len(block):
                groups.setdefault((type(block.cone), block.cone.dim, block.whole), []).append(block)
        return replace(self, blocks=tuple(map(_joined, groups.values())))

    def substitute(self, kept: Indices, E: Sparse, x0: Vector) -> ConicProblem:
        """Put ``x = E y + x0``, where y takes the bounds and types of the columns `kept`.

        Members of SOS sets must be kept.
        """
        shift = self.A @ x0
        position = np.full(self.n, -1)
        position[kept] = np.arange(len(kept))
        return replace(
            self,
            c=E.T @ self.c,
            c0=self.value(x0),
            lb=self.lb[kept],
            ub=self.ub[kept],
            integer=self.integer[kept],
            A=product(self.A, E),
            lo=self.lo - shift,
            hi=self.hi - shift,
            blocks=tuple(replace(b, G=product(b.G, E), h=b.h + b.G @ x0) for b in self.blocks),
            sos=tuple(replace(s, columns=position[s.columns]) for s in self.sos),
            column_origin=self.column_origin[kept],
            priority=self.priority[kept],
        )


def _joined(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return Block(
        blocks[0].cone.join([block.cone for block in blocks]),
        sp.vstack([block.G for block in blocks], format="csr"),
        np.concatenate([block.h for block in blocks]),
        np.concatenate([block.origin for block in blocks]),
        blocks[0].whole,
    )
