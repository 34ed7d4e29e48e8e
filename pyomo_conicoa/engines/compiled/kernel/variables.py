"""What the simplex method knows of each variable: the columns first, then the rows' activities."""

from typing import Any

from cython import cclass, compiled, declare, double, final

if not compiled:
    from .memory import Memory
    from .native import Doubles, Int, Ints, read_array

# A status. The two bounds are the sign that a feasible reduced cost has there.
BASIC = declare(Int, 0)
AT_LOWER = declare(Int, 1)
AT_UPPER = declare(Int, -1)
FREE = declare(Int, 2)  # nonbasic at zero, with no bound

PRIMAL_TOLERANCE = declare(double, 1e-7)
DUAL_TOLERANCE = declare(double, 1e-9)


@final
@cclass
class Variables:
    memory: Memory
    status: Ints
    x: Doubles
    reduced: Doubles  # costs; that of a row is its multiplier
    lower: Doubles
    upper: Doubles
    tolerance: Doubles  # by which a bound may be missed
    cost: Doubles
    # Bounds on the columns that hold for every solution, but would only make the LP degenerate.
    implied_lower: Doubles
    implied_upper: Doubles

    def __init__(self, model: Any, count: Int) -> None:
        n: Int = len(model.cost)
        self.memory = memory = Memory()
        self.status = memory.ints(count)
        self.x, self.reduced = memory.doubles(count), memory.doubles(count)
        self.lower, self.upper = memory.doubles(count), memory.doubles(count)
        self.tolerance = memory.doubles(count)
        self.cost = memory.doubles(n, model.cost)
        self.implied_lower = memory.doubles(n, model.implied_lower)
        self.implied_upper = memory.doubles(n, model.implied_upper)
        read_array(self.lower, model.lower, "d", n)
        read_array(self.upper, model.upper, "d", n)
        read_array(self.tolerance, model.tolerance, "d", n)
        for j in range(n):
            self.status[j] = AT_LOWER
        for v in range(n, count):
            self.tolerance[v] = PRIMAL_TOLERANCE
