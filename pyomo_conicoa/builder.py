"""Assembles a conic problem one column, row and cone at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from .cones import Cone
from .core.problem import NO_ORIGIN, Block, ConicProblem, OrderedSet
from .numerics.arrays import Sparse

Terms = Mapping[int, float]  # column -> coefficient
Affine = tuple[Terms, float]  # terms and a constant


class _Rows:
    """A CSR matrix that grows downwards."""

    def __init__(self) -> None:
        self._starts = [0]
        self._columns: list[int] = []
        self._values: list[float] = []

    def add(self, terms: Terms) -> None:
        self._columns.extend(terms)
        self._values.extend(terms.values())
        self._starts.append(len(self._columns))

    def matrix(self, n: int) -> Sparse:
        data = np.array(self._values, dtype=float), np.array(self._columns, dtype=np.intp)
        M = sp.csr_array((*data, self._starts), shape=(len(self._starts) - 1, n))
        M.eliminate_zeros()
        M.sort_indices()
        return M


@dataclass
class _Batch:
    cones: list[Cone] = field(default_factory=list)
    G: _Rows = field(default_factory=_Rows)
    h: list[float] = field(default_factory=list)
    origin: list[int] = field(default_factory=list)

    def block(self, n: int) -> Block:
        cone = self.cones[0].join(self.cones)
        return Block(cone, self.G.matrix(n), np.array(self.h, dtype=float), np.array(self.origin))


class ProblemBuilder:
    """Collects the parts in any order; `build` batches the cones by kind and size."""

    def __init__(self) -> None:
        self.sources: list[object] = []
        self.lb: list[float] = []
        self.ub: list[float] = []
        self.integer: list[bool] = []
        self._column_origin: list[int] = []
        self._A = _Rows()
        self._lo: list[float] = []
        self._hi: list[float] = []
        self._row_origin: list[int] = []
        self._batches: dict[tuple[type, int], _Batch] = {}
        self._sos: list[OrderedSet] = []

    def origin(self, source: object) -> int:
        """Register one of the user's components, for the `origin` arguments below."""
        self.sources.append(source)
        return len(self.sources) - 1

    def column(
        self,
        lb: float = -math.inf,
        ub: float = math.inf,
        integer: bool = False,
        origin: int = NO_ORIGIN,
    ) -> int:
        self.lb.append(lb)
        self.ub.append(ub)
        self.integer.append(integer)
        self._column_origin.append(origin)
        return len(self.lb) - 1

    def row(
        self, terms: Terms, lo: float = -math.inf, hi: float = math.inf, origin: int = NO_ORIGIN
    ) -> int:
        self._A.add(terms)
        self._lo.append(lo)
        self._hi.append(hi)
        self._row_origin.append(origin)
        return len(self._lo) - 1

    def cone(self, cone: Cone, entries: Sequence[Affine], origin: int = NO_ORIGIN) -> None:
        if len(entries) != cone.dim:
            raise ValueError(f"a {cone.name} cone of size {cone.dim} got {len(entries)} entries")
        key = type(cone), cone.dim
        batch = self._batches.get(key) or self._batches.setdefault(key, _Batch())
        batch.cones.append(cone)
        batch.origin.append(origin)
        for terms, constant in entries:
            batch.G.add(terms)
            batch.h.append(constant)

    def ordered_set(self, width: int, columns: Sequence[int], origin: int = NO_ORIGIN) -> None:
        self._sos.append(OrderedSet(width, np.array(columns, dtype=np.intp), origin))

    def build(self, objective: Affine = ({}, 0.0), maximise: bool = False) -> ConicProblem:
        """The problem with `objective`, which is given in the user's sense."""
        n, sign = len(self.lb), -1.0 if maximise else 1.0
        terms, constant = objective
        c = np.zeros(n)
        c[list(terms)] = list(terms.values())
        return ConicProblem(
            c=sign * c,
            c0=sign * constant,
            lb=np.array(self.lb, dtype=float),
            ub=np.array(self.ub, dtype=float),
            integer=np.array(self.integer, dtype=bool),
            A=self._A.matrix(n),
            lo=np.array(self._lo, dtype=float),
            hi=np.array(self._hi, dtype=float),
            blocks=tuple(batch.block(n) for batch in self._batches.values()),
            sos=tuple(self._sos),
            column_origin=np.array(self._column_origin, dtype=np.intp),
            row_origin=np.array(self._row_origin, dtype=np.intp),
            priority=np.zeros(n, dtype=np.intp),
            sources=self.sources,
            maximise=maximise,
        )
