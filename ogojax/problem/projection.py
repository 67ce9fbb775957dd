"""Exact projection on rows within a box, on the host, where each point may have its own box.

The problem is posed in the unit box, where one tolerance suits every row, with weights that restore the distance.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.numerics.qp import Program, solve_qp

EXACT = 1e-13
# Some sets are feasible only within rounding. A point this near their rows will do.
NEARLY = 5e-10


class Rows(NamedTuple):
    """A domain's rows without repeated equalities and empty inequalities, which QP solvers dislike."""

    numbers: Int[np.ndarray, " rows"]
    A: Float[np.ndarray, "rows inputs"]
    b: Float[np.ndarray, " rows"]
    is_equality: Bool[np.ndarray, " rows"]

    def excess(self, x: Float[np.ndarray, "points inputs"]) -> Float[np.ndarray, " points"]:
        """How far each point lies beyond the row that it breaks most."""
        residual = x @ self.A.T - self.b
        return np.where(self.is_equality, np.abs(residual), residual).max(axis=1, initial=0)


def nearest_points(
    rows: Rows,
    lower: Float[np.ndarray, "*#points inputs"],
    upper: Float[np.ndarray, "*#points inputs"],
    wanted: Float[np.ndarray, "points inputs"],
    weights: Float[np.ndarray, " inputs"] | None = None,
) -> tuple[Float[np.ndarray, "points inputs"], Bool[np.ndarray, " points"]]:
    """The nearest points that meet the rows within their boxes, and for which of them there is one."""
    x = np.clip(wanted, lower, upper)
    excess = rows.excess(x)
    if (outside := np.flatnonzero(excess > EXACT)).size:
        roots = np.ones(x.shape[1]) if weights is None else np.sqrt(weights)
        lower, upper = np.broadcast_to(lower, x.shape), np.broadcast_to(upper, x.shape)
        outside = outside[np.abs(least_residuals(rows, lower[outside], upper[outside])).max(axis=1) <= NEARLY]
        for heaviness in (1.0, 1e4, 1e8):  # rows that are nearly dependent need larger multipliers
            if outside.size:
                moved = _projected(rows, lower[outside], upper[outside], wanted[outside], roots, heaviness)
                better = outside[nearer := rows.excess(moved) < excess[outside]]
                x[better], excess[better] = moved[nearer], rows.excess(moved[nearer])
                outside = outside[excess[outside] > 100 * EXACT]
    return x, excess <= NEARLY


def least_residuals(
    rows: Rows, lower: Float[np.ndarray, "boxes inputs"], upper: Float[np.ndarray, "boxes inputs"]
) -> Float[np.ndarray, "boxes rows"]:
    """For each row alone, its residual `A x - b` at the point of the box that breaks it least: 0 if one meets it."""
    centre, radius = (lower + upper) / 2 @ rows.A.T - rows.b, (upper - lower) / 2 @ np.abs(rows.A).T
    return np.maximum(centre - radius, 0) + rows.is_equality * np.minimum(centre + radius, 0)


@np.errstate(all="ignore")
def _projected(
    rows: Rows, lower: np.ndarray, upper: np.ndarray, wanted: np.ndarray, roots: np.ndarray, heaviness: float
) -> Float[np.ndarray, "points inputs"]:
    """By a QP in the step from the clipped point, with each input times the root of its weight."""
    x, none = np.clip(wanted, lower, upper), np.zeros((len(wanted), 0, len(roots)))
    factors = heaviness / np.linalg.norm(rows.A / roots, axis=1).clip(1e-300)
    A, b = factors[:, None] * rows.A / roots, factors * (rows.b - x @ rows.A.T)
    limits = roots * (lower - x), roots * (upper - x), none, none[..., 0], A, b, rows.is_equality
    program = Program(roots * (x - wanted), np.ones(len(x)), *limits, root=none)
    moved = x + solve_qp(program, 1e-15 * roots.min() ** 2 * rows.excess(x), iterations=50).step / roots
    return np.where(moved < lower + 1e-15, lower, np.where(moved > upper - 1e-15, upper, moved))
