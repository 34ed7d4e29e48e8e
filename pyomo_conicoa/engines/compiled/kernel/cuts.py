"""Builds cuts and puts them in the LP, and keeps the rows that enter it only when violated."""

from typing import Any

from cython import NULL, cast, cclass, cfunc, compiled, declare, double, final, nogil, sizeof

if not compiled:
    from .lp import Lp
    from .matrix import activity, new_row, release, row_from
    from .memory import Memory
    from .native import Bool, Int, Long, Row, RowArray, Void, fabs
    from .sparse_vector import SparseVector
    from .variables import PRIMAL_TOLERANCE
    from .witness import Witness

_TINY_COEFFICIENT = declare(double, 1e-9)  # against the largest of its cut
_LATER_ROWS = declare(Int, 2000)  # that the pool holds, beside the first ones


@final
@cclass
class Cuts:
    memory: Memory
    lp: Lp
    witness: Witness
    terms: SparseVector  # of the cut that is being built
    side: float
    serial: Long
    made: Long
    pool: RowArray  # the rows that the master began with, and then a ring of later ones
    first_rows: Int
    later_rows: Long

    def __init__(self, model: Any, lp: Lp, witness: Witness, owner: Long) -> None:
        """`owner` keeps the serial numbers apart from those of other threads."""
        self.memory, self.lp, self.witness, self.terms = Memory(), lp, witness, SparseVector(lp.n)
        count: Int = len(model.lazy_rows)
        self.pool = cast(RowArray, self.memory.block(count + _LATER_ROWS, sizeof(Row)))
        self.serial = (owner << 40) + 7919 * owner + lp.matrix.permanent + count
        for given in model.lazy_rows:
            self.pool[self.first_rows] = row_from(given, lp.matrix.permanent + self.first_rows)
            self.first_rows += 1

    def __dealloc__(self) -> None:
        for k in range(self.pool_size()):
            release(self.pool[k])

    @cfunc
    @nogil
    def pool_size(self) -> Int:
        return self.first_rows + min(self.later_rows, _LATER_ROWS)

    @cfunc
    @nogil
    def next_serial(self) -> Long:
        self.serial += 1
        return self.serial

    @cfunc
    @nogil
    def keep(self, row: Row) -> Void:
        """The pool takes over the caller's share in the row."""
        k = self.first_rows + self.later_rows % _LATER_ROWS
        release(self.pool[k])
        self.pool[k] = row
        self.later_rows += 1

    @cfunc
    @nogil
    def add_from_pool(self, violation: float) -> Int:
        added: Int = 0
        for k in range(self.pool_size()):
            row = self.pool[k]
            self.lp.matrix.work += 3 + row.size
            is_violated: Bool = activity(row, self.lp.variables.x) < row.lower - violation
            if is_violated and self.lp.matrix.slot_of(row) < 0:
                self.lp.make_room(1)
                added += self.lp.add_row(row) >= 0
        return added

    @cfunc
    @nogil
    def add_terms(self, entry: Row, factor: float) -> Void:
        """Add a multiple of an affine function, whose constant is in `lower`, to the left side."""
        if factor != 0.0:
            self.side -= factor * entry.lower
            for e in range(entry.size):
                self.terms.add(entry.index[e], factor * entry.value[e])

    @cfunc
    @nogil
    def finish(self, least_violation: float) -> Bool:
        """Add ``terms·x ≥ side`` if it is violated enough at a largest coefficient of 1."""
        index, values, largest = self.terms.index, self.terms.values, 0.0
        for t in range(self.terms.size):
            largest = max(largest, fabs(values[index[t]]))
        size: Int = 0
        side, total = self.side, 0.0
        for t in range(self.terms.size):
            j = index[t]
            low, high = self.lp.variables.implied_lower[j], self.lp.variables.implied_upper[j]
            a = values[j]
            if low == high or (fabs(a) < _TINY_COEFFICIENT * largest and high - low < 1e3):
                side, values[j] = side - a * (high if a > 0.0 else low), 0.0  # its bound pays
            total += values[j] * self.lp.variables.x[j]
            size += values[j] != 0.0
        side -= 1e-14 * fabs(side)
        largest = largest if largest > 0.0 else 1.0
        violation = (side - total) / largest
        is_useful: Bool = violation > least_violation + 1e-12 * fabs(side) / largest
        row = new_row(size, self.next_serial()) if is_useful and violation < 1e15 else NULL
        if row != NULL:
            self._fill(row, side, max(1.0, 5.0 * PRIMAL_TOLERANCE / violation) / largest)
        self.terms.clear()
        self.side = 0.0
        if row == NULL:
            return False
        self.witness.check_cut(row)
        self.lp.make_room(1)
        slot = self.lp.add_row(row)
        release(row)
        self.made += 1
        return slot >= 0

    @cfunc
    @nogil
    def _fill(self, row: Row, side: float, scale: float) -> Void:
        e: Int = 0
        for t in range(self.terms.size):
            j = self.terms.index[t]
            if self.terms.values[j] != 0.0:
                row.index[e], row.value[e] = j, scale * self.terms.values[j]
                e += 1
        row.lower = scale * side
