"""The dual ratio test, with Harris's tolerance and with bound flipping.

As the dual step grows, one reduced cost after another changes its sign. A variable with two bounds
can then flip to the other one, which takes away part of the leaving variable's violation. The step
ends where nothing of the violation would be left, on the largest pivot that is nearly tied there.
"""

from cython import cclass, cfunc, compiled, declare, double, final, nogil

if not compiled:
    from .memory import INFINITE, Memory
    from .native import Doubles, Int, Ints, fabs
    from .sparse_vector import SparseVector
    from .variables import DUAL_TOLERANCE, FREE, Variables

_GOOD_PIVOT = declare(double, 1e-4)


@final
@cclass
class RatioTest:
    memory: Memory
    variables: Variables
    candidates: Ints
    pivots: Doubles  # of the candidates, with the sign that makes them positive
    room: Doubles  # their reduced costs, likewise
    flips: Ints  # the result, beside the entering variable
    flip_count: Int

    def __init__(self, variables: Variables, count: Int) -> None:
        self.memory, self.variables = Memory(), variables
        self.candidates, self.flips = self.memory.ints(count), self.memory.ints(count)
        self.pivots, self.room = self.memory.doubles(count), self.memory.doubles(count)

    @cfunc
    @nogil
    def _collect(self, alpha: SparseVector, sign: Int, least_pivot: float) -> Int:
        status, reduced = self.variables.status, self.variables.reduced
        lower, upper = self.variables.lower, self.variables.upper
        candidates, pivots, room = self.candidates, self.pivots, self.room
        count: Int = 0
        for t in range(alpha.size):
            v = alpha.index[t]
            side = status[v]
            pivot = fabs(alpha.values[v]) if side == FREE else sign * side * alpha.values[v]
            candidates[count], pivots[count] = v, pivot
            room[count] = 0.0 if side == FREE else max(side * reduced[v], 0.0)
            count += (pivot > least_pivot) & (lower[v] < upper[v])
        return count

    @cfunc
    @nogil
    def choose(self, alpha: SparseVector, sign: Int, violation: float, least_pivot: float) -> Int:
        """The entering variable, or -1 if the step has no end. `sign` is the way to feasibility."""
        lower, upper = self.variables.lower, self.variables.upper
        candidates, pivots, room = self.candidates, self.pivots, self.room
        count = self._collect(alpha, sign, least_pivot)
        fallback: Int = -1  # an earlier group's choice, in case the last has only small pivots
        fallback_flips: Int = 0
        fallback_pivot = 0.0
        self.flip_count = 0
        while count:
            step = INFINITE
            for t in range(count):
                step = min(step, (room[t] + 0.5 * DUAL_TOLERANCE) / pivots[t])
            entering: Int = -1
            later: Int = 0
            flips, largest, relief = self.flip_count, 0.0, 0.0
            for t in range(count):
                v = candidates[t]
                if room[t] <= step * pivots[t] * (1.0 + 1e-12):
                    if pivots[t] > largest:
                        entering, largest = v, pivots[t]
                    relief += pivots[t] * (upper[v] - lower[v])
                    self.flips[flips] = v
                    flips += 1
                else:
                    candidates[later], pivots[later], room[later] = v, pivots[t], room[t]
                    later += 1
            if entering < 0 or relief >= violation:
                if largest < min(1e-3 * fallback_pivot, _GOOD_PIVOT):
                    self.flip_count = fallback_flips
                    return fallback
                return entering
            if largest > min(fallback_pivot, _GOOD_PIVOT):
                fallback, fallback_pivot, fallback_flips = entering, largest, self.flip_count
            violation -= relief
            self.flip_count, count = flips, later
        return -1
