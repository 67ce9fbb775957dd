"""Starts taken from training data, as in the paper: the rows closest to the target, or centres of clusters."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np

from ogojax.numerics.arrays import as_floats
from ogojax.problem.losses import Absolute, miss
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective
from ogojax.problem.problem import INPUT_TERMS, Problem

CLUSTER_STEPS = 30
DECIMALS = 9  # rows that agree to here in the unit box are one start


class DataStarts(np.ndarray):
    """An array of starts that lie where the model can be trusted. The default method searches near them."""


def closest_starts(problem: Problem, inputs: Any, count: int, *, outputs: Any = None) -> DataStarts:
    """The `count` distinct rows of `inputs[rows, inputs]` with the least loss, for each target, moved into the domain.

    The loss is that of the measured `outputs[rows, outputs]` where given, and else of the network's predictions.
    Rows that break an output constraint come last.

    >>> import ogojax
    >>> problem = ogojax.Problem(ogojax.mlp([([[2.0]], [0.0])]), [5.0], ogojax.Polytope([0], [4]))
    >>> closest_starts(problem, [[0.0], [1.0], [2.0], [4.0]], 2).tolist()
    [[2.0], [1.0]]
    """
    x = _projected(problem, inputs)
    objective = problem.objective()
    y = objective.model(x)
    if outputs is not None:
        measured = _table(outputs, "outputs", sum(name != INPUT_TERMS for name in problem.output_names))
        if len(measured) != len(x):
            raise ValueError(
                f"The data has {len(x)} rows of inputs but {len(measured)} of outputs. Give both for every row."
            )
        y = np.hstack([measured, y[:, measured.shape[1] :]])
    violation = np.maximum(objective.output_rows.residual(x, y) - OUTPUT_FEASIBILITY, 0).sum(axis=1)
    orders = (np.lexsort([_loss(objective.take(target), y), violation]) for target in range(problem.targets))
    chosen = np.stack([_distinct(x[order], count)[:count] for order in orders], axis=1)
    return _marked(problem, chosen.reshape(-1, x.shape[1]))


def cluster_starts(problem: Problem, inputs: Any, count: int, *, seed: int = 0) -> DataStarts:
    """The centres of `count` k-means clusters of the data, for each target.

    The rows are first moved into the domain, and each input is scaled by its spread, so units do not matter.
    """
    from scipy.cluster.vq import kmeans2

    x = _distinct(_projected(problem, inputs), count)
    spread = np.where(x.std(axis=0) > 10.0**-DECIMALS, x.std(axis=0), 1.0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")  # it keeps its last centre, which is feasible
        centres, _ = kmeans2(x / spread, count, CLUSTER_STEPS, minit="++", seed=np.random.default_rng(seed))
    return _marked(problem, np.repeat(problem.domain.unit.project(centres * spread), problem.targets, axis=0))


def _table(values: Any, name: str, columns: int) -> np.ndarray:
    table = as_floats(values, name)
    table = table[:, None] if table.ndim == 1 and columns == 1 else table
    if table.ndim != 2 or table.shape[1] != columns or not len(table):
        raise ValueError(f"The data's {name} have shape {table.shape}. Give [rows, {columns}], in the network's order.")
    return table


def _projected(problem: Problem, inputs: Any) -> np.ndarray:
    """The data's rows in the unit box, each moved to its nearest feasible point."""
    if not isinstance(problem, Problem):
        raise ValueError(f"problem is a {type(problem).__name__}. Give an ogojax.Problem, then the data's inputs.")
    domain = problem.domain
    return domain.unit.project(domain.to_unit(_table(inputs, "inputs", domain.inputs)) * domain.unit.upper)


def _distinct(x: np.ndarray, count: Any) -> np.ndarray:
    """The rows in their order, without repeats. There must be `count` of them."""
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
        raise ValueError(f"count is {count!r}. Give a whole number, at least 1.")
    first = np.sort(np.unique(x.round(DECIMALS), axis=0, return_index=True)[1])
    if len(first) < int(count):
        raise ValueError(
            f"The data gives {len(first)} distinct points in the domain, not {count}. Ask for fewer starts."
        )
    return x[first]


def _loss(objective: Objective, y: np.ndarray) -> np.ndarray:
    if isinstance(objective.loss, Absolute):  # its `value` is the smooth part alone
        return np.abs(miss(y, objective.target)) @ objective.loss.weights
    return objective.loss.value(y, objective.target)


def _marked(problem: Problem, x: np.ndarray) -> DataStarts:
    return problem.domain.from_unit(x).view(DataStarts)
