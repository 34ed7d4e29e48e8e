"""Dual proofs: what a pruned node's proof says of the integers, kept as a row to propagate.

A proof is an inequality that every solution of interest satisfies, wherever it lies in the tree.
Its continuous columns are at their global bounds already. Of its integers, those that the pruning
did not need are relaxed to theirs if the row would be long (Witzig, Berthold and Heinz).
"""

from cython import NULL, cast, cclass, cfunc, compiled, declare, double, final, nogil, sizeof

if not compiled:
    from .matrix import new_row, release
    from .memory import HUGE, INFINITE, Lists, Memory
    from .native import Bool, Doubles, Int, Ints, Long, Longs, Row, RowArray, Void, fabs
    from .proof import Proof

_MOST_CONFLICTS = declare(Int, 1000)
_LONGEST_CONFLICT = declare(Int, 30)
_SCORE_GROWTH = declare(double, 1.002)  # recent conflicts count for more


@final
@cclass
class Conflicts:
    """Each is a row ``a·x ≤ upper``, to which the cutoff is added if it came from a bound."""

    memory: Memory
    n: Int
    lower: Doubles  # the domain's bounds at the node
    upper: Doubles
    root_lower: Doubles
    root_upper: Doubles
    cutoff: float

    count: Int
    rows: RowArray
    uses_cutoff: Ints
    slack: Doubles  # at the node, kept up as the bounds change
    reach: Doubles  # with more slack than this, the row implies nothing
    last_used: Longs
    clock: Long
    watchers: Lists  # by 2j for the lower bound of column j, and 2j + 1 for the upper one
    woken: Ints
    woken_count: Int
    is_woken: Ints

    score: Doubles  # how often each column has had a part in a conflict
    reward: float
    terms: Ints
    loss: Doubles  # of the proof, if a term is relaxed

    def __init__(self, n: Int) -> None:
        self.memory = memory = Memory()
        self.n, self.watchers, self.cutoff, self.reward = n, Lists(2 * n), INFINITE, 1.0
        self.rows = cast(RowArray, memory.block(_MOST_CONFLICTS, sizeof(Row)))
        self.last_used = cast(Longs, memory.block(_MOST_CONFLICTS, sizeof(Long)))
        self.slack, self.reach = memory.doubles(_MOST_CONFLICTS), memory.doubles(_MOST_CONFLICTS)
        self.woken, self.is_woken = memory.ints(_MOST_CONFLICTS), memory.ints(_MOST_CONFLICTS)
        self.uses_cutoff = memory.ints(_MOST_CONFLICTS)
        self.score, self.terms, self.loss = memory.doubles(n), memory.ints(n), memory.doubles(n)

    def __dealloc__(self) -> None:
        for k in range(self.count):
            release(self.rows[k])

    @cfunc
    @nogil
    def side(self, k: Int) -> float:
        return self.rows[k].upper + (self.cutoff if self.uses_cutoff[k] else 0.0)

    @cfunc
    @nogil
    def notice(self, key: Int, change: float) -> Void:
        at = self.watchers.of[key].at
        for e in range(self.watchers.of[key].size):
            k = at[e].index
            self.slack[k] -= at[e].value * change
            if self.slack[k] < self.reach[k] and not self.is_woken[k]:
                self.is_woken[k], self.woken[self.woken_count] = 1, k
                self.woken_count += 1

    @cfunc
    @nogil
    def next_woken(self) -> Int:
        """-1 if there is none."""
        while self.woken_count:
            self.woken_count -= 1
            k = self.woken[self.woken_count]
            self.is_woken[k] = 0
            if self.slack[k] < self.reach[k] and self._may_imply(k):
                return k
        return -1

    @cfunc
    @nogil
    def _may_imply(self, k: Int) -> Bool:
        row, lower, upper, reach = self.rows[k], self.lower, self.upper, 0.0
        for e in range(row.size):
            reach = max(reach, fabs(row.value[e]) * (upper[row.index[e]] - lower[row.index[e]]))
        return self.slack[k] < reach

    @cfunc
    @nogil
    def credit(self, k: Int) -> Void:
        """Conflict k has pruned the node."""
        row = self.rows[k]
        for e in range(row.size):
            j = row.index[e]
            if self._distance(j, row.value[e]) > 0.0:
                self.score[j] += self.reward

    @cfunc
    @nogil
    def _distance(self, j: Int, a: float) -> float:
        """From the root's bound to the node's, on the side that the coefficient makes count."""
        if a > 0.0:
            return self.lower[j] - self.root_lower[j]
        return self.root_upper[j] - self.upper[j]

    @cfunc
    @nogil
    def lower_cutoff(self, cutoff: float) -> Void:
        self.cutoff = cutoff
        self._watch_afresh()

    @cfunc
    @nogil
    def learn(self, proof: Proof, uses_cutoff: Bool, integers: Ints, integer_count: Int) -> Void:
        self.clock += 1
        if self.count == _MOST_CONFLICTS:
            self._forget_idle()
        side, size = -proof.bound, fabs(proof.bound)
        count: Int = 0
        for t in range(integer_count):
            j = integers[t]
            g = proof.slope[j]
            end = self.root_lower[j] if g > 0.0 else self.root_upper[j]
            if g == 0.0 or (fabs(end) >= HUGE and fabs(g) < 1e-9):
                continue
            loss = g * (proof.at[j] - end)
            if fabs(g) < 1e-7 or self.root_lower[j] == self.root_upper[j]:
                side += loss
            else:
                self.terms[count], self.loss[j] = j, loss
                count += 1
        excess = -side - (self.cutoff if uses_cutoff else 0.0)
        needed = self._order_by_need(count, 0.999 * excess)
        for t in range(needed):
            self.score[self.terms[t]] += self.reward
        self._age_scores()
        kept = count if count <= _LONGEST_CONFLICT else needed
        row = new_row(kept, 0) if 0 < kept <= _LONGEST_CONFLICT else NULL
        if row == NULL:
            return
        for t in range(count):
            j = self.terms[t]
            term = proof.slope[j] * proof.at[j] if t < kept else self.loss[j]
            side, size = side + term, size + fabs(term)
            if t < kept:
                row.index[t], row.value[t] = j, proof.slope[j]
        row.upper = side + 1e-13 * size
        k = self.count
        self.rows[k], self.uses_cutoff[k], self.last_used[k] = row, uses_cutoff, self.clock
        self.count += 1
        self._watch(k)

    @cfunc
    @nogil
    def _order_by_need(self, count: Int, excess: float) -> Int:
        """Move to the front the terms that the proof cannot spare, and count them."""
        terms, loss = self.terms, self.loss
        needed: Int = 0
        for t in range(count):
            j = terms[t]
            if loss[j] > 0.0:  # sorted in, largest first
                terms[t] = terms[needed]
                k = needed
                while k and loss[terms[k - 1]] < loss[j]:
                    terms[k] = terms[k - 1]
                    k -= 1
                terms[k] = j
                needed += 1
        while needed and loss[terms[needed - 1]] < excess:
            needed -= 1
            excess -= loss[terms[needed]]
        return needed

    @cfunc
    @nogil
    def _age_scores(self) -> Void:
        self.reward *= _SCORE_GROWTH
        if self.reward > 1e50:
            for j in range(self.n):
                self.score[j] /= self.reward
            self.reward = 1.0

    @cfunc
    @nogil
    def _watch(self, k: Int) -> Void:
        row, slack, reach = self.rows[k], self.side(k), 0.0
        for e in range(row.size):
            j, a = row.index[e], row.value[e]
            slack -= a * (self.lower[j] if a > 0.0 else self.upper[j])
            reach = max(reach, fabs(a) * (self.root_upper[j] - self.root_lower[j]))
            key: Int = 2 * j + (a < 0.0)
            if self.watchers.reserve(key):
                self.watchers.append(key, k, a)
        self.slack[k], self.reach[k], self.is_woken[k] = slack, reach, 0

    @cfunc
    @nogil
    def _watch_afresh(self) -> Void:
        self.woken_count = 0
        for key in range(2 * self.n):
            self.watchers.of[key].size = 0
        for k in range(self.count):
            self._watch(k)

    @cfunc
    @nogil
    def _forget_idle(self) -> Void:
        """Those that have been idle for longer than the mean."""
        total: Long = 0
        for k in range(self.count):
            total += self.last_used[k]
        mean = total // self.count
        kept: Int = 0
        for k in range(self.count):
            if self.last_used[k] <= mean:
                release(self.rows[k])
            else:
                self.rows[kept], self.uses_cutoff[kept] = self.rows[k], self.uses_cutoff[k]
                self.last_used[kept] = self.last_used[k]
                kept += 1
        self.count = kept
        self._watch_afresh()
