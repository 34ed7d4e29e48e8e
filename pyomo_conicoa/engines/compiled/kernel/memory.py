"""Arrays, growing lists and random numbers for code that runs without Python's lock."""

from typing import Any

from cython import (
    NULL,
    cast,
    cclass,
    cfunc,
    compiled,
    declare,
    double,
    exceptval,
    final,
    nogil,
    sizeof,
)

if not compiled:
    from .native import (
        Address,
        Addresses,
        Bool,
        Doubles,
        Entries,
        Entry,
        EntryLists,
        Int,
        Ints,
        Long,
        Void,
        Word,
        calloc,
        free,
        read_array,
        realloc,
    )

INFINITE = declare(double, 1e30)  # a missing bound; a true infinity would turn products into NaN
HUGE = declare(double, 1e20)  # from here on, a number is infinite
_MOST_BLOCKS = declare(Int, 32)


@final
@cclass
class Memory:
    """Hands out zeroed arrays, and frees them when it dies."""

    blocks: Addresses
    count: Int

    def __cinit__(self) -> None:
        self.blocks = cast(Addresses, calloc(_MOST_BLOCKS, sizeof(Address)))
        if self.blocks == NULL:
            raise MemoryError

    def __dealloc__(self) -> None:
        for k in range(self.count):
            free(self.blocks[k])
        free(self.blocks)

    @cfunc
    @exceptval(check=True)
    def block(self, count: Long, size: Int) -> Address:
        block = calloc(max(count, 1), size) if self.count < _MOST_BLOCKS else NULL
        if block == NULL:
            raise MemoryError
        self.blocks[self.count] = block
        self.count += 1
        return block

    @cfunc
    @exceptval(check=True)
    def doubles(self, count: Long, values: Any = None) -> Doubles:
        block = self.block(count, sizeof(double))
        if values is not None:
            read_array(block, values, "d", count)
        return cast(Doubles, block)

    @cfunc
    @exceptval(check=True)
    def ints(self, count: Long, values: Any = None) -> Ints:
        block = self.block(count, sizeof(Int))
        if values is not None:
            read_array(block, values, "i", count)
        return cast(Ints, block)


@final
@cclass
class Lists:
    """A list of (index, value) for each of `count` keys."""

    of: EntryLists
    count: Int

    def __init__(self, count: Int) -> None:
        self.of = cast(EntryLists, calloc(count + 1, sizeof(self.of[0])))
        if self.of == NULL:
            raise MemoryError
        self.count = count

    def __dealloc__(self) -> None:
        for key in range(self.count):
            free(self.of[key].at)
        free(self.of)

    @cfunc
    @nogil
    def reserve(self, key: Int) -> Bool:
        """Make room for one more entry. False if memory has run out."""
        if self.of[key].size == self.of[key].room:
            room = 2 * self.of[key].room + 4
            at = cast(Entries, realloc(self.of[key].at, room * sizeof(Entry)))
            if at == NULL:
                return False
            self.of[key].at, self.of[key].room = at, room
        return True

    @cfunc
    @nogil
    def append(self, key: Int, index: Int, value: float) -> Void:
        """Only after `reserve`."""
        size = self.of[key].size
        self.of[key].at[size].index, self.of[key].at[size].value = index, value
        self.of[key].size = size + 1


@final
@cclass
class Random:
    """Knuth's linear congruential generator, which gives the same numbers on every platform."""

    state: Word

    def __init__(self, seed: Word) -> None:
        self.state = seed
        self.uniform()

    @cfunc
    @nogil
    def uniform(self) -> float:
        self.state = self.state * cast(Word, 6364136223846793005) + cast(Word, 1442695040888963407)
        return (self.state >> 11) / 9007199254740992.0
