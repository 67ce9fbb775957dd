"""The paper's pictures of a comparison: progress profiles, and time bars with gap dots."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ogojax.experiments.metrics import ALONE, Cost, Run, best_known, budgets_of, confidence_band, gap_closed

COST_LABELS: dict[Cost, str] = {
    "seconds": "seconds a start, all starts together",
    ALONE: "seconds a start, one at a time",
    "evaluations": "network evaluations a start",
}
# A family of methods shares a range of colours and a kind of line, so the picture also reads in grey.
FAMILIES = {
    "OGO": (["#08306b", "#2b8cbe", "#41b6a6", "#807dba", "#74c476"], "-"),
    "PGO": (["#a50f15", "#f16913", "#e0b000"], "--"),
    "RMSprop": (["#a50f15", "#f16913", "#e0b000"], "--"),
    "Adam": (["#08306b", "#2b8cbe", "#41b6a6"], "-"),
    "": (["black", "#e7298a", "#66a61e", "#7570b3", "#a6761d", "#1b9e77", "#999999"], "-"),
}
PHASES = {"primal": "tab:blue", "dual": "tab:orange", "explore": "#9ecae1", "settle": "#fdd0a2", "finish": "tab:green"}
LEAST_DIFFERENCE = 1e-6


def line_styles(labels: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    colours = {family: cycle(colours) for family, (colours, _) in FAMILIES.items()}
    families = {label: next(filter(label.startswith, FAMILIES)) for label in labels}
    return {label: {"color": next(colours[each]), "linestyle": FAMILIES[each][1]} for label, each in families.items()}


def progress_profile(title: str, runs: Mapping[str, Run], metric: str) -> Figure:
    """The mean of the metric against each start's own budget, in its band. A dot marks where the last start ends."""
    costs = [cost for cost in COST_LABELS if any(cost in run.costs for run in runs.values())]
    figure, best = Figure((3 + 3.5 * len(costs), 4), layout="constrained"), best_known(runs.values())
    panels, styles = figure.subplots(1, len(costs), sharey=True), line_styles(runs)
    for axes, cost in zip(panels, costs, strict=True):
        shown = {label: run for label, run in runs.items() if cost in run.costs}
        grid = budgets_of(shown.values(), cost)
        for label, run in shown.items():
            end = max(run.spent(cost).max(), grid[0])
            budgets = np.append(grid[grid < end], end)
            loss = run.loss_within(cost, budgets)
            if metric == "gap_closed":
                values, least = gap_closed(loss, run.initial_loss, best), -np.inf
            else:
                values, least = loss - best, LEAST_DIFFERENCE
            curve, *band = np.maximum([values.mean(axis=1), *confidence_band(values)], least)
            axes.plot(budgets, curve, label=label, marker="o", markevery=[-1], markersize=5, **styles[label])
            axes.fill_between(budgets, *band, color=styles[label]["color"], alpha=0.15, linewidth=0)
        axes.set(xscale="log", xlabel=COST_LABELS[cost])
        axes.grid(alpha=0.3)
    if metric == "gap_closed":
        panels[0].set(ylabel="mean gap closed, %", ylim=(-2, 102))
    else:
        panels[0].set(yscale="log", ylabel=f"mean difference to the best known\n(cut off at {LEAST_DIFFERENCE:g})")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(f"{title}. Bands: 95% intervals of the means")
    return figure


def time_bars(title: str, runs: Mapping[str, Run]) -> Figure:
    """Each method's time by phase, beside the gap that it has closed after its first phase and at its end."""
    figure, best = Figure((10, 1.6 + 0.36 * len(runs)), layout="constrained"), best_known(runs.values())
    bars, dots = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    legend: dict[str, Any] = {}
    for row, run in enumerate(runs.values()):
        total = 0.0
        for phase, seconds in run.phase_seconds().items():
            legend[phase] = bars.barh(row, seconds, left=total, color=PHASES.get(phase, "grey"), height=0.6)
            total += seconds
        bars.annotate(f"{total:.2g}", (total, row), (4, 0), textcoords="offset points", va="center")
    closed = np.array(
        [gap_closed(np.array([run.primal_loss, run.solution.loss]), run.initial_loss, best) for run in runs.values()]
    ).mean(axis=2)
    rows = np.arange(len(runs))
    dots.hlines(rows, *closed.T, color="lightgrey", zorder=1)
    legend["after primal or explore"] = dots.scatter(closed[:, 0], rows, 70, "white", edgecolors="tab:blue")
    legend["at the end"] = dots.scatter(closed[:, 1], rows, 22, "tab:orange")
    bars.set(yticks=rows, yticklabels=list(runs), xlabel="mean seconds a start", xlim=(0, 1.13 * bars.dataLim.x1))
    bars.invert_yaxis()
    dots.set_xlabel("mean gap closed, %")
    dots.ticklabel_format(axis="x", useOffset=False)
    dots.locator_params(axis="x", nbins=5)
    dots.grid(alpha=0.3)
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=len(legend), frameon=False)
    figure.suptitle(title)
    return figure
