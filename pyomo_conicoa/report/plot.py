"""A picture of the bound and the incumbent over time."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.solution import Progress
from ..errors import InputError
from ..formats.output import write_whole
from ..formats.text import FilePath
from ..numerics.arrays import Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INCUMBENT_COLOUR, _BOUND_COLOUR = "#d55e00", "#0072b2"  # told apart with any colour vision
_OUTLIER = 20.0  # times further from the end than the median value is


def _new_figure() -> Figure:
    """A figure that belongs to no window, so that it needs no display and no closing."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError('a plot needs matplotlib: pip install "pyomo-conicoa[plot]"') from None
    return Figure(figsize=(7.0, 4.0), dpi=120, layout="constrained")


def picture_format(path: FilePath) -> str:
    """The format that the suffix of `path` asks for, if it can be drawn here."""
    suffix = Path(path).suffix.lower().lstrip(".") or "png"
    if suffix not in _new_figure().canvas.get_supported_filetypes():
        raise InputError(f"{path}: a plot cannot be saved as .{suffix}; try .png, .svg or .pdf")
    return suffix


def plot_progress(history: Sequence[Progress], path: FilePath | None = None) -> Figure:
    """Draw `history`, and save it to `path` if one is given."""
    figure = _new_figure()
    axes = figure.add_subplot()
    axes.set(xlabel="seconds", ylabel="objective")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    table = np.array([(m.seconds, m.bound, m.incumbent) for m in history], dtype=float)
    seconds, bound, incumbent = np.where(np.isfinite(table), table, np.nan).reshape(-1, 3).T
    if np.isnan([bound, incumbent]).all():
        note = "no bound and no solution"
        axes.text(0.5, 0.5, note, ha="center", color="grey", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
    else:
        _draw(axes, seconds, bound, incumbent)
    if path is not None:
        content = io.BytesIO()
        figure.savefig(content, format=picture_format(path))
        write_whole(path, content.getvalue())
    return figure


def _draw(axes: Any, seconds: Vector, bound: Vector, incumbent: Vector) -> None:
    axes.fill_between(seconds, bound, incumbent, step="post", color="grey", alpha=0.15, lw=0)
    is_new = np.append(True, incumbent[1:] != incumbent[:-1])
    is_last = np.arange(len(seconds)) == len(seconds) - 1
    for name, values, colour, marked in (
        ("incumbent", incumbent, _INCUMBENT_COLOUR, is_new),
        ("bound", bound, _BOUND_COLOUR, is_last),
    ):
        if len(known := values[~np.isnan(values)]):
            style = {"color": colour, "marker": "o", "markersize": 4, "markevery": marked.tolist()}
            axes.step(seconds, values, where="post", label=f"{name} {known[-1]:.7g}", **style)
    axes.set_xlim(left=0.0)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="lower left", bbox_to_anchor=(0.0, 1.0), ncols=2, frameon=False)
    _leave_out_wild_starts(axes, [values[~np.isnan(values)] for values in (bound, incumbent)])


def _leave_out_wild_starts(axes: Any, curves: list[Vector]) -> None:
    """A first value that is far off would flatten the rest of the picture."""
    ends = [curve[-1] for curve in curves if len(curve)]
    values = np.unique(np.concatenate(curves))
    distance = np.abs(values - np.mean(ends))
    reach = max(_OUTLIER * np.median(distance), np.ptp(ends), 0.1 * np.abs(ends).max())
    low, high = values[distance <= reach][[0, -1]]
    if distance.max() > reach and low < high:
        axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
