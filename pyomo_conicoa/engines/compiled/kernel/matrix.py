"""The rows of a linear program, by row and by column. Cuts come and go; open nodes share them."""

from typing import Any

from cython import (
    NULL,
    cast,
    cclass,
    cfunc,
    compiled,
    double,
    exceptval,
    final,
    inline,
    nogil,
    sizeof,
)

if not compiled:
    from .memory import INFINITE, Lists, Memory
    from .native import (
        Doubles,
        Int,
        Ints,
        Long,
        Row,
        RowArray,
        RowData,
        Void,
        calloc,
        count_owner,
        free,
        read_array,
    )


@cfunc
@nogil
def new_row(size: Int, serial: Long) -> Row:
    """A row with one owner, padded with zeros to a multiple of 4 entries. NULL without memory."""
    room = (size + 3) & ~3
    row = cast(Row, calloc(1, sizeof(RowData) + room * (sizeof(double) + sizeof(Int))))
    if row != NULL:
        row.owners, row.size, row.serial = 1, size, serial
        row.lower, row.upper = -INFINITE, INFINITE
        row.value = cast(Doubles, row + 1)
        row.index = cast(Ints, row.value + room)
    return row


@cfunc
@exceptval(check=True)
def row_from(given: Any, serial: Long) -> Row:
    """From a tuple of columns, values, lower side and upper side."""
    columns, values, lower, upper = given
    row = new_row(len(columns), serial)
    if row == NULL:
        raise MemoryError
    read_array(row.index, columns, "i", row.size)
    read_array(row.value, values, "d", row.size)
    row.lower, row.upper = lower, upper
    return row


@cfunc
@nogil
def retain(row: Row) -> Row:
    count_owner(row, 1)
    return row


@cfunc
@nogil
def release(row: Row) -> Void:
    if row != NULL and count_owner(row, -1) == 0:
        free(row)


@cfunc
@inline
@nogil
def activity(row: Row, x: Doubles) -> float:
    j, a, total = row.index, row.value, 0.0
    for e in range(0, row.size, 4):  # most rows take one turn, which the processor predicts
        total += (a[e] * x[j[e]] + a[e + 1] * x[j[e + 1]]) + (
            a[e + 2] * x[j[e + 2]] + a[e + 3] * x[j[e + 3]]
        )
    return total


@final
@cclass
class Matrix:
    """Variable j < n is a column, and variable n + i the activity of the row in slot i."""

    memory: Memory
    n: Int
    permanent: Int  # the first slots hold the model's own rows, and the others cuts
    height: Int  # no slot from here on is in use
    capacity: Int
    count: Int
    first_gap: Int  # no slot before this one is free
    rows: RowArray  # NULL in a free slot
    columns: Lists  # of (variable, coefficient), with the permanent rows first
    slot_hint: Ints  # by the last bits of a row's serial number
    hint_mask: Int
    work: Long  # done on this program so far, in units of about a nanosecond

    def __init__(self, n: Int, permanent: Int, capacity: Int) -> None:
        self.memory, self.columns = Memory(), Lists(n)
        self.n, self.permanent, self.capacity = n, permanent, capacity
        self.rows = cast(RowArray, self.memory.block(capacity, sizeof(Row)))
        self.hint_mask = 1
        while self.hint_mask < 4 * capacity:
            self.hint_mask = 2 * self.hint_mask + 1
        self.slot_hint = self.memory.ints(self.hint_mask + 1)

    def __dealloc__(self) -> None:
        for i in range(self.height):
            release(self.rows[i])

    @cfunc
    @nogil
    def slot_of(self, row: Row) -> Int:
        """-1 if the row is absent, and seldom if it is not, which only leads to a duplicate."""
        i = self.slot_hint[row.serial & self.hint_mask]
        return i if self.rows[i] != NULL and self.rows[i].serial == row.serial else -1

    @cfunc
    @nogil
    def insert(self, row: Row) -> Int:
        """The row's new slot, or -1 if there is no room."""
        if self.count == self.capacity:
            return -1
        for e in range(row.size):
            if not self.columns.reserve(row.index[e]):
                return -1
        i = self.first_gap
        while self.rows[i] != NULL:
            i += 1
        self.rows[i] = retain(row)
        self.slot_hint[row.serial & self.hint_mask] = i
        self.first_gap, self.height, self.count = i + 1, max(self.height, i + 1), self.count + 1
        for e in range(row.size):
            self.columns.append(row.index[e], self.n + i, row.value[e])
        self.work += 100 + 5 * row.size
        return i

    @cfunc
    @nogil
    def remove(self, i: Int) -> Void:
        """Call `tidy_columns` after the last removal."""
        release(self.rows[i])
        self.rows[i] = NULL
        self.first_gap, self.count = min(self.first_gap, i), self.count - 1

    @cfunc
    @nogil
    def tidy_columns(self) -> Void:
        first_cut = self.n + self.permanent
        for j in range(self.n):
            at, size = self.columns.of[j].at, self.columns.of[j].size
            kept: Int = size
            while kept and at[kept - 1].index >= first_cut:
                kept -= 1
            for e in range(kept, size):
                at[kept] = at[e]
                kept += self.rows[at[e].index - self.n] != NULL
            self.columns.of[j].size = kept
        while self.height and self.rows[self.height - 1] == NULL:
            self.height -= 1
        self.work += 8 * (self.n + self.height)
