"""Bounds and Farkas proofs, recomputed from the multipliers and the rows.

For any multipliers y, with g = c - Aᵀy, every solution has ``c·x = y·(Ax) + g·x``. Taking each term
at its worse bound gives a bound on the objective, however wrong the basis inverse has become. With
c = 0, a positive result proves that there is no solution.

Floating point forces one exception. A basic column has g = 0 only up to rounding, and may have no
bound to take. A g below `_NOISE` is therefore charged over a distance of `_HORIZON` plus ten times
the column's value, where its bound is further away than that.
"""

from cython import cclass, cfunc, compiled, declare, double, final, nogil, sizeof

if not compiled:
    from .basis import Basis
    from .memory import HUGE, INFINITE, Memory
    from .native import Bool, Doubles, Int, Void, fabs, memcpy, memset
    from .variables import Variables

_NOISE = declare(double, 1e-8)
_HORIZON = declare(double, 1e4)
_MARGIN = declare(double, 8.0)  # of the tolerance: data that miss by less are rounded, not wrong
_ROUNDING = declare(double, 4e-15)  # of the sum, against the sizes of its terms


@final
@cclass
class Proof:
    """Every solution has an objective, or else a zero, of at least ``bound + slope·(x - at)``."""

    memory: Memory
    basis: Basis
    variables: Variables
    bound: float
    slope: Doubles
    at: Doubles
    size: float

    def __init__(self, basis: Basis, variables: Variables) -> None:
        self.memory, self.basis, self.variables = Memory(), basis, variables
        self.slope, self.at = self.memory.doubles(basis.n), self.memory.doubles(basis.n)

    @cfunc
    @nogil
    def bound_objective(self, leaving: Int, step: float) -> float:
        """From the multipliers as they would be after a dual step on the row in `alpha`."""
        memcpy(self.slope, self.variables.cost, self.basis.n * sizeof(double))
        self._derive(1.0, leaving, step)
        return self.bound

    @cfunc
    @nogil
    def shows_infeasible(self, leaving: Int, sign: Int) -> Bool:
        """From the ray along which the row in `alpha` moves the multipliers."""
        memset(self.slope, 0, self.basis.n * sizeof(double))
        self._derive(0.0, leaving, sign)
        return self.bound > _MARGIN * self.variables.tolerance[leaving]

    @cfunc
    @nogil
    def _derive(self, share: float, leaving: Int, step: float) -> Void:
        reduced, alpha = self.variables.reduced, self.basis.alpha.values
        self.bound = self.size = 0.0
        if step != 0.0 and leaving >= self.basis.n:
            self._use_row(leaving, step)
        for r in range(self.basis.inverse.height):
            v = self.basis.inverse.row_at[r]
            if v >= 0:
                self._use_row(v, share * reduced[v] - step * alpha[v])
        self._use_columns()
        self.bound -= _ROUNDING * self.size
        if not fabs(self.bound) < HUGE:  # or not a number
            self.bound = -INFINITE

    @cfunc
    @nogil
    def _use_row(self, v: Int, multiplier: float) -> Void:
        if multiplier == 0.0:
            return
        row, slope = self.basis.matrix.rows[v - self.basis.n], self.slope
        side = row.lower if multiplier > 0.0 else row.upper
        if fabs(side) < HUGE:
            self.bound += multiplier * side
            self.size += fabs(multiplier * side)
            for e in range(row.size):
                slope[row.index[e]] -= multiplier * row.value[e]
            self.basis.matrix.work += 8 + row.size

    @cfunc
    @nogil
    def _use_columns(self) -> Void:
        x, lower, upper = self.variables.x, self.variables.lower, self.variables.upper
        implied_lower, implied_upper = self.variables.implied_lower, self.variables.implied_upper
        slope, at, total, size = self.slope, self.at, 0.0, 0.0
        for j in range(self.basis.n):
            g = slope[j]
            low, high = max(lower[j], implied_lower[j]), min(upper[j], implied_upper[j])
            end = low if g > 0.0 else high
            if fabs(end - x[j]) > _HORIZON:
                if fabs(g) < _NOISE:
                    reach = _HORIZON + 10.0 * fabs(x[j])
                    end = max(low, x[j] - reach) if g > 0.0 else min(high, x[j] + reach)
                elif fabs(end) >= HUGE:
                    total = -INFINITE
            at[j] = end
            total += g * end
            size += fabs(g * end)
        self.bound += total
        self.size += size
        self.basis.matrix.work += 3 * self.basis.n
