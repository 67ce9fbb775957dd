"""The same objective, cheaper to evaluate and safe in float32: outputs and loss near 1, affine layers merged.

Only squared, absolute and linear losses are rescaled.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.scipy.linalg
import numpy as np
import scipy.linalg
from jaxtyping import Float

from ogojax.network.builder import Builder
from ogojax.network.layers import Dense
from ogojax.network.simplify import simplify
from ogojax.numerics.arrays import Array, matmul, namespace
from ogojax.problem.losses import Absolute, Linear, Range, Squares
from ogojax.problem.objective import Objective, OutputRows


class Folded(NamedTuple):
    """An objective with the original's neurons. Its loss, times `factor` and plus `offset`, is the original's."""

    objective: Objective
    factor: Float[Array, ""]
    offset: Float[Array, ""]


def fold(objective: Objective, point_targets: bool) -> Folded:
    """`point_targets` says that no target is a range. It decides a shape, so under `jit` it must be known outside."""
    if not isinstance(objective.loss, Squares | Absolute | Linear):
        return Folded(replace(objective, model=simplify(objective.model)), 1.0, 0.0)
    folded = _standardised(objective)
    return folded._replace(objective=_narrow_last_layer(folded.objective)) if point_targets else folded


def _standardised(objective: Objective) -> Folded:
    model, loss, unit, offset = objective.model, objective.loss, objective.scale.mean(), 0.0
    y = model(np.random.default_rng(0).random((8, model.inputs)))
    xp = namespace(y)
    centre, spread = y.mean(axis=0), xp.ptp(y, axis=0)
    spread = xp.where(spread > 1e-6 * abs(centre), spread, xp.where(centre != 0, abs(centre), 1.0))
    graph = Builder(model.inputs)
    model = graph.finish(graph.scale(graph.network(graph.INPUT, model), 1 / spread, -centre / spread))
    match loss:
        case Squares():
            loss = Squares(loss.weights * spread**2 / unit)
        case Absolute():
            loss = Absolute(loss.weights * spread / unit)
        case Linear():
            loss, offset = Linear(loss.coefficients * spread / unit), (loss.coefficients * centre).sum()
    on_inputs, on_outputs, bound = objective.output_rows
    folded = replace(
        objective,
        model=simplify(model),
        loss=loss,
        target=Range(*((end - centre) / spread for end in objective.target)),
        output_rows=OutputRows(on_inputs, on_outputs * spread, bound - (on_outputs * centre).sum(axis=1)),
        **{name: getattr(objective, name) / unit for name in ("scale", "tol", "floor_tol")},
    )
    return Folded(folded, unit, offset)


def _narrow_last_layer(objective: Objective) -> Objective:
    """With RᵀR = WᵀW, |W h - t|² = |R h - R⁻ᵀWᵀt|² + a constant, so many outputs shrink to the last layer's width."""
    model, loss, last = objective.model, objective.loss, objective.model.layers[-1]
    if not (isinstance(last, Dense) and isinstance(loss, Squares)) or objective.has_hinges:
        return objective
    outputs, width = last.weight.shape
    if outputs != model.outputs or outputs < 1.25 * (width + 1):
        return objective
    xp = namespace(last.weight, loss.weights, objective.target.low)
    linalg, roots = scipy.linalg if xp is np else jax.scipy.linalg, xp.sqrt(loss.weights)
    weight, wanted = roots[:, None] * last.weight, roots * (objective.target.low - last.bias)
    gram = matmul(weight.T, weight)
    root = linalg.cholesky(gram + xp.diag(1e-13 * gram.diagonal() + 1e-30))
    reachable = linalg.solve_triangular(root, matmul(wanted, weight).T, trans="T").T
    rest = xp.maximum((wanted**2).sum(axis=-1) - (reachable**2).sum(axis=-1), 0)
    # One more output, always zero, carries the constant.
    target = xp.concatenate([reachable, xp.sqrt(rest)[..., None]], axis=-1)
    narrow = Dense(xp.vstack([root, np.zeros(width)]), np.zeros(width + 1))
    return replace(
        objective,
        model=replace(model, layers=(*model.layers[:-1], narrow), sizes=(*model.sizes[:-1], width + 1)),
        loss=Squares(np.ones(width + 1)),
        target=Range(target, target),
        output_rows=objective.output_rows._replace(on_outputs=np.zeros((0, width + 1))),
    )
