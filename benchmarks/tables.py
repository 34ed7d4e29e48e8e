"""Turns logs of run.py into Markdown tables and a performance profile.

    python benchmarks/tables.py LOG... --seconds 20 [--reference CSV] [--profile PICTURE]

With a reference, there is also a table by family.
"""

from __future__ import annotations

import argparse
import csv
import json
import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

Run = dict[str, Any]
Table = dict[str, dict[str, Run]]  # by file, then by solver

_SHIFT = 1.0  # seconds


def read_references(path: Path | None) -> dict[str, dict[str, str]]:
    rows = csv.DictReader(path.read_text().splitlines()) if path else ()
    return {row["file"]: row for row in rows}


def _seconds(run: Run, limit: float) -> float:
    return float(min(run["seconds"], limit)) if run["verdict"] == "solved" else limit


def mean_time(runs: Iterable[Run], limit: float) -> float:
    """The shifted geometric mean; whatever was not solved counts as the limit."""
    return math.exp(np.mean([math.log(_seconds(run, limit) + _SHIFT) for run in runs])) - _SHIFT


def _count(runs: Iterable[Run], word: str) -> int:
    return sum(run["verdict"].startswith(word) for run in runs)


def _solvers(table: Table) -> list[str]:
    return list(next(iter(table.values()), {}))


def _markdown(rows: list[list[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|---" + "|--:" * (len(rows[0]) - 1) + "|", *lines[1:]])


def summary(table: Table, limit: float) -> str:
    words = "solved", "refused", "wrong", "error"
    rows: list[list[object]] = [["solver", "tried", *words, "mean s", "first / this"]]
    for solver in _solvers(table):
        tried = [row for row in table.values() if row[solver]["verdict"] != "unsupported"]
        if tried:
            runs = [row[solver] for row in tried]
            own, first = (
                mean_time(runs, limit),
                mean_time((r[_solvers(table)[0]] for r in tried), limit),
            )
            counts = (_count(runs, word) for word in words)
            rows.append([solver, len(runs), *counts, f"{own:.2f}", f"{first / own:.2f}"])
    return _markdown(rows)


def by_family(table: Table, limit: float, references: dict[str, dict[str, str]]) -> str:
    families: dict[str, list[dict[str, Run]]] = defaultdict(list)
    for file, row in table.items():
        families[references[file]["family"]].append(row)
    solvers = _solvers(table)
    rows: list[list[object]] = [
        ["family", "instances", *(f"{s} {w}" for s in solvers for w in ("solved", "mean s"))]
    ]
    for family, members in sorted(families.items()):
        rows.append([family, len(members)])
        for solver in solvers:
            runs = [row[solver] for row in members]
            rows[-1] += [_count(runs, "solved"), f"{mean_time(runs, limit):.2f}"]
    return _markdown(rows)


def draw_profiles(tables: dict[str, Table], path: Path) -> None:
    """For each solver, the share of instances solved within a factor of the fastest."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.6 * len(tables), 3.2), layout="constrained")
    panels = figure.subplots(1, len(tables), sharey=True, squeeze=False)[0]
    factors = np.geomspace(1, 100, 400)
    for axes, (title, table) in zip(panels, tables.items(), strict=True):
        solvers = _solvers(table)
        times = np.array([[_seconds(row[s], np.inf) for s in solvers] for row in table.values()])
        fastest = times.min(axis=1, keepdims=True)
        ratios = times / np.where(np.isfinite(fastest), fastest, 1.0)
        for solver, own in zip(solvers, ratios.T, strict=True):
            axes.step(factors, (own[:, None] <= factors).mean(axis=0), where="post", label=solver)
        axes.set(title=title, xscale="log", xlim=(1, 100), ylim=(0, 1), xlabel="times the fastest")
    panels[0].set_ylabel("share of instances solved")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("logs", type=Path, nargs="+")
    parser.add_argument("--seconds", type=float, default=20.0)
    parser.add_argument("--reference", type=Path)
    parser.add_argument("--profile", type=Path)
    arguments = parser.parse_args()
    tables = {}
    for log in arguments.logs:
        lines = map(json.loads, log.read_text().splitlines())
        tables[log.stem] = table = {line["file"]: line["runs"] for line in lines}
        print(f"{log.stem}\n\n{summary(table, arguments.seconds)}\n")
        if arguments.reference:
            print(by_family(table, arguments.seconds, read_references(arguments.reference)), "\n")
    if arguments.profile:
        draw_profiles(tables, arguments.profile)


if __name__ == "__main__":
    main()
