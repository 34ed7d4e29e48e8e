"""Rows and columns of the simplex tableau, and the exchange of one basic variable for another."""

from cython import cclass, cfunc, compiled, double, final, nogil, sizeof

if not compiled:
    from .inverse import ZERO, Inverse
    from .matrix import Matrix, activity
    from .memory import Memory
    from .native import Bool, Doubles, Int, Ints, Void, fabs, memset
    from .sparse_vector import SparseVector
    from .variables import AT_LOWER, BASIC


@final
@cclass
class Basis:
    memory: Memory
    matrix: Matrix
    inverse: Inverse
    n: Int
    status: Ints
    alpha: SparseVector  # a row of the tableau: the rates of one basic variable, by nonbasic one
    direction: SparseVector  # a column: the steps of the basic variables
    weight: Doubles  # dual steepest edge: the squared norm of each row of the whole basis inverse
    tau: Doubles  # the inverse's, by column
    age: Int  # pivots since the inverse was built afresh
    is_shaky: Bool  # one of them was small

    def __init__(self, matrix: Matrix) -> None:
        count = matrix.n + matrix.capacity
        self.memory, self.matrix, self.n = Memory(), matrix, matrix.n
        self.inverse = Inverse(matrix.n, count)
        self.alpha, self.direction = SparseVector(count), SparseVector(count)
        self.weight, self.tau = self.memory.doubles(count), self.memory.doubles(matrix.n + 1)

    @cfunc
    @nogil
    def make_slack(self) -> Void:
        """Every row is basic."""
        self.inverse.clear()
        for j in range(self.n):
            self.status[j] = AT_LOWER
        memset(self.status + self.n, 0, self.matrix.height * sizeof(Int))
        self.age, self.is_shaky = 0, False

    @cfunc
    @nogil
    def solve_row(self, p: Int) -> float:
        """Find the rates of the basic variable p by tight row. Returns its steepest-edge weight."""
        if p < self.n:
            self.inverse.add_to_rho(p, 1.0)
            return self.inverse.finish_rho(0.0)
        row = self.matrix.rows[p - self.n]
        for e in range(row.size):
            if self.status[row.index[e]] == BASIC:
                self.inverse.add_to_rho(row.index[e], row.value[e])
        self.matrix.work += row.size * (4 + self.inverse.rho_size // 2)
        return 1.0 + self.inverse.finish_rho(ZERO)

    @cfunc
    @nogil
    def price(self, p: Int) -> Void:
        """After `solve_row`: complete `alpha` with the rates by nonbasic column."""
        rows, rho, count = self.matrix.rows, self.inverse.rho, self.inverse.rho_size
        row_at, rho_place = self.inverse.row_at, self.inverse.rho_place
        self.alpha.clear()
        if p >= self.n:
            self.alpha.add_row(rows[p - self.n], 1.0)
        for t in range(count):
            row = rows[row_at[rho_place[t]] - self.n]
            self.alpha.add_row(row, -rho[t])
            self.matrix.work += 10 + 2 * row.size
        self.alpha.keep(self.status, False, ZERO)
        for t in range(count):
            self.alpha.put(row_at[rho_place[t]], rho[t])

    @cfunc
    @nogil
    def begin_direction(self) -> Void:
        self.inverse.clear_column()
        self.direction.clear()

    @cfunc
    @nogil
    def push(self, q: Int, step: float) -> Void:
        """Add a step of the nonbasic variable q to the direction."""
        if q >= self.n:
            self.inverse.add_to_column(q, step)
            return
        at = self.matrix.columns.of[q].at
        for e in range(self.matrix.columns.of[q].size):
            if self.status[at[e].index] == BASIC:
                self.direction.add(at[e].index, step * at[e].value)
            else:
                self.inverse.add_to_column(at[e].index, -step * at[e].value)
                self.matrix.work += 10 + self.inverse.width // 4

    @cfunc
    @nogil
    def finish_direction(self) -> Void:
        """Carry the steps of the basic columns over to the slack rows."""
        self.inverse.finish_column()
        support, column_at, steps = (
            self.inverse.support,
            self.inverse.column_at,
            self.inverse.column,
        )
        columns, count = self.matrix.columns.of, self.inverse.support_size
        terms: Int = 0
        for t in range(count):
            terms += columns[column_at[support[t]]].size
            self.direction.add_list(columns + column_at[support[t]], steps[support[t]])
        self.direction.keep(self.status, True, 1e-13)
        for t in range(count):
            self.direction.put(column_at[support[t]], steps[support[t]])
        self.matrix.work += 100 + self.inverse.width + 2 * terms + 8 * self.direction.size

    @cfunc
    @nogil
    def solve_column(self, q: Int) -> Void:
        self.begin_direction()
        self.push(q, 1.0)
        self.finish_direction()

    @cfunc
    @nogil
    def exchange(self, p: Int, q: Int, pivot: float, weight: float, with_weights: Bool) -> Void:
        """After `solve_row(p)`, which gave `weight`, and `solve_column(q)`: q takes p's place."""
        self.inverse.exchange(p, q, pivot, self.n, with_weights)
        if with_weights:
            self._update_weights(p, q, pivot, weight)
        elif self.inverse.is_trying:
            self.weight[q] = max(weight / (pivot * pivot), 1e-6)
        self.status[p], self.status[q] = AT_LOWER, BASIC
        self.age += 1
        line = min(self.inverse.width // 3, 2 * self.inverse.support_size)
        line += with_weights * self.inverse.width // 4
        self.matrix.work += 200 + self.inverse.rho_size * (20 + line)

    @cfunc
    @nogil
    def _update_weights(self, p: Int, q: Int, pivot: float, weight: float) -> Void:
        """Forrest and Goldfarb's recurrence."""
        tau, weights, n, rows = self.tau, self.weight, self.n, self.matrix.rows
        by_place, column_at = self.inverse.tau, self.inverse.column_at
        index, steps, reciprocal = self.direction.index, self.direction.values, 1.0 / pivot
        memset(tau, 0, n * sizeof(double))
        for b in range(self.inverse.width):
            tau[column_at[b] if column_at[b] >= 0 else n] = by_place[b]
        if p < n:
            tau[p] = by_place[self.inverse.place[p]]
        for t in range(self.direction.size):
            v = index[t]
            ratio = steps[v] * reciprocal
            product = tau[v] if v < n else activity(rows[v - n], tau)
            least = 1e-6 if v < n else 1.0
            weights[v] = max(weights[v] + ratio * (ratio * weight - 2.0 * product), least)
        weights[q] = max(weight * reciprocal * reciprocal, 1e-6)
        self.matrix.work += 6 * self.direction.size

    @cfunc
    @nogil
    def move_to(self, wanted: Ints, order: Ints, with_weights: Bool) -> Bool:
        """Pivot until each variable has its `wanted` status. False if that basis is singular.

        The columns enter in the given order, each on the largest pivot that it can have.
        """
        count, status = self.n + self.matrix.height, self.status
        for k in range(count):
            q = order[k - self.matrix.height] if k >= self.matrix.height else self.n + k
            if status[q] == BASIC or wanted[q] != BASIC:
                continue
            self.solve_column(q)
            p: Int = -1
            largest = 1e-9
            for t in range(self.direction.size):
                v = self.direction.index[t]
                if wanted[v] != BASIC and fabs(self.direction.values[v]) > largest:
                    p, largest = v, fabs(self.direction.values[v])
            if p < 0:
                return False
            self.is_shaky |= with_weights and largest < 1e-6
            self.exchange(p, q, self.direction.values[p], self.solve_row(p), with_weights)
        for k in range(count):
            if status[k] != BASIC and wanted[k] != BASIC:
                status[k] = wanted[k]
        return True
