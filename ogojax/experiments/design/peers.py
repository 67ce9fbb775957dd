"""OMLT with whole numbers for the discrete inputs, and pymoo's NSGA-II. Both come with the extra `peers`."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ogojax.experiments.design.cases import allowed_values, mixed, trade_off
from ogojax.experiments.global_peers import omlt_model, solve_pyomo

GAP = 1e-6


def omlt(hidden: Sequence[int], seed: int, seconds: float) -> dict[str, float | None]:
    """The network's value at HiGHS's best point, HiGHS's bound, and the time to build and solve the model."""
    import pyomo.environ as pyo

    case, began = mixed(hidden, seed), time.perf_counter()
    network = case.keys["model"]
    model = omlt_model(network, np.zeros(network.inputs), np.ones(network.inputs))
    model.steps, model.switches = pyo.VarList(domain=pyo.NonNegativeIntegers), pyo.VarList(domain=pyo.Binary)
    model.allowed, inputs = pyo.ConstraintList(), iter(model.network.inputs.values())
    for spec in case.keys["inputs"].values():
        if (values := allowed_values(spec)) is None:
            next(inputs)
        elif "step" in spec:
            model.allowed.add(next(inputs) == spec["step"] * model.steps.add())
        else:
            switches = [model.switches.add() for _ in values]
            model.allowed.add(sum(switches) == 1)
            for column in values.T.tolist():
                model.allowed.add(next(inputs) == sum(a * on for a, on in zip(column, switches, strict=True)))
    model.loss = pyo.Objective(expr=model.network.outputs[0])
    x, bound = solve_pyomo(model, "highs", seconds, GAP)
    value = None if x is None else float(case.value(x[None])[0])
    return {"value": value, "bound": bound, "seconds": time.perf_counter() - began}


def nsga2(
    hidden: Sequence[int], seed: int, inputs: int, objectives: int, population: int, moments: Sequence[float]
) -> list[list[list[float]]]:
    """The objectives of the non-dominated population, at the first generation's end after each number of seconds."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination

    value = trade_off(hidden, seed, inputs, objectives).value

    class Surrogate(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = value(x)  # the whole generation in one pass

    search = NSGA2(pop_size=population)
    search.setup(Surrogate(n_var=inputs, n_obj=objectives, xl=0.0, xu=1.0), termination=NoTermination(), seed=seed)
    search.next()  # pymoo loads parts of itself here, so this generation is not timed
    began, fronts = time.perf_counter(), {}
    for moment in sorted(moments):
        while time.perf_counter() - began < moment:
            search.next()
        fronts[moment] = search.opt.get("F").tolist()
    return [fronts[moment] for moment in moments]
