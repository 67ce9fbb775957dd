"""Change one setting of a method at a time, and see what it did."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ogojax.experiments.checks import chosen, whole
from ogojax.experiments.compare import run_all
from ogojax.experiments.instances import Instance
from ogojax.experiments.metrics import Run
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace

UNCHANGED = "unchanged"
PANELS = {
    "evaluations": "evaluations a start",
    "mean loss": "mean loss, % above unchanged",
    "certified %": "certified, %",
}


@dataclass(frozen=True)
class Case:
    """An instance, a count of starts and a method, on which `ablate` tries its variants."""

    instance: Instance
    starts: int
    method: Any  # a dataclass of settings
    only: Any = None  # the variants to try here; None tries all


def ablate(
    workspace: Workspace, *, cases: Mapping[str, Case], variants: Mapping[str, Mapping[str, Any]], only: Any = None
) -> Report:
    """Run each variant of a method on each case.

    A variant names the fields of the method that it changes. Those that change no result are only listed.
    """
    selected = [cases[name] for name in chosen(only, cases, "only")]
    if not selected:
        raise ValueError(f"only names no case. Choose among {', '.join(cases)}.")
    planned = [_methods(case, variants) for case in selected]
    lines, notes = [], []
    for case, methods in zip(selected, planned, strict=True):
        name = case.instance.name
        runs = run_all(workspace.under(name), case.instance, case.starts, methods)
        same = [label for label, run in runs.items() if label != UNCHANGED and _same(run, runs[UNCHANGED])]
        lines += [
            {"instance": name, "variant": label} | _outcome(run, runs[UNCHANGED])
            for label, run in runs.items()
            if label not in same
        ]
        if same:
            notes.append(
                f"On {name}, these variants change no point, status or count of evaluations: {', '.join(same)}."
            )
    table = pd.DataFrame(lines)
    return Report({"ablation": table}, notes, {"ablation": _picture(table)})


def _methods(case: Case, variants: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    whole(case.starts, "starts")
    try:
        changed = {name: replace(case.method, **variants[name]) for name in chosen(case.only, variants, "only")}
    except TypeError as error:
        raise ValueError(f"A variant does not fit the method: {error}.") from None
    return {UNCHANGED: case.method} | changed


def _same(run: Run, other: Run) -> bool:
    facts = ((each.solution.x, each.solution.status, each.spent("evaluations")) for each in (run, other))
    return all(map(np.array_equal, *facts))


def _outcome(run: Run, unchanged: Run) -> dict[str, float]:
    rise = (run.solution.loss - unchanged.solution.loss) / run.solution.tol
    return {
        "starts": len(run.solution),
        "seconds a start": run.spent("seconds").mean(),
        "evaluations": run.spent("evaluations").mean(),
        "mean loss": run.solution.loss.mean(),
        "certified %": 100 * run.solution.certified.mean(),
        "starts lower by tol": int(np.sum(rise < -1)),
        "starts higher by tol": int(np.sum(rise > 1)),
    }


def _picture(table: pd.DataFrame) -> Figure:
    groups = list(table.groupby("instance", sort=False))
    figure = Figure((10, 0.5 + 0.5 * len(groups) + 0.25 * len(table)), layout="constrained")
    heights = [len(rows) for _, rows in groups]
    grid = figure.subplots(len(groups), len(PANELS), squeeze=False, sharey="row", height_ratios=heights)
    for panels, (name, rows) in zip(grid, groups, strict=True):
        reference = rows["mean loss"].iloc[0]
        rows = rows.assign(**{"mean loss": 100 * (rows["mean loss"] - reference) / (reference or 1.0)})
        for axes, column in zip(panels, PANELS, strict=True):
            bars = axes.barh(rows.variant, rows[column], color=["0.4"] + ["tab:blue"] * (len(rows) - 1))
            axes.bar_label(bars, fmt=lambda value: f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2g}", padding=3)
            axes.use_sticky_edges = rows[column].min() >= 0
            axes.margins(x=0.25 if rows[column].min() >= 0 else 0.45)
            axes.set_xticks([])
        panels[-1].set_xlim(0, 118)
        panels[0].invert_yaxis()
        panels[0].set_ylabel(name, fontweight="bold")
    for axes, title in zip(grid[0], PANELS.values(), strict=True):
        axes.set_title(title, fontsize="medium")
    figure.align_ylabels()
    return figure
