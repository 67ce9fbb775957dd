"""The same objective, cheaper to evaluate and safe in float32: outputs and loss near 1, affine layers merged."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ogojax.network.builder import Builder
from ogojax.network.layers import Dense
from ogojax.network.simplify import simplify
from ogojax.problem.losses import Absolute, Linear, Range, Squares
from ogojax.problem.objective import Objective, OutputRows

PROBES = 8


def fold(objective: Objective) -> Objective:
    """An objective with the same neurons, whose loss is the original's times a factor, plus a constant if linear."""
    if not isinstance(objective.loss, Squares | Absolute | Linear):
        return replace(objective, model=simplify(objective.model))
    return _narrow_last_layer(_standardised(objective))


def _standardised(objective: Objective) -> Objective:
    model, loss, unit = objective.model, objective.loss, objective.scale.mean()
    y = model(np.random.default_rng(0).random((PROBES, model.inputs)))
    centre, spread = y.mean(axis=0), np.ptp(y, axis=0)
    spread = np.where(spread > 1e-6 * np.abs(centre), spread, np.where(centre != 0, np.abs(centre), 1.0))
    graph = Builder(model.inputs)
    model = graph.finish(graph.scale(graph.network(graph.INPUT, model), 1 / spread, -centre / spread))
    match loss:
        case Squares():
            loss = Squares(loss.weights * spread**2 / unit)
        case Absolute():
            loss = Absolute(loss.weights * spread / unit)
        case Linear():
            loss = Linear(loss.coefficients * spread / unit)
    on_inputs, on_outputs, bound = objective.output_rows
    return replace(
        objective,
        model=simplify(model),
        loss=loss,
        target=Range(*((end - centre) / spread for end in objective.target)),
        output_rows=OutputRows(on_inputs, on_outputs * spread, bound - on_outputs @ centre),
        scale=objective.scale / unit,
        tol=objective.tol / unit,
        floor_tol=objective.floor_tol / unit,
    )


def _narrow_last_layer(objective: Objective) -> Objective:
    """With RᵀR = WᵀW, |W h - t|² = |R h - R⁻ᵀWᵀt|² + a constant, so many outputs shrink to the last layer's width."""
    model, loss, (low, high) = objective.model, objective.loss, objective.target
    last = model.layers[-1]
    if not (isinstance(last, Dense) and isinstance(loss, Squares)) or objective.has_hinges or (low != high).any():
        return objective
    outputs, width = last.weight.shape
    if outputs != model.outputs or outputs < 1.25 * (width + 1):
        return objective
    weight, wanted = np.sqrt(loss.weights)[:, None] * last.weight, np.sqrt(loss.weights) * (low - last.bias)
    gram = weight.T @ weight
    root = linalg.cholesky(gram + np.diag(1e-13 * gram.diagonal() + 1e-30))
    reachable = linalg.solve_triangular(root, (wanted @ weight).T, trans="T").T
    rest = np.maximum((wanted**2).sum(axis=-1) - (reachable**2).sum(axis=-1), 0)
    # One more output, always zero, carries the constant.
    target = np.concatenate([reachable, np.sqrt(rest)[..., None]], axis=-1)
    narrow = Dense(np.vstack([root, np.zeros(width)]), np.zeros(width + 1))
    return replace(
        objective,
        model=replace(model, layers=(*model.layers[:-1], narrow), sizes=(*model.sizes[:-1], width + 1)),
        loss=Squares(np.ones(width + 1)),
        target=Range(target, target),
        output_rows=objective.output_rows._replace(on_outputs=np.zeros((0, width + 1))),
    )
