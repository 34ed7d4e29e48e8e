"""Runs solvers side by side on a folder of instances, and prints one table.

    python benchmarks/run.py FOLDER --solvers conicoa conicoa:--algorithm=iterative scip

A variant is `conicoa` with flags joined by colons. The peers are `scip`, `shot` and `bonmin`. Each
run has a process of its own and, unless its flags say otherwise, one thread. The reference is a
CSV file with the columns file, family, sense, objective and bound; answers that contradict it
count as wrong. The exit status is 1 if one of our runs was wrong or failed.
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from peers import PEERS
from tables import Run, Table, read_references, summary

_AGREEMENT = 1e-4  # relative; published optima rest on looser tolerances than ours
_SUFFIXES = (".nl", ".cbf", ".nl.gz", ".cbf.gz")


def _work(solver: str, path: Path, seconds: float, out: Path) -> None:
    os.chdir(out.parent)  # some peers write logs where they run
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    name, *flags = solver.split(":")
    if name in PEERS:
        out.write_text(json.dumps(PEERS[name](path, seconds)))
    else:
        from pyomo_conicoa.cli import main

        main([str(path), f"--time-limit={seconds}", "--threads=1", f"--json={out}", *flags])


def run(solver: str, path: Path, seconds: float) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "answer.json")
        context = multiprocessing.get_context("forkserver")
        process = context.Process(target=_work, args=(solver, path.resolve(), seconds, out))
        process.start()
        process.join(1.25 * seconds + 20)
        process.kill()
        answer: Run = json.loads(out.read_text()) if out.exists() else {"status": "crashed"}
    answer.pop("x", None)
    return answer


def verdict(answer: Run, reference: dict[str, str]) -> str:
    status = answer["status"]
    if status in ("unsupported", "not_conic"):
        return "refused" if status == "not_conic" else status
    if status not in ("optimal", "infeasible", "time_limit", "node_limit"):
        return f"error:{status}"
    sign = -1.0 if reference.get("sense") == "max" else 1.0

    def is_better(value: float | str | None, than: float | str | None) -> bool:
        if value is None or than is None or "" in (value, than):
            return False
        return sign * (float(value) - float(than)) < -_AGREEMENT * abs(float(than)) - 1e-6

    known, objective = reference.get("objective"), answer.get("objective")
    claimed = objective if status == "optimal" else answer.get("bound")
    if is_better(objective, reference.get("bound")):
        return "wrong:better-than-possible"
    if is_better(known, claimed) or (status == "infeasible" and known):
        return "wrong:cut-off-the-optimum"
    return "solved" if status in ("optimal", "infeasible") else "limit"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solvers", nargs="+", default=["conicoa", "scip"])
    parser.add_argument("--seconds", type=float, default=20.0)
    parser.add_argument("--reference", type=Path)
    parser.add_argument("--log", type=Path, default=Path(os.devnull), help="for tables.py")
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    multiprocessing.set_forkserver_preload(["pyomo_conicoa.cli", "pyscipopt", "highspy"])
    references = read_references(arguments.reference)

    table: Table = {}
    with arguments.log.open("w") as log:
        for path in sorted(p for p in arguments.folder.iterdir() if p.name.endswith(_SUFFIXES)):
            name = f"{arguments.folder.resolve().name}/{path.name}"
            table[name] = row = {s: run(s, path, arguments.seconds) for s in arguments.solvers}
            for answer in row.values():
                answer["verdict"] = verdict(answer, references.get(name, {}))
            cells = (
                f"{a['seconds']:.2f}" if a["verdict"] == "solved" else a["verdict"]
                for a in row.values()
            )
            print(f"{path.name:40}" + "".join(f" {cell:>12}" for cell in cells), flush=True)
            print(json.dumps({"file": name, "runs": row}), file=log, flush=True)
    print(f"\n{summary(table, arguments.seconds)}")
    ours = [a["verdict"] for row in table.values() for s, a in row.items() if s not in PEERS]
    return int(any(word.startswith(("wrong", "error")) for word in ours))


if __name__ == "__main__":
    sys.exit(main())
