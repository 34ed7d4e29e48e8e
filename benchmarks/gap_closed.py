"""The share of the root gap that disjunctive cuts close, by family, beside Lodi's table 8.

    python benchmarks/gap_closed.py FOLDER REFERENCE.csv [--presolve off] [--cpu-seconds 600]

The CSV has the columns `file` (within FOLDER), `family` and `objective` (the best known value).
The paper's instances are conic, so a family's .nl files count only if it has no CBF files.
"""

from __future__ import annotations

import argparse
import csv
import math
import statistics
import time
from pathlib import Path

from pyomo_conicoa import pipeline
from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.core.problem import ConicProblem
from pyomo_conicoa.detect import detect
from pyomo_conicoa.engines.conic import ConicProgram, ConicStatus
from pyomo_conicoa.engines.registry import conic_engine
from pyomo_conicoa.formats.cbf import read_cbf
from pyomo_conicoa.formats.nl import read_nl
from pyomo_conicoa.options import NORMALISATIONS, Options

PAPER = {"sssd": 95.6, "fo/m/o": 23.7, "uflquad": 20.2, "clay": 9.7, "slay": 9.3, "tls": 5.3}
LEAST_ROOT_GAP = 0.01


class ProcessorBudget(Budget):
    """Counts processor time, so that a busy machine stops the same runs as an idle one."""

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self._start = time.process_time()

    @property
    def elapsed(self) -> float:
        return time.process_time() - self._start

    @property
    def remaining(self) -> float:
        """Engines take this for time on the wall, so they get no limit until the end."""
        return 0.0 if self.reason_to_stop else math.inf


def load(path: Path) -> ConicProblem:
    return read_cbf(path).problem if ".cbf" in path.name else detect(read_nl(path).model).problem


def instances(reference: Path, family: str) -> list[dict[str, str]]:
    with reference.open(newline="") as stream:
        rows = [r for r in csv.DictReader(stream) if r["family"] in family.split("/")]
    return [row for row in rows if ".cbf" in row["file"]] or rows


def gap_closed(problem: ConicProblem, best: float, options: Options, budget: Budget) -> float | str:
    """The percentage, or the reason why there is none."""
    status, x, _ = conic_engine(options).load(ConicProgram.relaxing(problem)).solve(Budget())
    relaxed = problem.in_user_sense(problem.value(x))
    if status is ConicStatus.SOLVED and abs(best - relaxed) <= LEAST_ROOT_GAP * abs(best):
        return "root gap of at most 1%"
    facts = pipeline.solve(problem, options, budget=budget).statistics
    root, bound = facts["relaxation_bound"], facts["disjunctive_bound"]
    if not isinstance(root, float) or not isinstance(bound, float):
        return "no bound"
    return 100 * (bound - root) / (best - root)


def shifted_mean(percentages: list[float]) -> float:
    return statistics.geometric_mean(max(p, 0.0) + 1 for p in percentages) - 1


def measure(family: str, arguments: argparse.Namespace, options: Options) -> str:
    """Print a line for each instance, and return the family's row of the table."""
    closed, stopped = [], 0
    for row in instances(arguments.reference, family):
        if any(word in row["file"] for word in arguments.leave_out) or not row["objective"]:
            print(f"{row['file']:40} left out")
            continue
        problem = load(arguments.folder / row["file"])
        budget = ProcessorBudget(arguments.cpu_seconds)
        result = gap_closed(problem, float(row["objective"]), options, budget)
        note = " stopped" if budget.reason_to_stop else ""
        if isinstance(result, float):
            closed.append(result)
            stopped += bool(note)
            result = f"{result:5.1f}%"
        print(f"{row['file']:40} {result} {budget.elapsed:6.1f} s{note}", flush=True)
    mean = f"{shifted_mean(closed):.1f}" if closed else "-"
    return f"| {family} | {len(closed)} | {stopped} | {mean} | {PAPER[family]} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("reference", type=Path)
    parser.add_argument("--presolve", choices=["on", "off"], default="on")
    parser.add_argument("--normalisation", choices=NORMALISATIONS, default="standard")
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--families", nargs="+", choices=list(PAPER), default=list(PAPER))
    parser.add_argument("--leave-out", nargs="+", default=[], help="parts of file names")
    parser.add_argument(
        "--cpu-seconds", type=float, default=600, help="a stopped run counts with its bound so far"
    )
    arguments = parser.parse_args()
    options = Options(
        disjunctive_cuts=arguments.normalisation,
        disjunctive_rounds=arguments.rounds,
        presolve=arguments.presolve == "on",
        node_limit=1,
        threads=1,
    )
    rows = [measure(family, arguments, options) for family in arguments.families]
    print("\n| family | instances | stopped | gap closed (%) | paper (%) |\n|---|---|---|---|---|")
    print("\n".join(rows))


if __name__ == "__main__":
    main()
