"""Remove a problem's units: scale its inputs to the unit box, and measure the size of its loss and constraints."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from ogojax.network.builder import Builder
from ogojax.network.graph import Network
from ogojax.network.passes import backward, forward, push
from ogojax.problem.checks import check_convexity
from ogojax.problem.losses import Absolute, Convex, Loss, Range, Squares
from ogojax.problem.objective import Objective, OutputRows
from ogojax.problem.polytope import FEASIBILITY, Polytope
from ogojax.problem.reached import SHARE, floor_tolerance

RELATIVE_TOLERANCE = 1e-5
FIRST_PENALTY = 3.0
SAMPLES = 64
ROUNDING = 1e-14
# For a user's loss, the tolerance follows at most this many times the gain of the gentlest tenth of the samples.
STEEPEST = 100.0


class Scaled(NamedTuple):
    objective: Objective
    samples: np.ndarray  # the fixed feasible points, in the unit box, that the scales were measured on
    spreads: np.ndarray  # what each output constraint was divided by
    output_spreads: np.ndarray  # how far each output moves over the samples, or infinity if not at all


def scale_problem(
    network: Network, loss: Loss, target: Range, domain: Polytope, rows: OutputRows, slack: np.ndarray
) -> Scaled:
    width = domain.upper - domain.lower
    graph = Builder(network.inputs)
    model = graph.finish(graph.network(graph.scale(graph.INPUT, width, domain.lower), network))
    samples = domain.to_unit(domain.sample(SAMPLES, seed=0))
    with np.errstate(all="ignore"):
        y = model(samples)
    if not np.isfinite(y).all():
        raise ValueError(
            "The network gives NaN or infinite outputs inside the domain. Check its weights and the bounds."
        )

    rows = OutputRows(rows.on_inputs * width, rows.on_outputs, rows.bound - rows.on_inputs @ domain.lower)
    ranges = _rough_ranges(model, domain.unit.upper)
    spreads = _spreads(rows, samples, y, ranges)
    scaled_rows = OutputRows(
        rows.on_inputs / spreads[:, None], rows.on_outputs / spreads[:, None], rows.bound / spreads
    )

    ones = np.ones(target.low.shape[:-1])
    bare = Objective(
        model,
        loss,
        target,
        domain.unit,
        scaled_rows,
        np.array(0.0),
        ones,
        ones,
        ones,
        domain.unit.lower,
        domain.unit.upper,
    )
    measured = [_scale_and_tol(bare.take(row), samples, y, ranges) for row in range(ones.size)]
    scale, tol = (np.reshape(column, ones.shape) for column in zip(*measured, strict=True))
    objective = replace(bare, penalty=np.array(FIRST_PENALTY), scale=scale, tol=tol)
    moves = np.ptp(y, axis=0)
    output_spreads = np.minimum(np.where(moves > 1e-10 * np.abs(y).max(axis=0), moves, np.inf), slack / SHARE)
    floor_tol = np.asarray(floor_tolerance(objective, output_spreads))
    return Scaled(replace(objective, floor_tol=floor_tol), samples, spreads, output_spreads)


def _rough_ranges(model: Network, upper: np.ndarray) -> np.ndarray:
    """About how far each output would move with every neuron on: a size for outputs that no sample sees move."""
    with np.errstate(all="ignore"):
        squares = push(jax.tree.map(np.square, model), upper, [np.ones(width) for width in model.widths]).output
    return np.sqrt(np.nan_to_num(squares, posinf=0.0))


def _spreads(rows: OutputRows, samples: np.ndarray, y: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    residuals = rows.residual(samples, y)
    rough = np.abs(rows.on_inputs).sum(axis=1) + np.abs(rows.on_outputs) @ ranges
    terms = rough + np.abs(rows.on_outputs) @ np.abs(y).max(axis=0)
    return _first_positive(_beyond_rounding(np.ptp(residuals, axis=0), terms), rough, np.abs(residuals).max(axis=0))


def _scale_and_tol(objective: Objective, samples: np.ndarray, y: np.ndarray, ranges: np.ndarray) -> tuple[float, float]:
    """The scale is the mean of what a linear model says can be gained from each sample, down to the loss's floor."""
    if isinstance(objective.loss, Convex):
        check_convexity(objective.loss, y, objective.target)
    network = objective.network
    with np.errstate(all="ignore"):
        output, z = forward(network, samples)
        loss = objective.value(output)
        d = backward(network, objective.seed(output), lambda k, _: z[k] > 0).gradient
    if not (np.isfinite(loss).all() and np.isfinite(d).all()):
        raise ValueError("The loss overflows inside the domain. Scale the outputs down, or narrow the bounds.")
    height = loss - objective.loss.floor
    slopes = objective.loss.weights if isinstance(objective.loss, Absolute) else objective.seed(output)[:, : y.shape[1]]
    rough = np.abs(slopes) @ ranges
    gains = np.minimum(_beyond_rounding(_linear_gains(d, samples), rough), height)
    # Where all samples lie on plateaus, only the weights can tell the size of what lies between them.
    steps = _beyond_rounding(np.ptp(loss), np.max(rough + np.abs(loss) + np.abs(slopes * y).sum(axis=1)))
    unseen = objective.loss.weights @ ranges**2 if isinstance(objective.loss, Squares) else np.mean(rough)
    scale = float(_first_positive(gains.mean(), steps, np.minimum(rough, height).mean(), unseen, np.abs(loss).mean()))
    # The mean of a loss such as exp is that of its worst sample, and would pass points far above their optimum.
    if isinstance(objective.loss, Convex) and (gains > 0).any():
        return scale, RELATIVE_TOLERANCE * min(scale, STEEPEST * float(np.quantile(gains[gains > 0], 0.1)))
    return scale, RELATIVE_TOLERANCE * scale


def _linear_gains(d: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """How far each gradient falls over the box, unless the rows leave it far less room than that."""
    in_box = np.maximum(d * samples, d * (samples - 1)).sum(axis=1)
    seen = np.ptp(d @ samples.T, axis=1)
    # Samples of a box see 1 / √inputs of its fall, or more. A fall within the rows' tolerance is no measure.
    return np.where(seen > FEASIBILITY * in_box, np.minimum(in_box, 4 * np.sqrt(d.shape[1]) * seen), in_box)


def _beyond_rounding(value: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.where(value > ROUNDING * terms, value, 0.0)


def _first_positive(*choices: np.ndarray) -> np.ndarray:
    return np.select([choice > 0 for choice in choices], choices, 1.0)
