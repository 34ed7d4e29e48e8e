"""The cones ``G x + h ∈ K``, and their separation at the point of the LP."""

from typing import Any

from cython import cast, cclass, cfunc, compiled, final, nogil, sizeof

if not compiled:
    from .cuts import Cuts
    from .matrix import activity, release, row_from
    from .memory import Memory
    from .native import Bool, Doubles, Entries, Entry, Int, Ints, Row, RowArray, Void, fabs, floor
    from .polymatroids import build_polymatroid_cut
    from .secants import entry_limit
    from .tangents import (
        EXPONENTIAL,
        NORM_OF_BINARIES,
        ROTATED,
        SECOND_ORDER,
        exponential_tangent,
        power_tangent,
        rotated_tangent,
        second_order_tangent,
    )


@final
@cclass
class Cones:
    memory: Memory
    cuts: Cuts
    count: Int
    kind: Ints
    alpha: Doubles
    first: Ints  # cone k has the entries from first[k] to first[k + 1]
    entries: RowArray  # with their constants in `lower`
    entry_count: Int
    # Where all entries but one depend on a single integer: that entry, and the integer's column.
    free_entry: Ints
    argument: Ints
    s: Doubles
    z: Doubles
    order: Entries

    def __init__(self, model: Any, cuts: Cuts) -> None:
        table = model.cones
        count: Int = len(table.kind)
        self.memory = memory = Memory()
        self.cuts, self.count = cuts, count
        self.kind, self.alpha = memory.ints(count, table.kind), memory.doubles(count, table.alpha)
        self.first = memory.ints(count + 1, table.first)
        self.free_entry = memory.ints(count, table.free_entry)
        self.argument = memory.ints(count, table.argument)
        self.s, self.z = memory.doubles(len(table.entries) + 3), memory.doubles(len(table.entries))
        self.order = cast(Entries, memory.block(len(table.entries), sizeof(Entry)))
        self.entries = cast(RowArray, memory.block(len(table.entries), sizeof(Row)))
        for given in table.entries:
            self.entries[self.entry_count] = row_from(given, 0)
            self.entry_count += 1

    def __dealloc__(self) -> None:
        for e in range(self.entry_count):
            release(self.entries[e])

    @cfunc
    @nogil
    def separate(self, depth: float, least_violation: float) -> Int:
        """Cut each cone that the point is outside by `depth`, relative to entries below 1."""
        added: Int = 0
        linear_depth = max(least_violation, 0.1 * depth)
        for k in range(self.count):
            entries, dim = self.entries + self.first[k], self.first[k + 1] - self.first[k]
            if self.kind[k] == NORM_OF_BINARIES:
                build_polymatroid_cut(entries, dim, self.cuts, self.order)
                added += self.cuts.finish(linear_depth)
            elif self.free_entry[k] >= 0 and self._cut_by_secant(k, linear_depth):
                added += 1
            else:
                added += self._cut_by_tangent(k, depth, least_violation)
        self.cuts.lp.matrix.work += 12 * self.entry_count
        return added

    @cfunc
    @nogil
    def _cut_by_tangent(self, k: Int, depth: float, least_violation: float) -> Bool:
        entries, dim = self.entries + self.first[k], self.first[k + 1] - self.first[k]
        size = 0.0
        for t in range(dim):
            self.s[t] = entries[t].lower + activity(entries[t], self.cuts.lp.variables.x)
            size = max(size, fabs(self.s[t]))
        if not self._tangent(k, dim) > max(depth * min(size, 1.0), 10.0 * least_violation):
            return False
        for t in range(dim):
            self.cuts.add_terms(entries[t], self.z[t])
        return self.cuts.finish(least_violation)

    @cfunc
    @nogil
    def _tangent(self, k: Int, dim: Int) -> float:
        if self.kind[k] == ROTATED:
            is_hyperbola: Bool = dim == 3 and self.entries[self.first[k] + 2].size == 0
            return rotated_tangent(self.s, self.z, dim, is_hyperbola)
        if self.kind[k] == SECOND_ORDER:
            return second_order_tangent(self.s, self.z, dim)
        if self.kind[k] == EXPONENTIAL:
            return exponential_tangent(self.s, self.z)
        return power_tangent(self.s, self.z, self.alpha[k])

    @cfunc
    @nogil
    def _set_entries(self, k: Int, y: float) -> Void:
        """The entries of cone k that depend on its integer alone, at the value y."""
        self.s[2] = 0.0  # a second-order cone may have two entries
        for t in range(self.first[k + 1] - self.first[k]):
            entry = self.entries[self.first[k] + t]
            self.s[t] = entry.lower + (entry.value[0] * y if entry.size else 0.0)

    @cfunc
    @nogil
    def _cut_by_secant(self, k: Int, least_violation: float) -> Bool:
        j, free_entry = self.argument[k], self.free_entry[k]
        entry, x = self.entries[self.first[k] + free_entry], self.cuts.lp.variables.x
        y = min(floor(x[j] + 1e-9), self.cuts.lp.variables.implied_upper[j] - 1.0)
        value = entry.lower + activity(entry, x)
        for turn in range(2):
            sign = 1.0 - 2.0 * turn
            self._set_entries(k, y)
            here = entry_limit(self.kind[k], self.alpha[k], self.s, free_entry, sign)
            self._set_entries(k, y + 1.0)
            there = entry_limit(self.kind[k], self.alpha[k], self.s, free_entry, sign)
            size, slope = fabs(here) + fabs(there), there - here
            if size < 1e7 and sign * value < here + slope * (x[j] - y) - least_violation:
                # sign·entry ≥ here + slope·(integer - y), less what rounding may have added
                self.cuts.add_terms(entry, sign)
                self.cuts.terms.add(j, -slope)
                self.cuts.side += here - slope * y - 1e-13 * size
                return self.cuts.finish(least_violation)
        return False
