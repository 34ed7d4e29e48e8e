"""The bounded dual simplex method. Its verdicts are claims, which `lp` checks."""

from cython import NULL, cclass, cfunc, compiled, declare, double, final, nogil, sizeof

if not compiled:
    from .basis import Basis
    from .matrix import Matrix, activity
    from .memory import HUGE, Memory, Random
    from .native import Bool, Doubles, Int, Ints, Long, Void, fabs, memcpy, memset, sqrt
    from .proof import Proof
    from .ratio_test import RatioTest
    from .variables import AT_LOWER, AT_UPPER, BASIC, DUAL_TOLERANCE, FREE, Variables

OPTIMAL = declare(Int, 0)
CUT_OFF = declare(Int, 1)
INFEASIBLE = declare(Int, 2)  # `proof` has shown it
UNFINISHED = declare(Int, 3)
UNBOUNDED = declare(Int, 4)
TROUBLE = declare(Int, 5)
_PIVOTED = declare(Int, 6)

_LONGEST_STALL = declare(Int, 300)  # degenerate pivots, after which pricing is at random
_TOLERATED = declare(double, 1e-6)  # a violation that no pivot mends and no proof confirms


@final
@cclass
class Simplex:
    memory: Memory
    matrix: Matrix
    variables: Variables
    basis: Basis
    proof: Proof
    ratio_test: RatioTest
    random: Random
    n: Int
    cost: Doubles  # perturbed
    constant: float
    objective: float
    pivots: Long
    stall: Int
    # A reduced cost of the wrong sign, on a variable with no other bound to go to, is dropped up
    # to `leniency`. Beyond that the variable goes to an artificial bound, at a distance `reach`.
    leniency: float
    reach: float

    violated: Ints  # the basic variables that may be outside their bounds
    violated_count: Int
    is_listed: Ints
    leaving: Int
    last_step: float  # a dual step that was not taken, as it would have passed the cutoff
    estimate: float  # of the objective after that step

    def __init__(self, matrix: Matrix, variables: Variables, random: Random) -> None:
        count = matrix.n + matrix.capacity
        self.memory, self.matrix, self.variables, self.n = Memory(), matrix, variables, matrix.n
        self.basis, self.random = Basis(matrix), random
        self.basis.status = variables.status
        self.proof, self.ratio_test = Proof(self.basis, variables), RatioTest(variables, count)
        self.cost = self.memory.doubles(matrix.n)
        self.violated, self.is_listed = self.memory.ints(count + 1), self.memory.ints(count)

    @cfunc
    @nogil
    def settle(self, v: Int) -> float:
        """Give the nonbasic v the status that its reduced cost asks for, and return its value."""
        side, reduced = self.variables.status[v], self.variables.reduced[v]
        lower, upper = self.variables.lower[v], self.variables.upper[v]
        if fabs(reduced) > 10.0 * DUAL_TOLERANCE:
            side = AT_LOWER if reduced > 0.0 else AT_UPPER
        if side == FREE or fabs(lower if side == AT_LOWER else upper) >= HUGE:
            if side != FREE and side * reduced > self.leniency:
                self.variables.status[v] = side
                other = upper if side == AT_LOWER else lower
                return (other if fabs(other) < HUGE else 0.0) - side * self.reach
            self.variables.reduced[v] = 0.0
            side = AT_LOWER if lower > -HUGE else AT_UPPER if upper < HUGE else FREE
        self.variables.status[v] = side
        return lower if side == AT_LOWER else upper if side == AT_UPPER else 0.0

    @cfunc
    @nogil
    def rests_on_artificial_bound(self) -> Bool:
        for v in range(self.n + self.matrix.height):
            side = self.variables.status[v]
            if side == AT_LOWER and self.variables.lower[v] <= -HUGE:
                return True
            if side == AT_UPPER and self.variables.upper[v] >= HUGE:
                return True
        return False

    @cfunc
    @nogil
    def compute_duals(self) -> Void:
        status, reduced = self.variables.status, self.variables.reduced
        memcpy(reduced, self.cost, self.n * sizeof(double))
        memset(reduced + self.n, 0, self.matrix.height * sizeof(double))
        for j in range(self.n):
            if status[j] == BASIC and self.cost[j] != 0.0:
                self.basis.inverse.add_to_rho(j, self.cost[j])
        self.basis.inverse.finish_rho(1e-15)
        for t in range(self.basis.inverse.rho_size):
            v = self.basis.inverse.row_at[self.basis.inverse.rho_place[t]]
            row, multiplier = self.matrix.rows[v - self.n], self.basis.inverse.rho[t]
            reduced[v] = multiplier
            for e in range(row.size):
                reduced[row.index[e]] -= multiplier * row.value[e]
        for j in range(self.n):
            if status[j] == BASIC:
                reduced[j] = 0.0
        self.matrix.work += 5 * self.n + 40 * self.basis.inverse.width

    @cfunc
    @nogil
    def compute_primals(self) -> float:
        """Correct the basic values by the tight rows' residuals, and return the largest of those.

        A second call is thus a step of iterative refinement.
        """
        status, x, rows, largest = self.variables.status, self.variables.x, self.matrix.rows, 0.0
        for j in range(self.n):
            if status[j] != BASIC:
                x[j] = self.settle(j)
        self.basis.inverse.clear_column()
        for r in range(self.basis.inverse.height):
            v = self.basis.inverse.row_at[r]
            if v >= 0:
                x[v] = self.settle(v)
                residual = x[v] - activity(rows[v - self.n], x)
                largest = max(largest, fabs(residual))
                if fabs(residual) > 1e-12:
                    self.basis.inverse.add_to_column(v, residual)
                    self.matrix.work += self.basis.inverse.width // 4
        for b in range(self.basis.inverse.width):
            if self.basis.inverse.column_at[b] >= 0:
                x[self.basis.inverse.column_at[b]] += self.basis.inverse.column[b]
        for i in range(self.matrix.height):
            if rows[i] != NULL and status[self.n + i] == BASIC:
                x[self.n + i] = activity(rows[i], x)
        self.compute_objective()
        self.matrix.work += 8 * (self.n + self.matrix.height)
        return largest

    @cfunc
    @nogil
    def compute_objective(self) -> Void:
        total = self.constant
        for j in range(self.n):
            total += self.cost[j] * self.variables.x[j]
        self.objective = total

    @cfunc
    @nogil
    def advance(self, step: float) -> Void:
        """Move the basic variables along the direction, and list those that leave their bounds."""
        x, lower, upper = self.variables.x, self.variables.lower, self.variables.upper
        index, rates = self.basis.direction.index, self.basis.direction.values
        violated, is_listed, count = self.violated, self.is_listed, self.violated_count
        tolerance = self.variables.tolerance
        for t in range(self.basis.direction.size):
            v = index[t]
            x[v] += step * rates[v]
            fresh: Int = (max(lower[v] - x[v], x[v] - upper[v]) > tolerance[v]) & (1 - is_listed[v])
            violated[count] = v
            count += fresh
            is_listed[v] |= fresh
        self.violated_count = count

    @cfunc
    @nogil
    def suspect(self, v: Int) -> Void:
        if not self.is_listed[v]:
            self.is_listed[v], self.violated[self.violated_count] = 1, v
            self.violated_count += 1

    @cfunc
    @nogil
    def forget_violations(self) -> Void:
        for t in range(self.violated_count):
            self.is_listed[self.violated[t]] = 0
        self.violated_count = 0

    @cfunc
    @nogil
    def list_violations(self) -> Void:
        x, lower, upper = self.variables.x, self.variables.lower, self.variables.upper
        tolerance = self.variables.tolerance
        self.forget_violations()
        for v in range(self.n + self.matrix.height):
            if max(lower[v] - x[v], x[v] - upper[v]) > tolerance[v]:
                self.suspect(v)
        self.matrix.work += self.n + self.matrix.height

    @cfunc
    @nogil
    def _choose_leaving(self) -> Int:
        """Dual steepest edge. -1 if the basis is feasible."""
        x, lower, upper = self.variables.x, self.variables.lower, self.variables.upper
        violated, weight, best = self.violated, self.basis.weight, 0.0
        leaving: Int = -1
        kept: Int = 0
        for t in range(self.violated_count):
            v = violated[t]
            violation = max(lower[v] - x[v], x[v] - upper[v])
            is_outside: Int = violation > self.variables.tolerance[v]
            self.is_listed[v], violated[kept] = is_outside, v
            kept += is_outside
            score = is_outside * violation * violation / weight[v]
            if self.stall > _LONGEST_STALL:
                score *= 1e-3 + self.random.uniform()
            if score > best:
                leaving, best = v, score
        self.violated_count = kept
        return leaving

    @cfunc
    @nogil
    def iterate(self, most_pivots: Int, stop: float) -> Int:
        """From a dual feasible basis whose violations are listed, until the objective is `stop`."""
        for count in range(most_pivots + 1):
            self.last_step, self.estimate = 0.0, self.objective
            if self.objective >= stop:
                return CUT_OFF
            self.leaving = self._choose_leaving()
            if self.leaving < 0:
                return OPTIMAL
            if count < most_pivots:
                verdict = self._pivot(self.leaving, stop)
                if verdict != _PIVOTED:
                    return verdict
        return UNFINISHED

    @cfunc
    @nogil
    def _pivot(self, p: Int, stop: float) -> Int:
        x, status, reduced = self.variables.x, self.variables.status, self.variables.reduced
        alpha = self.basis.alpha.values
        side = AT_LOWER if x[p] < self.variables.lower[p] else AT_UPPER
        target = self.variables.lower[p] if side == AT_LOWER else self.variables.upper[p]
        violation, weight = fabs(target - x[p]), self.basis.solve_row(p)
        self.basis.price(p)
        noise = 1e-9 * max(1.0, sqrt(weight))
        q = self.ratio_test.choose(
            self.basis.alpha, side, violation - 9.0 * self.variables.tolerance[p], noise
        )
        if q < 0 or fabs(alpha[q]) < 1e4 * noise:  # a small pivot is often a ray with some noise
            if self.proof.shows_infeasible(p, side):
                return INFEASIBLE
            if q < 0:
                return self._tolerate(p, violation)
            if self.basis.age > 50 and fabs(alpha[q]) < 1e2 * noise:
                return TROUBLE
        rate = 0.0 if status[q] == FREE or reduced[q] * status[q] < 0.0 else reduced[q]
        if self._would_reach(stop, target - x[p], rate / alpha[q]):
            return CUT_OFF
        self._flip()
        self.basis.solve_column(q)
        error = fabs(self.basis.direction.values[p] - alpha[q]) / fabs(alpha[q])
        if not error <= (1e-6 + 1e-11 / fabs(alpha[q]) if self.basis.age else 1e-2):
            return TROUBLE
        self.basis.is_shaky |= fabs(alpha[q]) < 1e-6

        pivot = alpha[q]
        dual_step, step = rate / pivot, (target - x[p]) / pivot
        if dual_step != 0.0:
            for t in range(self.basis.alpha.size):
                v = self.basis.alpha.index[t]
                reduced[v] -= dual_step * alpha[v]
        reduced[p], reduced[q] = dual_step, 0.0
        self.objective += rate * step
        self.stall = 0 if rate * step > 1e-14 else self.stall + 1
        self.advance(step)
        self.basis.exchange(p, q, pivot, weight, not self.basis.inverse.is_trying)
        x[p], x[q], status[p] = target, x[q] + step, side
        self.suspect(q)
        self.pivots += 1
        self.matrix.work += 200 + 8 * self.basis.alpha.size
        return _PIVOTED

    @cfunc
    @nogil
    def _tolerate(self, p: Int, violation: float) -> Int:
        """Let a slight violation stand. No bound rests on the point's feasibility."""
        if violation > _TOLERATED + 1e-12 * fabs(self.variables.x[p]):
            return TROUBLE
        self.variables.x[p] = min(
            max(self.variables.x[p], self.variables.lower[p]), self.variables.upper[p]
        )
        return _PIVOTED

    @cfunc
    @nogil
    def _other_bound(self, v: Int) -> float:
        is_low: Bool = self.variables.status[v] == AT_LOWER
        return self.variables.upper[v] if is_low else self.variables.lower[v]

    @cfunc
    @nogil
    def _would_reach(self, stop: float, distance: float, dual_step: float) -> Bool:
        """Whether the pivot would take the objective to `stop`, so that it need not be made."""
        objective = self.objective
        for t in range(self.ratio_test.flip_count):
            v = self.ratio_test.flips[t]
            move = self._other_bound(v) - self.variables.x[v]
            objective += self.variables.reduced[v] * move
            distance -= self.basis.alpha.values[v] * move
        objective += dual_step * distance
        if objective >= stop:
            self.last_step, self.estimate = dual_step, objective
        return objective >= stop

    @cfunc
    @nogil
    def _flip(self) -> Void:
        if not self.ratio_test.flip_count:
            return
        self.basis.begin_direction()
        for t in range(self.ratio_test.flip_count):
            v = self.ratio_test.flips[t]
            bound = self._other_bound(v)
            self.objective += self.variables.reduced[v] * (bound - self.variables.x[v])
            self.basis.push(v, bound - self.variables.x[v])
            self.variables.x[v], self.variables.status[v] = bound, -self.variables.status[v]
        self.basis.finish_direction()
        self.advance(1.0)
