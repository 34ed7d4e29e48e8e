"""The linear program without a tree, so that it can be compared with another solver."""

from typing import Any

from cython import cclass, compiled, final

if not compiled:
    from .lp import Lp
    from .matrix import release, row_from
    from .memory import INFINITE
    from .native import Int, Long, as_array


@final
@cclass
class StandaloneLp:
    lp: Lp
    serial: Long

    def __init__(self, model: Any) -> None:
        self.lp, self.serial = Lp(model, 0), len(model.rows)
        self.lp.start()

    def set_bounds(self, j: Int, lower: float, upper: float) -> None:
        """Within the model's own."""
        self.lp.set_bounds(j, lower, upper)
        self.lp.finish_bounds()

    def add_row(self, given: Any) -> None:
        row = row_from(given, self.serial)
        self.serial += 1
        self.lp.add_row(row)
        release(row)

    def remove_slack_rows(self) -> list[int]:
        """Returns the numbers of the rows that are left."""
        self.lp.purge(0)
        rows = self.lp.matrix.rows
        return [rows[i].serial for i in range(self.lp.matrix.height) if rows[i]]

    def solve(self) -> tuple[str, float, Any]:
        """The verdict, the proved bound and the point."""
        verdict = self.lp.solve(INFINITE, 2**62)
        while verdict == 0 and self.lp.sharpen():
            verdict = self.lp.solve(INFINITE, 2**62)
        names = "optimal", "cut off", "infeasible", "unfinished", "unbounded", "trouble"
        return names[verdict], self.lp.proof.bound, as_array(self.lp.variables.x, self.lp.n)
