"""`solve_global` beside other tools on the same networks: the time to a proof, and the best loss on the way."""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from ogojax.experiments.checks import chosen
from ogojax.experiments.global_peers import TOOLS, Tool
from ogojax.experiments.instances import random_instance
from ogojax.experiments.machine import describe_machine
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.numerics.arrays import as_floats
from ogojax.problem.losses import Absolute, Squares
from ogojax.problem.problem import Problem

LOSSES = {"squares": Squares(), "absolute": Absolute()}


def compare_global(
    workspace: Workspace, *, cases: Mapping[str, Mapping[str, Any]], tools: Any, gap: float, stretch: float
) -> Report:
    """Run each tool under each of a case's time limits, shortest first, until it proves the optimum."""
    if (as_floats(gap, "gap") <= 0).any():
        raise ValueError(f"gap is {gap}. Give a number above 0.")
    wanted = {name: chosen(case.get("tools", tools), TOOLS, "tools") for name, case in cases.items()}
    problems = {name: _problem(name, case, stretch, workspace.seed) for name, case in cases.items()}
    selected = chosen(tools, TOOLS, "tools")
    missing = [name for name in selected if not loads(TOOLS[name])]
    rows = []
    for name, problem in problems.items():
        title = f"{'-'.join(map(str, cases[name]['sizes']))}, {cases[name]['loss']}"
        for tool in wanted[name]:
            suited = TOOLS[tool].takes_squares or not isinstance(problem.loss, Squares)
            if suited and tool in selected and tool not in missing:
                measure = partial(measure_tool, TOOLS[tool], problem, sorted(cases[name]["limits"]), gap)
                recipe = cases[name], gap, stretch, workspace.seed
                rows.append({"network": title, "tool": tool, **workspace.remember(f"{name} {tool}", recipe, measure)})
    machine = workspace.remember("machine", None, describe_machine)
    notes = [
        f"Proved means that loss and bound are within {gap:g}. Times include building the model. Each case is one "
        f"network, from the seed {workspace.seed}. Measured on {machine}."
    ]
    if missing:
        notes.append(f"Left out, as they are not installed: {', '.join(missing)}. The extra `peers` has them.")
    return Report({"global": pd.DataFrame(rows)}, notes)


def _problem(name: str, case: Mapping[str, Any], stretch: float, seed: int) -> Problem:
    if not {"sizes", "loss", "limits"} <= case.keys():
        raise ValueError(f"cases.{name} needs sizes, loss and limits.")
    limits = as_floats(case["limits"], f"cases.{name}.limits")
    if limits.ndim != 1 or not limits.size or limits.min() <= 0:
        raise ValueError(f"cases.{name}.limits is {case['limits']}. Give a list of seconds, each above 0.")
    (loss,) = chosen([case["loss"]], LOSSES, f"cases.{name}.loss")
    problem = random_instance(name, case["sizes"], seed, stretch).problem
    return Problem(problem.network, problem.target, problem.domain, LOSSES[loss])


def loads(tool: Tool) -> bool:
    """Import a tool now, so that its clock does not count that."""
    try:
        return all(import_module(module) for module in tool.modules)
    except ImportError:
        return False


def measure_tool(tool: Tool, problem: Problem, limits: Sequence[float], gap: float) -> dict[str, float | None]:
    """Losses are evaluated here, at each tool's point. A run that ends in a proof stands for all longer ones."""
    proved, losses, loss, bound, overrun = None, {}, None, 0.0, 0.0
    for limit in limits:
        if proved is None:
            began = time.perf_counter()
            x, bound = tool.run(problem, limit, gap)
            seconds = time.perf_counter() - began
            domain, overrun = problem.domain, max(overrun, seconds - limit)
            loss = None if x is None else float(problem.objective()(domain.to_unit(domain.project(x))))
            # Peers measure their gap on their own variables, which meet the network only within their tolerances.
            proved = seconds if loss is not None and loss - bound <= gap + 1e-5 else None
        losses[f"loss at {limit:g} s"] = loss
    bound = float(np.maximum(bound, problem.loss.floor))
    return {"seconds to proof": proved, "most seconds over a limit": overrun, "last bound on the loss": bound, **losses}
