"""Material design (the paper's section 4.1): find polymer blends that have wanted rheological curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ogojax.experiments.applications.rheology import FREQUENCIES, Blend, design_space, simulate
from ogojax.experiments.applications.surrogate import HELD_OUT_DESIGNS, TARGET, Recipe, held_out_error, surrogate
from ogojax.experiments.checks import whole
from ogojax.experiments.compare import compare
from ogojax.experiments.instances import Instance
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.methods.protocol import Method
from ogojax.problem.problem import Problem
from ogojax.problem.starts import closest_starts

# Two designs are distinct when some input differs by this share of its range.
DISTINCT = 0.2
INPUT_TITLES = Blend(
    "linear fraction", "star fraction", "log10 linear Mw", "linear Mw/Mn", "arm Mw", "arm Mw/Mn", "T, °C"
)


def material(
    workspace: Workspace,
    *,
    instance: Instance,
    starts: int,
    methods: Mapping[str, Method],
    designs: int,
    only: Any = None,
    alone: int = 0,
) -> Report:
    """Compare the methods, then put the best distinct designs that any of them found through the simulator again."""
    problem, source, designs = instance.problem, target_blend(workspace.seed), whole(designs, "designs")
    if not np.allclose(simulate(source), problem.range.low):
        raise ValueError("The instance's seed is not the run's. Choose the target with seed=, not with instance.seed=.")
    report = compare(
        workspace, instance=instance, starts=starts, methods=methods, metric="gap_closed", only=only, alone=alone
    )
    found = [(label, run.solution) for label, run in report.data.items()]
    x, loss, certified = (
        np.concatenate([getattr(each, name) for _, each in found]) for name in ("x", "loss", "certified")
    )
    best = distinct(problem.domain.to_unit(x), np.lexsort([loss, ~certified]))
    shown = best[:designs]

    blends = np.vstack([x[shown], instance.starts(1), source])
    target = problem.range.low
    table = pd.DataFrame(blends, columns=list(INPUT_TITLES))
    names = [f"design {rank + 1}" for rank in range(len(shown))]
    table.insert(0, "blend", [*names, "best in training set", "target's source"])
    table["network's miss"] = np.sqrt(np.mean((problem.network(blends) - target) ** 2, axis=1))
    table["simulator's miss"] = np.sqrt(np.mean((simulate(blends) - target) ** 2, axis=1)).round(12)

    error = held_out_error(problem.network)
    notes = [
        "The paper's network and data were never published. A tube model of a linear and star polymer blend stands "
        f"in for its simulator, bob-rheology. On {HELD_OUT_DESIGNS:,} held-out designs, the 7-64-128-256-534 network "
        f"trained on it misses log10 G′ and log10 G″ by {error.rms:.2g} in root mean square, and {error.largest:.2g} "
        "at most. The target is the simulated curves of a blend outside the training set, and the starts are the "
        "training designs closest to it.",
        f"The methods end at {len(best)} distinct designs, of which any two differ by {DISTINCT:.0%} of some input's "
        "range. The table has the best, certified ones first; masses are in kg/mol. A miss is the root mean square "
        "distance from the target in log10 of the moduli, so 0.01 is 2.3%. The network's miss was minimised, and "
        "the simulator's is what the design really achieves.",
    ]
    figures = {**report.figures, "designs": _picture(x[shown], source)}
    return Report({**report.tables, "designs": table}, [*notes, *report.notes], figures, report.data)


def material_instance(seed: int = 0, **recipe: Any) -> Instance:
    """Match the simulated curves of `target_blend(seed)`. All seeds share one network, trained by `Recipe(**recipe)`.

    The starts are the training designs, those whose curves lie closest to the target first.
    """
    network, designs, curves = surrogate(Recipe(**recipe))
    problem = Problem(network, simulate(target_blend(seed)), design_space())
    return Instance("material", problem, 1e-7, closest_starts(problem, designs, len(designs), outputs=curves))


def target_blend(seed: int) -> Blend:
    """A blend from the middle four fifths of every input's range."""
    space = design_space()
    middle = (space.lower + space.upper) / 2
    return Blend(*middle + 0.8 * (space.sample(1, seed=[seed, TARGET])[0] - middle))


def distinct(unit: np.ndarray, order: np.ndarray) -> list[int]:
    """The rows, in `order`, that are not close to one taken before them."""
    kept: list[int] = []
    for row in order:
        if (abs(unit[kept] - unit[row]).max(axis=1) >= DISTINCT).all():
            kept.append(int(row))
    return kept


def _picture(designs: np.ndarray, source: Blend) -> Figure:
    figure, space = Figure(figsize=(11, 7), layout="constrained"), design_space()
    panels = figure.subplot_mosaic([["curves", "G′"], ["curves", "G″"], ["inputs", "inputs"]])
    target = 10 ** simulate(source).reshape(2, -1)
    reference: dict[str, Any] = {"color": "0.8", "linewidth": 6, "label": "target"}
    panels["curves"].loglog(FREQUENCIES, target.T, **reference)
    panels["inputs"].plot(space.to_unit(np.array(source)), **reference)
    for rank, design in enumerate(designs):
        curves, colour = 10 ** simulate(design).reshape(2, -1), f"C{rank}"
        panels["curves"].loglog(FREQUENCIES, curves.T, color=colour, linewidth=0.8)
        for name, ratio in zip(("G′", "G″"), curves / target, strict=True):
            panels[name].semilogx(FREQUENCIES, 100 * (ratio - 1), color=colour)
        panels["inputs"].plot(space.to_unit(design), "o-", color=colour, label=f"design {rank + 1}")

    for name, curve, side in zip(("G′", "G″"), target, (1, -1), strict=True):
        panels["curves"].annotate(
            name, (FREQUENCIES[20], curve[20]), (9 * side, -12 * side), textcoords="offset points"
        )
        panels[name].axhline(0, zorder=0, **reference)
        panels[name].set(ylabel=f"{name} above the target, %", xlabel="frequency, rad/s")
    panels["curves"].set(xlabel="frequency, rad/s", ylabel="modulus, Pa")
    ranges = [
        f"{title}\n{low:g} to {high:g}" for title, low, high in zip(INPUT_TITLES, space.lower, space.upper, strict=True)
    ]
    panels["inputs"].set(xticks=range(len(ranges)), xticklabels=ranges, ylabel="place in the range", ylim=(-0.05, 1.05))
    figure.legend(*panels["inputs"].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False)
    figure.suptitle("The best distinct designs, run through the simulator again")
    return figure
