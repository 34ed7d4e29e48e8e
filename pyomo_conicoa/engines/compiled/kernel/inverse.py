"""The explicit inverse of the basis kernel A[tight rows, basic columns].

A row that is not tight has no part in it, so slack cuts cost next to nothing. Entry (r, b) is the
rate at which the column in place b moves with the activity of the row in place r. The entries are
stored densely, and a bit pattern for each place b lets a solve skip the zeros.
"""

from cython import cast, cclass, cfunc, compiled, declare, double, final, inline, nogil, sizeof

if not compiled:
    from .memory import Memory
    from .native import (
        Bool,
        Doubles,
        Int,
        Ints,
        Long,
        Void,
        Word,
        Words,
        add_multiple,
        bit,
        fabs,
        lowest_bit,
        memcpy,
        memset,
        subtract_multiple,
    )

ZERO = declare(double, 1e-11)  # an entry of the inverse below this is rounding noise
_THIN = declare(Int, 6)  # an update skips the zeros if only one entry in this many is not one


@cfunc
@inline
@nogil
def _free_place(variable_at: Ints) -> Int:
    place: Int = 0
    while variable_at[place] >= 0:
        place += 1
    return place


@final
@cclass
class Inverse:
    memory: Memory
    stride: Int
    words: Int  # in one pattern
    entries: Doubles
    patterns: Words
    height: Int  # places for rows that have been used
    width: Int  # and for columns
    row_at: Ints  # the variable in each place, or -1
    column_at: Ints
    place: Ints  # by variable

    # The last solve from the left: a sparse vector over the places of rows.
    rho: Doubles
    rho_place: Ints
    rho_size: Int
    sums: Doubles
    seen: Words
    # The last solve from the right, over the places of columns, and where it is not zero.
    column: Doubles
    support: Ints
    support_size: Int
    tau: Doubles  # rho times the inverse, which the steepest-edge weights need

    # While a branching is tried out, each line of the inverse is copied before its first change.
    is_trying: Bool
    backup: Doubles
    backup_width: Int
    is_backed_up: Ints
    backed_up: Ints
    backed_up_count: Int
    old_row_at: Ints
    old_column_at: Ints
    old_height: Int
    old_width: Int

    def __init__(self, n: Int, variables: Int) -> None:
        stride: Int = (n + 16) // 8 * 8
        stride += 8 * (stride % 64 == 0)  # or the entries of a place would share a cache set
        self.stride, self.words = stride, stride // 64 + 1
        self.memory = memory = Memory()
        self.entries = memory.doubles(cast(Long, stride) * stride)
        self.backup = memory.doubles(cast(Long, stride) * stride)
        self.patterns = cast(Words, memory.block(stride * self.words, sizeof(Word)))
        self.seen = cast(Words, memory.block(self.words, sizeof(Word)))
        self.row_at, self.column_at = memory.ints(stride), memory.ints(stride)
        self.old_row_at, self.old_column_at = memory.ints(stride), memory.ints(stride)
        self.place = memory.ints(variables)
        self.rho, self.rho_place = memory.doubles(stride), memory.ints(stride)
        self.column, self.support = memory.doubles(stride), memory.ints(stride)
        self.sums, self.tau = memory.doubles(stride), memory.doubles(stride)
        self.is_backed_up, self.backed_up = memory.ints(stride), memory.ints(stride)
        for k in range(stride):
            self.row_at[k] = self.column_at[k] = -1

    @cfunc
    @nogil
    def line(self, r: Int) -> Doubles:
        return self.entries + cast(Long, r) * self.stride

    @cfunc
    @nogil
    def clear(self) -> Void:
        """Become the inverse of an empty kernel."""
        for r in range(self.height):
            memset(self.line(r), 0, self.width * sizeof(double))
            self.row_at[r] = -1
        for b in range(self.width):
            self.column_at[b] = -1
        memset(self.patterns, 0, self.width * self.words * sizeof(Word))
        self.height = self.width = 0

    @cfunc
    @nogil
    def add_to_rho(self, j: Int, factor: float) -> Void:
        """Add a multiple of the rates of the basic column j. `finish_rho` gives the sum."""
        b, sums, stride = self.place[j], self.sums, cast(Long, self.stride)
        pattern, rates = self.patterns + b * self.words, self.entries + b
        for k in range((self.height + 63) >> 6):
            left: Word = pattern[k]
            nonzero: Word = 0
            while left:
                low = lowest_bit(left)
                left &= left - 1
                r = 64 * k + low
                rate = rates[r * stride]
                sums[r] += factor * rate
                nonzero |= cast(Word, rate != 0.0) << low
            self.seen[k] |= nonzero
            if not self.is_trying:
                pattern[k] = nonzero

    @cfunc
    @nogil
    def finish_rho(self, noise: float) -> float:
        """Returns the squared norm."""
        size: Int = 0
        norm, sums, rho, rho_place = 0.0, self.sums, self.rho, self.rho_place
        for k in range((self.height + 63) >> 6):
            left: Word = self.seen[k]
            self.seen[k] = 0
            while left:
                r = 64 * k + lowest_bit(left)
                left &= left - 1
                value = sums[r]
                sums[r] = 0.0
                rho_place[size], rho[size] = r, value
                norm += value * value
                size += fabs(value) > noise
        self.rho_size = size
        return norm

    @cfunc
    @nogil
    def clear_column(self) -> Void:
        memset(self.column, 0, (self.width + 5) * sizeof(double))

    @cfunc
    @nogil
    def add_to_column(self, v: Int, step: float) -> Void:
        """Add the response of the basic columns to a step of the tight row v."""
        add_multiple(self.column, step, self.line(self.place[v]), self.width + 3)

    @cfunc
    @nogil
    def finish_column(self) -> Void:
        size: Int = 0
        column, support = self.column, self.support
        for b in range(self.width):
            column[b] = column[b] if fabs(column[b]) > ZERO else 0.0
        for b in range(self.width):
            support[size] = b
            size += column[b] != 0.0
        self.support_size = size

    @cfunc
    @nogil
    def exchange(self, leaving: Int, entering: Int, pivot: float, n: Int, with_tau: Bool) -> Void:
        """The update of rank one, from `rho` of the leaving and `column` of the entering variable.

        A column that enters, or a row that leaves, gets a place; the other two give theirs up.
        """
        column, support = self.column, self.support
        if entering < n:
            b = self.place[entering] = _free_place(self.column_at)
            self.width = max(self.width, b + 1)
            self.column_at[b], column[b] = entering, 1.0
            support[self.support_size] = b
            self.support_size += 1
        if with_tau:
            memset(self.tau, 0, (self.width + 4) * sizeof(double))
        for t in range(self.rho_size):
            r = self.rho_place[t]
            self._eliminate(self._changing(r), self.rho[t], self.rho[t] / pivot, with_tau)
            if leaving < n:
                self.line(r)[self.place[leaving]] = 0.0
        if leaving < n:
            self.column_at[self.place[leaving]] = -1
            column[self.place[leaving]] = 0.0
        if entering >= n:
            memset(self._changing(self.place[entering]), 0, self.width * sizeof(double))
            self.row_at[self.place[entering]] = -1
        if leaving >= n:
            r = self.place[leaving] = _free_place(self.row_at)
            self.height = max(self.height, r + 1)
            self.row_at[r] = leaving
            line = self._changing(r)
            for e in range(self.support_size):
                line[support[e]] = column[support[e]] / pivot
        self._extend_patterns()

    @cfunc
    @nogil
    def _eliminate(self, line: Doubles, weight: float, factor: float, with_tau: Bool) -> Void:
        column, support = self.column, self.support
        if with_tau:
            add_multiple(self.tau, weight, line, self.width + 3)
        if _THIN * self.support_size < self.width:
            for e in range(self.support_size):
                value = line[support[e]] - factor * column[support[e]]
                line[support[e]] = value * (fabs(value) > ZERO)
        else:
            subtract_multiple(line, factor, column, self.width + 3, ZERO)

    @cfunc
    @nogil
    def _changing(self, r: Int) -> Doubles:
        """Line r, which is noted in `seen` and, during a trial, saved."""
        self.seen[r >> 6] |= bit(r)
        if self.is_trying and not self.is_backed_up[r]:
            copy = self.backup + cast(Long, self.backed_up_count) * self.backup_width
            memcpy(copy, self.line(r), self.backup_width * sizeof(double))
            self.is_backed_up[r], self.backed_up[self.backed_up_count] = 1, r
            self.backed_up_count += 1
        return self.line(r)

    @cfunc
    @nogil
    def _extend_patterns(self) -> Void:
        patterns, support, words = self.patterns, self.support, self.words
        for k in range((self.height + 63) >> 6):
            changed = self.seen[k]
            if changed:
                self.seen[k] = 0
                for e in range(self.support_size):
                    patterns[support[e] * words + k] |= changed

    @cfunc
    @nogil
    def begin_trial(self, most_pivots: Int) -> Void:
        self.is_trying, self.old_height, self.old_width = True, self.height, self.width
        self.backup_width = min(self.stride, self.width + most_pivots + 1)
        memcpy(self.old_row_at, self.row_at, self.height * sizeof(Int))
        memcpy(self.old_column_at, self.column_at, self.width * sizeof(Int))

    @cfunc
    @nogil
    def undo_trial(self) -> Void:
        """The patterns keep their new bits, which does no harm."""
        for t in range(self.backed_up_count):
            r = self.backed_up[t]
            copy = self.backup + cast(Long, t) * self.backup_width
            memcpy(self.line(r), copy, self.width * sizeof(double))
            self.is_backed_up[r] = 0
        self.backed_up_count = 0
        _restore_places(self.row_at, self.old_row_at, self.place, self.height, self.old_height)
        _restore_places(self.column_at, self.old_column_at, self.place, self.width, self.old_width)
        self.height, self.width = self.old_height, self.old_width


@cfunc
@nogil
def _restore_places(variable_at: Ints, old: Ints, place: Ints, size: Int, old_size: Int) -> Void:
    for k in range(old_size):
        if variable_at[k] != old[k]:
            variable_at[k] = old[k]
            if old[k] >= 0:
                place[old[k]] = k
    for k in range(old_size, size):
        variable_at[k] = -1
