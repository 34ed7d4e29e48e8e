"""Duals and reduced costs for the model's import suffixes."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping
from typing import Any

from pyomo.core.base.suffix import Suffix
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator

from .run import SolveOutcome

_logger = logging.getLogger("pyomo_conicoa")


def import_suffixes(model: Any) -> dict[str, Any]:
    """The active import suffixes by name; of two with one name, the outer."""
    if isinstance(model, IBlock):
        found = list(import_suffix_generator(model))
        return {suffix.storage_key: suffix for suffix in reversed(found)}
    found = list(model.component_objects(Suffix, active=True))
    return {suffix.local_name: suffix for suffix in reversed(found) if suffix.import_enabled()}


def suffix_values(
    run: SolveOutcome, rank: int, names: Collection[str]
) -> dict[str, Mapping[Any, Any]]:
    """The values of those of `names` that we can provide: ``dual`` and ``rc``."""
    if "dual" not in names and "rc" not in names:
        return {}
    found = run.sensitivity(rank)
    if found is None:
        _logger.warning("The problem with its integers fixed gave no duals or reduced costs.")
        return {}
    provided = {"dual": found.duals, "rc": found.reduced_costs}
    return {name: values for name, values in provided.items() if name in names}


def load_suffixes(model: Any, run: SolveOutcome, rank: int = 0) -> None:
    """Replace the contents of the import suffixes, so that none outlives its solve."""
    suffixes = import_suffixes(model)
    for suffix in suffixes.values():
        suffix.clear()
    if rank < len(run.points):
        for name, values in suffix_values(run, rank, suffixes).items():
            suffixes[name].update(values)
