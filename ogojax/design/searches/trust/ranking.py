"""Which of the ladder's designs are listed, and in what order."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ogojax.design.searches.trade_off import non_dominated
from ogojax.design.searches.trust.witness import Interval

LISTED = 20  # designs for each target; a trade-off lists its whole front
FEWEST_LISTED = 5


@dataclass(frozen=True, eq=False, repr=False)
class Designs:
    """Designs with the witness's opinion of them. Without a witness, the model's values are the worst case."""

    x: Float[np.ndarray, "designs inputs"]
    y: Float[np.ndarray, "designs outputs"]  # by the model, in physical units
    low: Float[np.ndarray, "designs outputs"]  # NaN where there is no interval
    high: Float[np.ndarray, "designs outputs"]
    cautious_loss: Float[np.ndarray, " designs"]
    objectives: Float[np.ndarray, "designs objectives"]  # a trade-off's at their worst, or else the cautious loss
    violation: Float[np.ndarray, " designs"]  # of the output constraints, at its worst
    distance: Float[np.ndarray, " designs"]  # `data_distance`
    status: Shaped[np.ndarray, " designs"]
    target: Int[np.ndarray, " designs"]  # counted from 0

    def __len__(self) -> int:
        return len(self.x)

    @property
    def holds(self) -> Bool[np.ndarray, " designs"]:
        """Whether the output constraints hold throughout the intervals."""
        return self.violation == 0

    @property
    def interval(self) -> Interval:
        """With the model's value at both ends, where the witness gives none."""
        return Interval(*(np.where(np.isnan(end), self.y, end) for end in (self.low, self.high)))

    def arrays(self, rows: Any = slice(None)) -> dict[str, Any]:
        return {field.name: getattr(self, field.name)[rows] for field in fields(Designs)}

    @staticmethod
    def joined(parts: list[dict[str, Any]]) -> "Designs":
        return Designs(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def by_cautious_loss(designs: Designs, unit: Float[np.ndarray, "designs inputs"], merge: float) -> np.ndarray:
    """One target's list. Those whose constraints hold come first; the rest are the ones that come nearest to that."""
    order = np.lexsort([designs.distance, designs.cautious_loss, designs.violation])
    if designs.objectives.shape[1] > 1 and designs.holds.any():
        order = order[designs.holds[order]]
        return distinct(unit, order[non_dominated(designs.objectives[order])], merge, len(order))
    rows = distinct(unit, order, merge, LISTED)
    if designs.objectives.shape[1] > 1:
        rows = rows[non_dominated(designs.objectives[rows])]
    return rows[np.lexsort([designs.cautious_loss[rows], ~designs.holds[rows]])]


def by_nearness(designs: Designs, unit: Float[np.ndarray, "designs inputs"], merge: float) -> np.ndarray:
    """One target's list without a witness: the designs that are best for their distance, the nearest first."""
    rows = distinct(unit, np.lexsort([designs.distance, designs.cautious_loss]), 1e-9, len(designs))
    rows = rows[leading_fronts(np.column_stack([designs.distance, designs.objectives])[rows], FEWEST_LISTED)]
    rows = rows[np.lexsort([designs.cautious_loss[rows], designs.distance[rows]])]
    return evenly(distinct(unit, rows, merge, len(rows)), LISTED)


def distinct(unit: Float[np.ndarray, "designs inputs"], order: np.ndarray, merge: float, most: int) -> np.ndarray:
    """The first rows in `order` that differ from all before them by more than `merge` in some input."""
    kept: list[int] = []
    while len(order) and len(kept) < most:
        kept.append(order[0])
        order = order[np.abs(unit[order] - unit[order[0]]).max(axis=1) > merge]
    return np.array(kept, int)


def leading_fronts(values: Float[np.ndarray, "rows objectives"], count: int) -> Bool[np.ndarray, " rows"]:
    """The Pareto front, and those behind it, until they hold `count` rows."""
    taken = np.zeros(len(values), bool)
    for _ in range(count):
        if taken.sum() < min(count, len(values)):
            taken[~taken] = non_dominated(values[~taken])
    return taken


def evenly(rows: np.ndarray, most: int) -> np.ndarray:
    """At most so many of the rows, with the first and the last among them."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]
