"""Redraws the gallery's pictures from the examples' solutions."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyo
from matplotlib.figure import Figure
from matplotlib.patches import Circle

DOCS = Path(__file__).parent
BLUE, ORANGE, GREY = "#2563a8", "#d9731a", "#6b7280"


def solved(name):
    path = DOCS.parent / "examples" / f"{name}.py"
    return SimpleNamespace(**runpy.run_path(str(path), run_name="__main__"))


def label(axes, text, place):
    axes.annotate(text, place, xytext=(9, -3), textcoords="offset points")


def portfolio(e, axes):
    for asset, (gain, exposures, own) in e.ASSETS.items():
        risk, weight = (
            sum(part**2 for part in (*exposures, own)) ** 0.5,
            e.model.weight[asset].value,
        )
        held = e.model.held[asset].value
        axes.scatter(100 * risk, 100 * gain, 15 + 500 * weight, BLUE if held else GREY)
        label(axes, f"{asset} {weight:.0%}" if held else asset, (100 * risk, 100 * gain))
    mix = 100 * pyo.value(e.model.risk), 100 * pyo.value(e.model.gain)
    axes.axvline(100 * e.RISK_LIMIT, color=ORANGE, linestyle=":")
    axes.scatter(*mix, 160, ORANGE, marker="*")
    axes.annotate("portfolio", mix, xytext=(-9, -3), textcoords="offset points", ha="right")
    axes.set(xlabel="risk, %", ylabel="expected return, %", xlim=(0, 39))


def steiner_tree(e, axes):
    for cable in e.CABLES:
        if e.model.laid[cable].value:
            ends = [[pyo.value(c) for c in e.place(e.model, node)] for node in cable]
            axes.plot(*zip(*ends, strict=True), color=ORANGE, marker=".")
    for town, place in e.TOWNS.items():
        axes.scatter(*place, color=BLUE, zorder=3)
        label(axes, town, place)
    axes.set(aspect="equal", xlabel="km", ylabel="km", xlim=(-1, 11), ylim=(-1, 10))


def unit_commitment(e, axes):
    below = [0.0] * len(e.HOURS)
    for plant in e.PLANTS:
        power = [e.model.power[plant, hour].value for hour in e.HOURS]
        bars = axes.bar(e.HOURS, power, 2.8, below, align="edge", label=plant)
        below = [b + p for b, p in zip(below, power, strict=True)]
    axes.bar_label(bars, [f"{e.model.dual[e.model.supply[hour]]:.1f}" for hour in e.HOURS])
    axes.set(
        xlabel="hour", ylabel="MW, with the price above", xticks=range(0, 25, 3), ylim=(0, 950)
    )
    axes.legend(frameon=False, reverse=True)


def facility_location(e, axes):
    depots = {depot: (e.model.x[depot].value, e.model.y[depot].value) for depot in e.DEPOTS}
    for zone, (x, y, radius) in e.ZONES.items():
        axes.add_patch(Circle((x, y), radius, color=GREY, alpha=0.2, linewidth=0))
        axes.text(x, y, zone, ha="center", va="center", color=GREY, fontsize=8)
    for shop, (x, y, trips) in e.SHOPS.items():
        depot = depots[e.chosen(e.model.served[shop], e.DEPOTS)]
        axes.plot(*zip(depot, (x, y), strict=True), color=ORANGE, linewidth=0.6 * trips)
        axes.scatter(x, y, color=BLUE, zorder=3)
        label(axes, shop, (x, y))
    axes.scatter(*zip(*depots.values(), strict=True), 60, ORANGE, marker="s", zorder=3)
    axes.set(aspect="equal", xlabel="km", ylabel="km", xlim=(-1, 11), ylim=(-1, 11))


if __name__ == "__main__":
    for draw in portfolio, steiner_tree, unit_commitment, facility_location:
        figure = Figure(figsize=(6, 3.8), layout="constrained")
        axes = figure.subplots()
        axes.spines[["top", "right"]].set_visible(False)
        draw(solved(draw.__name__), axes)
        figure.savefig(DOCS / "images" / f"{draw.__name__}.png", dpi=90, bbox_inches="tight")
    solved("d_optimal_design").results.details.plot(DOCS / "images" / "progress.png")
