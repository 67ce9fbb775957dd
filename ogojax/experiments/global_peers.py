"""Other tools that optimise over a network by mixed-integer programming, each through its own public interface.

They come with the extra `peers`. Each gets the same absolute gap, its own default settings otherwise, and one clock for
building and solving. The loss is the mean squared or the mean absolute error, or linear, over a box.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ogojax.bounding.solve_global import solve_global
from ogojax.network.graph import Network
from ogojax.network.layers import Dense
from ogojax.problem.losses import Linear, Squares
from ogojax.problem.problem import Problem


class Answer(NamedTuple):
    x: np.ndarray | None
    bound: float


class Tool(NamedTuple):
    run: Callable[[Problem, float, float], Answer]  # of a problem, the seconds and the gap
    modules: tuple[str, ...] = ()
    takes_squares: bool = True


def _ours(problem: Problem, seconds: float, gap: float) -> Answer:
    best = solve_global(problem, seconds, tol=gap)
    return Answer(best.x, best.bound)


def _dense_layers(network: Network) -> list[Dense]:
    return [layer for layer in network.layers if isinstance(layer, Dense)]


def omlt_model(network: Network, lower: np.ndarray, upper: np.ndarray) -> Any:
    """A Pyomo model whose block `network` is OMLT's big-M formulation of a dense network on a box."""
    import pyomo.environ as pyo
    from omlt import OmltBlock
    from omlt.neuralnet import NetworkDefinition, ReluBigMFormulation
    from omlt.neuralnet.layer import DenseLayer, InputLayer

    layers, bounds = _dense_layers(network), dict(enumerate(zip(lower.tolist(), upper.tolist(), strict=True)))
    definition = NetworkDefinition(scaled_input_bounds=bounds)
    previous: Any = InputLayer([network.inputs])
    definition.add_layer(previous)
    for layer in layers:
        activation = "linear" if layer is layers[-1] else "relu"
        dense = DenseLayer(previous.output_size, [len(layer.bias)], layer.weight.T, layer.bias, activation=activation)
        definition.add_layer(dense)
        definition.add_edge(previous, dense)
        previous = dense
    model = pyo.ConcreteModel()
    model.network = OmltBlock()
    model.network.build_formulation(ReluBigMFormulation(definition))
    return model


def _omlt(solver: str, problem: Problem, seconds: float, gap: float) -> Answer:
    import pyomo.environ as pyo

    deadline = time.monotonic() + seconds
    model = omlt_model(problem.network, problem.domain.lower, problem.domain.upper)
    model.terms = pyo.Var(range(problem.network.outputs), bounds=(_least_term(problem), None))
    model.rows = pyo.ConstraintList()
    for row in _loss_rows(problem, model.network.outputs, model.terms):
        model.rows.add(row)
    model.loss = pyo.Objective(expr=sum(model.terms.values()) / len(model.terms))
    return solve_pyomo(model, solver, deadline - time.monotonic(), gap)


def solve_pyomo(model: Any, solver: str, seconds: float, gap: float) -> Answer:
    from pyomo.contrib.solver.common.factory import SolverFactory

    left = max(seconds, 1e-3)
    result = SolverFactory(solver).solve(
        model, time_limit=left, abs_gap=gap, rel_gap=0, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    bound = -np.inf if result.objective_bound is None else result.objective_bound
    if result.incumbent_objective is None or not np.isfinite(result.incumbent_objective):
        return Answer(None, bound)
    result.solution_loader.load_vars()
    return Answer(np.array([variable.value for variable in model.network.inputs.values()]), bound)


def _pyscipopt_ml(formulation: str, problem: Problem, seconds: float, gap: float) -> Answer:
    from pyscipopt import Model, quicksum
    from pyscipopt_ml.sklearn import add_mlp_regressor_constr
    from sklearn.neural_network import MLPRegressor

    deadline, domain, layers = time.monotonic() + seconds, problem.domain, _dense_layers(problem.network)
    regressor = MLPRegressor([len(layer.bias) for layer in layers[:-1]])
    regressor.coefs_, regressor.intercepts_ = [layer.weight.T for layer in layers], [layer.bias for layer in layers]
    regressor.n_layers_, regressor.out_activation_ = len(layers) + 1, "identity"
    regressor.n_features_in_, regressor.n_outputs_ = domain.inputs, problem.network.outputs
    model = Model()
    model.hideOutput()
    x = [model.addVar(lb=low, ub=high) for low, high in zip(domain.lower, domain.upper, strict=True)]
    y = add_mlp_regressor_constr(model, regressor, np.array([x]), formulation=formulation).output[0]
    terms = [model.addVar(lb=_least_term(problem)) for _ in y]
    for row in _loss_rows(problem, y, terms):
        model.addCons(row)
    model.setObjective(quicksum(terms) / len(terms))
    model.setParams({"limits/time": max(deadline - time.monotonic(), 1e-3), "limits/absgap": gap})
    model.optimize()
    point = np.array([model.getVal(variable) for variable in x]) if model.getNSols() else None
    return Answer(point, model.getDualbound())


def _least_term(problem: Problem) -> float | None:
    return None if isinstance(problem.loss, Linear) else 0.0


def _loss_rows(problem: Problem, y: Any, terms: Any) -> list[Any]:
    """Rows that hold the mean of the terms at or above the loss."""
    if isinstance(problem.loss, Linear):
        return [len(terms) * weight * y[i] <= terms[i] for i, weight in enumerate(problem.loss.coefficients.tolist())]
    misses = [(y[index] - wanted, terms[index]) for index, wanted in enumerate(problem.range.low.tolist())]
    if isinstance(problem.loss, Squares):
        return [miss**2 <= term for miss, term in misses]
    return [sign * miss <= term for miss, term in misses for sign in (1, -1)]


_OMLT, _SCIP_ML = ("pyomo.environ", "omlt.neuralnet"), ("pyscipopt_ml.sklearn",)
TOOLS = {
    "ogojax": Tool(_ours),
    "OMLT-HiGHS": Tool(partial(_omlt, "highs"), (*_OMLT, "highspy"), takes_squares=False),
    "OMLT-SCIP": Tool(partial(_omlt, "scip_direct"), (*_OMLT, "pyscipopt")),
    "PySCIPOpt-ML-SOS": Tool(partial(_pyscipopt_ml, "sos"), _SCIP_ML),
    "PySCIPOpt-ML-bigM": Tool(partial(_pyscipopt_ml, "bigm"), _SCIP_ML),
}
