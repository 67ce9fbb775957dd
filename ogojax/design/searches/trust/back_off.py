"""Back-off: move limits on outputs inward, so that designs which end on them still meet the real ones.

The model's optimum lies right on its limits, where half of any interval is on the wrong side. The search is told one
margin for each limit, measured at the anchors, and nothing else of the witness.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.design.searches.trust.worst_case import Enclosure, worst_residuals
from ogojax.problem.losses import Range
from ogojax.problem.problem import Problem

WIDEST = 0.9  # the margins at its two ends take at most this share of a band


class Margins(NamedTuple):
    rows: Float[np.ndarray, " constraints"]  # of `Problem.output_rows`
    low: Float[np.ndarray, " network_outputs"]  # of the ends of a target's range
    high: Float[np.ndarray, " network_outputs"]


def has_limits(problem: Problem) -> bool:
    """Whether there is an output constraint, or a target's range with an end."""
    low, high = problem.range
    return bool(len(problem.output_rows.bound) or ((low < high) & (np.isfinite(low) | np.isfinite(high))).any())


def typical_margins(problem: Problem, model: Enclosure, witness: Enclosure) -> Margins:
    """How far the witness's interval reaches beyond the model's value, at the median of some points."""
    low, high = witness.of(np.eye(model.centre.shape[1]))
    reaches = (
        worst_residuals(problem, witness) - worst_residuals(problem, model),
        model.centre - low,
        high - model.centre,
    )
    return Margins(*(np.maximum(np.median(reach, axis=0), 0) for reach in reaches))


def backed_off(problem: Problem, mean: Problem, margins: Margins, times: float) -> Problem:
    """`problem` with its limits moved in by `times` the margins, which were measured on `mean`.

    The two differ only under `ensemble: worst`. Constraints then match by their text, and ranges stay put.
    """
    if not times:
        return problem
    by_text = dict(zip(_texts(mean), _within_bands(mean, times * margins.rows), strict=True))
    rows = problem.output_rows
    rows = rows._replace(bound=rows.bound - np.array([by_text.get(text, 0.0) for text in _texts(problem)]))
    target = problem.target
    if problem is mean and isinstance(target, Range):
        share = _share_that_fits(target.high - target.low, times * (margins.low + margins.high))
        target = Range(target.low + share * times * margins.low, target.high - share * times * margins.high)
    names = {"input_names": problem.input_names, "output_names": problem.output_names}
    return Problem(
        problem.network, target, problem.domain, problem.loss, constraints=rows, slack=problem.slack, **names
    )


def _texts(problem: Problem) -> list[str]:
    """What the user wrote for each of the output rows. An equality makes two."""
    on_outputs = [row for row in problem.constraints if row.coefficients[problem.network.inputs :].any()]
    return [row.text for row in on_outputs for _ in range(1 + row.equality)]


def _within_bands(problem: Problem, margins: np.ndarray) -> np.ndarray:
    """The margins, cut down where two rows that face each other would leave no room between them."""
    rows = np.hstack(problem.output_rows[:2])
    norms = np.linalg.norm(rows, axis=1)
    normals, bounds, steps = rows / norms[:, None], problem.output_rows.bound / norms, margins / norms
    widths = np.where(normals @ normals.T < -1 + 1e-12, bounds[:, None] + bounds, np.inf)
    return margins * _share_that_fits(widths, steps[:, None] + steps).min(axis=1, initial=1.0)


def _share_that_fits(width: np.ndarray, margins: np.ndarray) -> np.ndarray:
    return np.clip(WIDEST * width / np.where(margins > 0, margins, 1.0), 0, 1)
