"""Before the mixed-integer model: halve boxes of inputs, and discard those that cannot beat the incumbent.

In a small box few neurons switch, so lines above and below the ReLUs bound the loss closely. With few inputs this
settles most of the domain in matrix products, and leaves HiGHS the box around what remains, with smaller big-Ms.
"""

import time
from typing import Annotated, NamedTuple

import numpy as np

from ogojax.bounding.mixed_integer.encoding import Encoding
from ogojax.bounding.mixed_integer.incumbent import Incumbent, gradient_after
from ogojax.bounding.mixed_integer.linear_relaxation import Lines, lines_around, lowest, ranges
from ogojax.bounding.mixed_integer.master import least_over_box, terms
from ogojax.network.bounds import Interval
from ogojax.network.passes import forward
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective

MOST_INPUTS = 10
# Up to this many outputs are each bounded on their own, too.
FEW_OUTPUTS = 16
# Boxes are worth this many for each pair of binaries. Past that, HiGHS is likely to be quicker.
BOXES_PER_PAIR = 100
MOST_OPEN_BOXES = 2**19
# A box this small is left to HiGHS.
SMALLEST_WIDTH = 2.0**-9
BATCH_VALUES = 2**20


class Remainder(NamedTuple):
    best: Incumbent
    box: Interval | None  # holds every point that was not discarded
    bound_inside: float
    bound_outside: float


def prune(objective: Objective, encoding: Encoding, best: Incumbent, samples: np.ndarray, until: float) -> Remainder:
    """Split the boxes with the lowest bounds first. `encoding` covers the whole domain."""
    domain, binaries = objective.domain, len(encoding.binaries)
    lower, upper, bounds = domain.lower[None], domain.upper[None], np.array([-np.inf])
    outside, weights = np.inf, _sensitivities(objective, samples)
    allowed = BOXES_PER_PAIR * binaries**2 if domain.upper.sum() <= MOST_INPUTS else 0
    widest = max([FEW_OUTPUTS, *(len(layer.low) for layer in encoding.layers)])
    batch = int(np.clip(BATCH_VALUES / (4 * widest * encoding.program.variables), 1, 512))
    while allowed > 0 and len(bounds) < MOST_OPEN_BOXES and time.monotonic() < until:
        large = np.flatnonzero(((upper - lower) * weights).max(axis=1) > SMALLEST_WIDTH)
        if not len(large):
            break
        picked = large[np.argpartition(bounds[large], min(batch, len(large)) - 1)[:batch]]
        halves = _halves(Interval(lower[picked], upper[picked]), weights)
        centres = (halves.lower + halves.upper) / 2
        if (inside := ~domain.excess(centres).any(axis=1)).any():
            best = best.or_better(objective, centres[inside])
        found = np.maximum(_bounds(objective, encoding, halves, best.x), np.tile(bounds[picked], 2))
        kept = np.ones(len(bounds) + len(found), bool)
        kept[picked] = False
        bounds = np.append(bounds, found)
        settled = kept & (bounds >= best.loss - objective.tol / 2)
        outside, kept = min(outside, bounds[settled].min(initial=np.inf)), kept & ~settled
        lower, upper = np.vstack([lower, halves.lower])[kept], np.vstack([upper, halves.upper])[kept]
        bounds, allowed = bounds[kept], allowed - len(found)
    box = Interval(lower.min(axis=0), upper.max(axis=0)) if len(bounds) else None
    return Remainder(best, box, float(bounds.min(initial=np.inf)), float(outside))


def _sensitivities(objective: Objective, samples: np.ndarray) -> Annotated[np.ndarray, "inputs"]:
    """How much each input matters, from 0.1 to 1."""
    slopes = np.abs(gradient_after(objective, forward(objective.network, samples))).mean(axis=0)
    return np.maximum(slopes / (slopes.max() or 1.0), 0.1)


def _halves(boxes: Interval, weights: np.ndarray) -> Interval:
    lower, upper = boxes
    cut = ((upper - lower) * weights).argmax(axis=1)[:, None] == np.arange(len(weights))
    middle = (lower + upper) / 2
    return Interval(np.vstack([lower, np.where(cut, middle, lower)]), np.vstack([np.where(cut, middle, upper), upper]))


def _bounds(objective: Objective, encoding: Encoding, boxes: Interval, best: np.ndarray) -> np.ndarray:
    """A bound on the loss in each box: infinity where a row or an output constraint cannot be met."""
    lines: list[Lines] = []
    for layer in encoding.layers:
        low, high = ranges(layer.z, lines, boxes)
        lines.append(lines_around(layer, Interval(np.maximum(low, layer.low), np.minimum(high, layer.high))))
    output = encoding.output
    y = output(encoding.lift(np.stack([(boxes.lower + boxes.upper) / 2, np.clip(best, *boxes)], axis=1)))
    y = np.concatenate([y, np.broadcast_to(objective.model(best), y[:, :1].shape)], axis=1)
    with np.errstate(all="ignore"):
        values, slopes = terms(objective.loss, objective.target, y)
        falls = lowest(slopes @ output.slopes.T, lines, boxes) + (slopes * (output.offset - y)).sum(axis=-1)
        bounds = np.fmax.reduce(values.sum(axis=-1) + falls, axis=1, initial=objective.loss.floor)
    if len(output.offset) <= FEW_OUTPUTS:
        bounds = np.fmax(bounds, least_over_box(objective, ranges(output, lines, boxes), y[:, 0]))
    low, _ = ranges(encoding.constraints, lines, boxes)
    return np.where((low > OUTPUT_FEASIBILITY).any(axis=1), np.inf, bounds)
