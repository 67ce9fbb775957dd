"""A derivative-free baseline, since the paper names that family: SciPy's differential evolution."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import differential_evolution
from scipy.stats.qmc import LatinHypercube

from ogojax.experiments.checks import chosen, whole
from ogojax.experiments.instances import Instance
from ogojax.experiments.metrics import Run
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.methods.pgo import eliminate
from ogojax.optimality.certify import certify
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem

OPTIONS = ("population", "strategy", "mutation", "recombination", "tol", "atol")

# The passes spent, and the least loss within them.
Curve = tuple[np.ndarray, np.ndarray]


def derivative_free(
    workspace: Workspace,
    *,
    instances: Mapping[str, Instance | None],
    settings: Mapping[str, Mapping[str, Any]],
    starts: int,
    passes: int,
) -> Report:
    """The default method from random starts, against one run of differential evolution for each of `settings`."""
    starts, passes = whole(starts, "starts"), whole(passes, "passes")
    if not any(instances.values()):
        raise ValueError("Every instance is left out. Keep at least one.")
    for label, setting in settings.items():
        chosen(list(setting), OPTIONS, f"settings.{label}")
    rows, curves = [], {}
    for instance in filter(None, instances.values()):
        problem, inner = instance.problem, workspace.under(instance.name)
        solution = inner.solve("ogojax", problem, problem.domain.sample(starts, workspace.seed), tol=instance.tol)
        lines = {f"ogojax, {starts} starts": one_after_another(Run(solution))}
        ends = [(solution.seconds, solution.certified[solution.best])]
        for label, setting in settings.items():
            measure = partial(evolve, problem, passes, workspace.seed, **setting)
            result = inner.remember(label, (problem, problem.range.low.sum(), passes, workspace.seed, setting), measure)
            lines[f"evolution, {label}"] = np.array(result["passes"]), np.array(result["loss"])
            ends.append((result["seconds"], certify(problem, result["x"], tol=instance.tol).certified))
        for (method, (spent, loss)), (seconds, certified) in zip(lines.items(), ends, strict=True):
            rows.append((instance.name, method, loss[-1], int(spent[-1]), seconds, bool(certified)))
        curves[f"{instance.name}, {problem.network.inputs} inputs"] = lines

    table = pd.DataFrame(rows, columns=["instance", "method", "best loss", "network passes", "seconds", "certified"])
    note = (
        f"SciPy's differential evolution runs once for each setting, until its population agrees or it has made "
        f"{passes:,} forward passes. It evaluates a whole generation as one batch, has equalities eliminated, and does "
        f"not polish, which would use derivatives. ogojax runs {starts} random starts, and a gradient counts as two "
        "passes; the picture lays its starts end to end. Seconds leave out compilation."
    )
    return Report({"derivative_free": table}, [note], {"derivative_free": _picture(curves)})


def evolve(
    problem: Problem, passes: int, seed: int, *, population: int | None = None, **options: Any
) -> dict[str, Any]:
    """Differential evolution with SciPy's `options`. Without a `population`, it has SciPy's 15 members an input."""
    objective, (free, complete) = problem.objective(), eliminate_equalities(problem.domain.unit)
    members = 15 * free if population is None else whole(population, "population", least=6)
    spent, least = [0], [np.inf]

    def losses(columns: np.ndarray) -> np.ndarray:
        x = complete(columns.T)
        loss = np.where(objective.domain.contains(x), objective(x), np.inf)
        spent.append(spent[-1] + len(x))
        least.append(min(least[-1], float(loss.min())))
        return loss

    began = time.perf_counter()
    result = differential_evolution(
        losses,
        [(0, 1)] * free,
        init=LatinHypercube(free, seed=seed).random(members),
        maxiter=max(passes // members - 1, 0),
        **{"tol": 1e-6, "seed": seed, "polish": False, "vectorized": True, "updating": "deferred", **options},
    )
    seconds, x = time.perf_counter() - began, problem.domain.from_unit(complete(result.x[None])[0])
    return {"x": x.tolist(), "passes": spent[1:], "loss": least[1:], "seconds": seconds}


def eliminate_equalities(domain: Polytope) -> tuple[int, Callable[[np.ndarray], np.ndarray]]:
    """The number of inputs that the equalities leave free, and the map from those to all inputs.

    Random trials never meet an equality, so SciPy's own handling of constraints would cripple the search.
    """
    if not len(domain.b_eq):
        return domain.inputs, lambda x: x
    elimination, anchor = eliminate(domain), domain.project(domain.lower)

    def complete(values: np.ndarray) -> np.ndarray:
        return anchor + elimination.expand(values - anchor[elimination.free])

    return len(elimination.free), complete


def one_after_another(run: Run) -> Curve:
    """The progress of a batch of starts, had each waited for the one before it."""
    steps, totals = run.steps.sort_values("start", kind="stable"), run.spent("evaluations")
    spent = 2 * (steps.evaluations.to_numpy() + (totals.cumsum() - totals)[steps.start])
    least = np.minimum.accumulate(steps.loss.to_numpy())
    return np.maximum(spent, 1), np.append(least[:-1], run.solution.loss.min())


def _picture(curves: Mapping[str, Mapping[str, Curve]]) -> Figure:
    figure = Figure(figsize=(max(3.8 * len(curves), 11), 4), layout="constrained")
    panels = figure.subplots(1, len(curves), squeeze=False)[0]
    for axes, (name, lines) in zip(panels, curves.items(), strict=True):
        for index, (method, curve) in enumerate(lines.items()):
            style = {"color": f"C{index - 1}"} if index else {"color": "black", "zorder": 3}
            axes.plot(*curve, label=method, drawstyle="steps-post", marker="o", markevery=[-1], **style)
        losses = np.concatenate([loss for _, loss in lines.values()])
        scale = "log" if losses.max() > 20 * losses.min() > 0 else "linear"
        axes.set(title=name, xscale="log", yscale=scale, xlabel="network passes", xlim=(10, None))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("least loss so far")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure
