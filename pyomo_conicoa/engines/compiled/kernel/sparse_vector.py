"""A vector that is summed from sparse pieces."""

from cython import cast, cclass, cfunc, compiled, final, nogil, sizeof

if not compiled:
    from .memory import Memory
    from .native import Bool, Doubles, EntryLists, Int, Ints, Marks, Row, Void, fabs


@final
@cclass
class SparseVector:
    """Dense values, with a list of the places that may be nonzero.

    The list is kept without branches, which no processor could predict.
    """

    memory: Memory
    values: Doubles
    index: Ints
    listed: Marks
    size: Int

    def __init__(self, length: Int) -> None:
        self.memory = Memory()
        self.values = self.memory.doubles(length)
        self.index = self.memory.ints(length + 1)  # `add` writes one beyond the list
        self.listed = cast(Marks, self.memory.block(length, sizeof(self.listed[0])))

    @cfunc
    @nogil
    def clear(self) -> Void:
        values, index, listed = self.values, self.index, self.listed
        for t in range(self.size):
            values[index[t]], listed[index[t]] = 0.0, 0
        self.size = 0

    @cfunc
    @nogil
    def add(self, k: Int, amount: float) -> Void:
        self.values[k] += amount
        self.index[self.size] = k
        self.size += 1 - self.listed[k]
        self.listed[k] = 1

    @cfunc
    @nogil
    def put(self, k: Int, value: float) -> Void:
        """In a place that is not listed, once nothing more will be added."""
        self.values[k], self.index[self.size] = value, k
        self.size += 1

    @cfunc
    @nogil
    def add_row(self, row: Row, factor: float) -> Void:
        values, index, listed, size = self.values, self.index, self.listed, self.size
        places, a = row.index, row.value
        for e in range(row.size):
            k = places[e]
            values[k] += factor * a[e]
            index[size] = k
            size += 1 - listed[k]
            listed[k] = 1
        self.size = size

    @cfunc
    @nogil
    def add_list(self, entries: EntryLists, factor: float) -> Void:
        values, index, listed, size = self.values, self.index, self.listed, self.size
        at = entries[0].at
        for e in range(entries[0].size):
            k = at[e].index
            values[k] += factor * at[e].value
            index[size] = k
            size += 1 - listed[k]
            listed[k] = 1
        self.size = size

    @cfunc
    @nogil
    def keep(self, status: Ints, is_basic: Bool, noise: float) -> Void:
        """Only the entries above `noise`, of the basic variables or else of the nonbasic ones."""
        values, index, listed = self.values, self.index, self.listed
        size: Int = 0
        for t in range(self.size):
            k = index[t]
            is_kept: Int = ((status[k] == 0) == is_basic) & (fabs(values[k]) > noise)
            values[k], listed[k], index[size] = values[k] * is_kept, 0, k
            size += is_kept
        self.size = size
