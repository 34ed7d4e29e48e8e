"""Times detection beside Pyomo's own .nl writer, on models with many nonlinear terms.

usage: python benchmarks/detection.py [--terms N] [--only WORD]

Times are CPU seconds, the best of a few runs. Growth compares N terms with a tenth as many.
"""

from __future__ import annotations

import argparse
import gc
import io
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from pyomo_conicoa.detect import detect


def base(n: int) -> Any:
    m = pyo.ConcreteModel()
    m.I = pyo.RangeSet(0, n - 1)
    m.x = pyo.Var(range(n + 1), bounds=(0.1, 10))
    m.on = pyo.Var(range(10), within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= n + sum(m.on.values()))
    return m


def mixed_term(m: Any, i: int) -> Any:
    x, y = m.x[i], m.x[i + 1]
    terms = (
        lambda: (x - 0.5 * y - 1) ** 2,
        lambda: pyo.exp(0.3 * x - y),
        lambda: -pyo.log(1 + x),
        lambda: 2 / x,
        lambda: x**1.5,
    )
    return terms[i % len(terms)]()


def one_sum(n: int) -> Any:
    m = base(n)
    m.cost = pyo.Objective(expr=sum((1 + i % 7) * mixed_term(m, i) for i in m.I))
    return m


def one_term_a_constraint(n: int) -> Any:
    m = base(n)
    m.t = pyo.Var(m.I)
    m.limit = pyo.Constraint(m.I, rule=lambda m, i: mixed_term(m, i) <= m.t[i])
    return m


def norms(n: int) -> Any:
    m = base(n // 2)
    m.t = pyo.Var(m.I)
    m.limit = pyo.Constraint(
        m.I, rule=lambda m, i: pyo.sqrt((m.x[i] - 1) ** 2 + (m.x[i + 1] - 2) ** 2) <= m.t[i]
    )
    return m


def sparse_quadratic(n: int) -> Any:
    m = base(n // 2)
    m.cost = pyo.Objective(
        expr=sum(2.5 * m.x[i] ** 2 - m.x[i] * m.x[i + 1] for i in m.I) + m.x[n // 2] ** 2
    )
    return m


def dense_quadratic(n: int) -> Any:
    m = base(round(n**0.5))
    m.cost = pyo.Objective(expr=sum(0.99 ** abs(i - j) * m.x[i] * m.x[j] for i in m.I for j in m.I))
    return m


MODELS = one_sum, one_term_a_constraint, norms, sparse_quadratic, dense_quadratic


def write_nl(model: Any) -> None:
    NLWriter().write(model, io.StringIO(), linear_presolve=False, scale_model=False)


def seconds(action: Callable[[Any], object], model: Any, runs: int) -> float:
    times = []
    for _ in range(runs):
        gc.collect()
        began = time.process_time()
        action(model)
        times.append(time.process_time() - began)
    return min(times)


def peak_megabytes(model: Any) -> float:
    gc.collect()
    tracemalloc.start()
    detect(model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--terms", type=int, default=100_000)
    parser.add_argument("--only", default="")
    parser.add_argument("--no-memory", action="store_true", help="tracing memory is slow")
    args = parser.parse_args()
    print("model                    detect   writer   ratio  time growth       MB  memory growth")
    for build in (model for model in MODELS if args.only in model.__name__):
        small, large = build(args.terms // 10), build(args.terms)
        ours, theirs = seconds(detect, large, 2), seconds(write_nl, large, 2)
        line = f"{build.__name__:<22} {ours:7.2f}s {theirs:7.2f}s {ours / theirs:7.2f}"
        line += f" {ours / seconds(detect, small, 3):12.1f}"
        if not args.no_memory:
            peak = peak_megabytes(large)
            line += f" {peak:8.0f} {peak / peak_megabytes(small):14.1f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
