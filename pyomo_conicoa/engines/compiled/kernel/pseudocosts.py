"""What branching on each column has gained so far."""

from typing import Any

from cython import cclass, cfunc, compiled, final, nogil

if not compiled:
    from .memory import Memory
    from .native import Doubles, Int, Void, as_array


@final
@cclass
class Pseudocosts:
    """By 2j for the down branch of column j, and 2j + 1 for the up branch.

    Threads share these without a lock. A lost update changes the choice of a branch, nothing more.
    """

    memory: Memory
    n: Int
    gain: Doubles  # of the objective for each unit of the column, summed; then the same for all
    count: Doubles
    fixings: Doubles  # that propagation drew from the branch, summed
    branchings: Doubles

    def __init__(self, n: Int) -> None:
        self.memory = memory = Memory()
        self.n, self.gain, self.count = n, memory.doubles(2 * n + 2), memory.doubles(2 * n + 2)
        self.fixings, self.branchings = memory.doubles(2 * n), memory.doubles(2 * n)

    @cfunc
    @nogil
    def observe(self, j: Int, up: Int, gain: float) -> Void:
        self.gain[2 * j + up] += gain
        self.count[2 * j + up] += 1.0
        self.gain[2 * self.n + up] += gain
        self.count[2 * self.n + up] += 1.0

    @cfunc
    @nogil
    def rate(self, j: Int, up: Int) -> float:
        key = 2 * j + up if self.count[2 * j + up] > 0.0 else 2 * self.n + up
        return self.gain[key] / self.count[key] if self.count[key] > 0.0 else 1.0

    @cfunc
    @nogil
    def mean_rate(self) -> float:
        down, up = 2 * self.n, 2 * self.n + 1
        return (self.gain[down] + self.gain[up]) / (1.0 + self.count[down] + self.count[up])

    @cfunc
    @nogil
    def observations(self, j: Int) -> float:
        return min(self.count[2 * j], self.count[2 * j + 1])

    @cfunc
    @nogil
    def observe_fixings(self, j: Int, up: Int, fixings: float) -> Void:
        self.fixings[2 * j + up] += fixings
        self.branchings[2 * j + up] += 1.0

    @cfunc
    @nogil
    def inference(self, j: Int) -> float:
        down = self.fixings[2 * j] / (1.0 + self.branchings[2 * j])
        return (0.1 + down) * (0.1 + self.fixings[2 * j + 1] / (1.0 + self.branchings[2 * j + 1]))

    def totals(self) -> tuple[Any, Any]:
        """The summed gains and their numbers, by key."""
        return as_array(self.gain, 2 * self.n), as_array(self.count, 2 * self.n)

    def assume(self, j: Int, up: Int, rate: float) -> None:
        self.observe(j, up, rate)
