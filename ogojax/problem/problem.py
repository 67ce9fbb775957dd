"""A user's problem, checked once."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ogojax.network.builder import Builder
from ogojax.network.graph import Network
from ogojax.numerics.arrays import as_floats
from ogojax.problem.checks import checked_loss, checked_slack, checked_target
from ogojax.problem.constraints import narrowed, output_rows, parse_rows
from ogojax.problem.losses import Linear
from ogojax.problem.names import Names, checked_names
from ogojax.problem.objective import Objective
from ogojax.problem.polytope import Polytope
from ogojax.problem.scaling import scale_problem
from ogojax.problem.targets import by_name, linear_by_name

INPUT_TERMS = "(input terms)"  # the name of the output that a `Linear` loss of inputs adds


class Problem:
    """Minimise `loss(network(x), target)` over x in `domain`. The loss is the mean squared error unless given.

    Args:
        network: from `load` or `mlp`.
        target: `[outputs]`, a `Range`, or a dictionary from the names of some outputs to numbers or `(low, high)`
            pairs. With `[targets, outputs]`, or a list of dictionaries, start i aims at target `i % targets`.
            None for a loss that needs no target.
        domain: the inputs that are allowed.
        loss: its weights or coefficients may be a dictionary too. An unnamed weight is 1, and a coefficient 0.
            `Linear` may name inputs too: `network` then gains a last output, which sums their terms.
        constraints: linear comparisons of inputs and outputs, as text. Those of inputs alone join `domain`.
        input_names: x0, x1, ... unless given.
        output_names: y0, y1, ... unless given.
        slack: for each output, the most by which a reached value may miss, where the default allows too much.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0, 2.0]], [0.0])])
    >>> box = ogojax.Polytope([0, 0], [9, 9])
    >>> problem = Problem(network, {"y0": 4}, box, constraints=["water <= cement / 2"], input_names=["cement", "water"])
    >>> problem.domain.A_ub
    array([[-0.5,  1. ]])
    """

    def __init__(
        self,
        network: Network,
        target: Any,
        domain: Polytope,
        loss: Any = None,
        *,
        constraints: Any = None,
        input_names: Any = None,
        output_names: Any = None,
        slack: Any = None,
    ) -> None:
        if not isinstance(network, Network):
            raise ValueError(f"network is a {type(network).__name__}. Make a network with ogojax.load or ogojax.mlp.")
        if not isinstance(domain, Polytope):
            raise ValueError(f"domain is a {type(domain).__name__}. Give an ogojax.Polytope(lower, upper).")
        if domain.inputs != network.inputs:
            raise ValueError(
                f"The domain has {domain.inputs} inputs, but the network has {network.inputs}. Give a bound for each."
            )
        self.network = _in_float64(network)
        self.input_names, self.output_names = checked_names(
            input_names, output_names, (network.inputs, network.outputs)
        )
        names = Names(self.input_names + self.output_names)
        loss, on_inputs = linear_by_name(loss, names, network.inputs)
        self.constraints = parse_rows(constraints, names)
        self.domain = narrowed(domain, self.constraints, names)
        self.output_rows = output_rows(constraints, self.constraints, network.inputs, network.outputs)
        if on_inputs.any():
            loss = self._with_input_terms(loss, on_inputs)
        target, loss = by_name(target, loss, Names(self.output_names))
        self.loss = checked_loss(loss, self.network.outputs)
        self.range = checked_target(target, self.loss, self.network.outputs)
        self.target = None if target is None else self.range.low if self.range.low is self.range.high else self.range
        self.slack = checked_slack(slack, self.network.outputs)
        self.scaled = scale_problem(self.network, self.loss, self.range, self.domain, self.output_rows, self.slack)

    def _with_input_terms(self, loss: Linear, coefficients: np.ndarray) -> Linear:
        """Losses see outputs only. So the inputs' terms become one more output, which no constraint involves."""
        graph = Builder(self.network.inputs)
        parts = graph.network(graph.INPUT, self.network), graph.dense(graph.INPUT, coefficients[None], np.zeros(1))
        self.network = graph.finish(graph.concatenate(parts), self.network.description)
        self.output_names += (INPUT_TERMS,)
        self.output_rows = self.output_rows._replace(on_outputs=np.pad(self.output_rows.on_outputs, ((0, 0), (0, 1))))
        self.constraints = tuple(row._replace(coefficients=np.append(row.coefficients, 0)) for row in self.constraints)
        return Linear(np.append(loss.coefficients, 1.0))

    @property
    def targets(self) -> int:
        """The number of targets."""
        return self.scaled.objective.scale.size

    def objective(self, tol: float | None = None) -> Objective:
        """The problem in the unit box, as methods see it."""
        objective = self.scaled.objective
        if tol is None:
            return objective
        if (checked := as_floats(tol, "tol")).ndim or checked <= 0:
            raise ValueError(f"tol is {tol}. Give one number above 0, in the loss's units, or leave it out.")
        each = np.full(objective.tol.shape, checked)
        return replace(objective, tol=each, floor_tol=each)

    def __repr__(self) -> str:
        return f"Problem({self.network}, {type(self.loss).__name__}, {self.domain})"


def _in_float64(network: Network) -> Network:
    """A network that has been through JAX comes back with float32 leaves on a device."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), network)
