"""When a target counts as reached under the default tolerance: each output by itself, whatever the others' units.

`spreads` is how far each output moves over the domain, and infinite for one that was not seen to move.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from ogojax.problem.losses import Absolute, CrossEntropy, Range, Squares
from ogojax.problem.objective import Objective
from ogojax.problem.targets import aimed_at

SHARE = 1e-3  # of an output's spread or of its target's size, by which it may miss a value
# Where one output's spread costs this many times another's, the loss is too ill-conditioned for the last stretch.
UNEVEN = 100.0


def accepted(objective: Objective, spreads: Float[np.ndarray, " outputs"]) -> Range:
    """The outputs that reach the target, or under cross-entropy the probabilities. A user's own loss accepts any."""
    low, high = objective.target
    if isinstance(objective.loss, CrossEntropy):
        return Range(low - SHARE, high + SHARE)
    if not isinstance(objective.loss, Squares | Absolute):
        return Range(np.full(low.shape, -np.inf), np.full(low.shape, np.inf))
    slack = np.where(objective.loss.weights > 0, _slack(objective.target, spreads) * (low == high), np.inf)
    return Range(low - slack, high + slack)


def is_reached(
    objective: Objective, spreads: Float[np.ndarray, " outputs"], y: Float[np.ndarray, "*starts outputs"]
) -> Bool[np.ndarray, "*starts"]:
    """Whether each of the model's outputs is accepted. The loss must also be within the tolerance of its floor."""
    low, high = accepted(objective, spreads)
    y = objective.loss.probabilities(y) if isinstance(objective.loss, CrossEntropy) else y
    return ((y >= low) & (y <= high)).all(axis=-1)


def most_loss(objective: Objective, spreads: Float[np.ndarray, " outputs"]) -> Float[np.ndarray, "*targets"]:
    """The most that a reached point can lie above the loss's floor. A bound beyond it proves a target unreachable."""
    loss, (low, high) = objective.loss, objective.target
    if not isinstance(loss, Squares | Absolute):
        return objective.tol
    return np.minimum(_costs(loss, _slack(objective.target, spreads) * (low == high)).sum(axis=-1), objective.tol)


def floor_tolerance(objective: Objective, spreads: Float[np.ndarray, " outputs"]) -> Float[np.ndarray, "*targets"]:
    """The height above the floor at which a first search may stop: no output is then further off than its slack.

    With uneven outputs it is just the tolerance, since `balanced` goes the rest of the way far sooner.
    """
    if isinstance(objective.loss, Squares | Absolute):
        aimed = aimed_at(objective.target) & (objective.loss.weights > 0) & np.isfinite(spreads)
        costs = _costs(objective.loss, np.where(aimed, spreads, 0))[aimed]
        if costs.size and costs.min() * UNEVEN < costs.max():
            return objective.tol
    return _sure_height(objective, _slack(objective.target, spreads))


def balanced(objective: Objective, spreads: Float[np.ndarray, " outputs"]) -> Objective:
    """An objective for the last stretch to the target, in which all outputs count alike and ranges are drawn in.

    Within its `floor_tol`, the original target is reached. It has the original's shapes, so it compiles nothing.
    """
    loss, (low, high) = objective.loss, objective.target
    if not isinstance(loss, Squares | Absolute):
        return objective
    slack = _slack(objective.target, spreads)
    units = np.where(np.isfinite(spreads), spreads, slack.reshape(-1, len(spreads)).max(axis=0) / SHARE)
    even = replace(loss, weights=(loss.weights > 0) / _costs(type(loss)(np.ones(len(units))), units))
    # A tenth of the slack leaves room for rounding, and for all outputs to be off at once within the tolerance.
    inside = 0.1 * slack * (low < high)
    ones = np.ones(objective.tol.shape)
    aimed = replace(objective, loss=even, target=Range(low + inside, high - inside), scale=ones, tol=1e-5 * ones)
    surely = np.minimum(_sure_height(aimed, 0.09 * slack), 0.5 * objective.tol / _costs(loss, units).max())
    return replace(aimed, floor_tol=surely)


def _slack(target: Range, spreads: np.ndarray) -> np.ndarray:
    """How far an output may miss a value. For a range, it is how near a first search should come."""
    low, high = target
    ends = np.abs(np.nan_to_num([low, high], posinf=0, neginf=0)).max(axis=0)
    # A spread grows with the bounds, and a target's size does not. A target of 0, within rounding, has the size 1.
    size = np.where(ends > 1e-9 * np.nan_to_num(spreads, posinf=0), ends, np.maximum(ends, 1))
    size = np.where(low < high, np.minimum(size, high - low), size)
    return SHARE * np.minimum(size, spreads)


def _costs(loss: Squares | Absolute, misses: np.ndarray) -> np.ndarray:
    return loss.weights * misses ** (2 if isinstance(loss, Squares) else 1)


def _sure_height(objective: Objective, slack: np.ndarray) -> np.ndarray:
    loss, (low, high) = objective.loss, objective.target
    if isinstance(loss, CrossEntropy):  # 1 - p <= -log p for a whole class, and else Pinsker's inequality
        return np.minimum(objective.tol, np.where(np.isin(low, (0, 1)).all(axis=-1), SHARE, 2 * SHARE**2))
    if not isinstance(loss, Squares | Absolute):
        return objective.tol
    counts = (loss.weights > 0) & (np.isfinite(low) | np.isfinite(high))
    return np.minimum(objective.tol, _costs(loss, slack).min(axis=-1, where=counts, initial=np.inf))
