"""Disjunctive cuts, when to look for them, and the bounds that measure them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..continuous.solver import Continuous
from ..core import audit
from ..cuts.disjunctive import Trial, split_cuts
from ..engines.conic import ConicStatus
from ..numerics.rows import Rows
from ..options import NORMALISATIONS
from ..search.region import Part
from ..search.state import Search

_SHARE_OF_TIME = 0.25  # the most that a trial may take of what is left
_WIDE_GAP = 0.05  # of the bound
_STILL_OPEN = 0.5  # a narrower gap is wide too, if it is this share of the root's


def split_at_root(search: Search, root: Part) -> None:
    """A normalisation that the user named is used at once. `auto` waits for a tree that is slow."""
    options, record = search.options, search.record
    if options.disjunctive_cuts in NORMALISATIONS:
        record.facts["relaxation_bound"] = _given_relaxation(search)
        add_split_cuts(search, root)
        if np.isfinite(root.bound):
            record.facts["disjunctive_bound"] = record.in_user_units(root.bound)


def trial_for_slow_tree(search: Search, part: Part) -> Trial | None:
    """The trial that `auto` should make now, if the tree has left a wide gap."""
    record, counts = search.record, search.record.counts
    if search.options.disjunctive_cuts != "auto" or "disjunctive_cuts" in counts:
        return None
    root_gap = record.cutoff - search.relaxation.bound
    if record.cutoff - part.bound < min(_WIDE_GAP * abs(part.bound), _STILL_OPEN * root_gap):
        return None
    trial = Trial(root_gap, part.bound, 1 + counts["cuts"] / max(counts["nodes"], 1))
    return trial if trial.affords(search.problem) else None


def add_split_cuts(search: Search, part: Part, trial: Trial | None = None) -> bool:
    """Whether cuts were found. They hold for every part, so a solve looks for them once."""
    p, options, record = search.problem, search.options, search.record
    with record.lock:
        if "disjunctive_cuts" in record.counts:
            return False
        record.counts["disjunctive_cuts"] = 0
    named = options.disjunctive_cuts in NORMALISATIONS
    found = split_cuts(
        p,
        options,
        search.conic,
        record.budget,
        incumbent=None if record.best is None else record.best.x,
        seconds=record.budget.remaining * (1.0 if named else _SHARE_OF_TIME),
        trial=trial,
    )
    search.pool.add(audit.cuts("disjunctive cuts", p, Rows.of(found.A, found.lo)))
    record.counts["disjunctive_cuts"] += len(found.lo)
    if found.bound is not None:
        audit.bound("disjunctive bound", p, found.bound)
        part.bound = max(part.bound, found.bound)
        record.raise_bound(found.bound)
    return len(found.lo) > 0


def _given_relaxation(search: Search) -> float | None:
    """The value of the continuous relaxation of the problem as the user gave it."""
    given = search.record.given
    p = replace(given, integer=np.zeros(given.n, dtype=bool), sos=())
    solver = Continuous(p, search.conic, search.record.budget)
    outcome = solver.solve(p.lb, p.ub)
    if outcome.x is not None and (outcome.claim is not ConicStatus.SOLVED or outcome.suspect):
        outcome = solver.solve_rescaled(p.lb, p.ub, outcome.x)
    if outcome.x is None or outcome.claim is not ConicStatus.SOLVED:
        return None
    return p.in_user_sense(p.value(outcome.x))
