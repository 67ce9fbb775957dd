"""A box for each start, within a domain: its checks, its units, and the proof that it misses the domain's rows."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ogojax.numerics.arrays import as_floats
from ogojax.numerics.lp import Outcome, solve_lp
from ogojax.problem.polytope import FEASIBILITY, Polytope
from ogojax.problem.projection import NEARLY, least_residuals, nearest_points


class Box(NamedTuple):
    """Bounds on the inputs, with a row for each start."""

    lower: Float[np.ndarray, "starts inputs"]
    upper: Float[np.ndarray, "starts inputs"]

    def take(self, rows: Any) -> "Box":
        return Box(self.lower[rows], self.upper[rows])


def checked_boxes(domain: Polytope, bounds: Any, count: int) -> Box:
    """The user's `(lower, upper)`, cut to the domain's bounds. That leaves lower above upper for a box beside them."""
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise ValueError(f"bounds must be a pair (lower, upper), each an array [starts, {domain.inputs}].")
    shape, ends = (count, domain.inputs), []
    for name, given in zip(Box._fields, bounds, strict=True):
        end = as_floats(given, f"bounds.{name}", infinite=True)
        if end.shape not in ((), shape[1:], (1, domain.inputs), shape):
            raise ValueError(
                f"bounds.{name} has shape {end.shape}. Give {list(shape)}, a row for each start, or one row for all."
            )
        ends.append(np.broadcast_to(end, shape))
    lower, upper = ends
    for start, index in np.argwhere(lower > upper)[:1]:
        raise ValueError(
            f"The bounds of start {start} give input {index} the lower bound {lower[start, index]:g} and the upper "
            f"bound {upper[start, index]:g}. Give bounds=(lower, upper), with lower not above upper."
        )
    return Box(np.maximum(lower, domain.lower), np.minimum(upper, domain.upper))


def from_unit(domain: Polytope, box: Box | None, x: Float[np.ndarray, "starts inputs"]) -> np.ndarray:
    """Points in the user's units, where one on a face of its box lies on it to the last bit."""
    if box is None:
        return domain.from_unit(x)
    inside = np.clip(domain.from_unit(x), *box)
    return np.select([x <= domain.to_unit(box.lower), x >= domain.to_unit(box.upper)], list(box), inside)


def project_within(
    domain: Polytope, x: Float[np.ndarray, "starts inputs"], lower: np.ndarray, upper: np.ndarray
) -> tuple[Float[np.ndarray, "starts inputs"], Bool[np.ndarray, " starts"]]:
    """The nearest point of the domain within each box, and whether there is one. A point that is inside stays.

    All is in the user's units, but distances are measured in the unit box. Without such a point, x stays as it is.
    """
    box = Box(*np.broadcast_arrays(np.maximum(lower, domain.lower), np.minimum(upper, domain.upper), x)[:2])
    found, nearest = np.asarray((box.lower <= box.upper).all(axis=1)), np.clip(x, *box)
    if (rows := np.flatnonzero(found & ~domain.contains(nearest))).size:
        box = box.take(rows)
        moved, found[rows] = nearest_points(domain.unit.essential, *map(domain.to_unit, (*box, x[rows])))
        nearest[rows] = from_unit(domain, box, moved)
    return np.where(found[:, None], nearest, x), found


def prove_empty(domain: Polytope, box: Box) -> tuple[Float[np.ndarray, "starts rows"], Bool[np.ndarray, " starts"]]:
    """Prices p with p·(A x - b) > 0 all over each box, so that no x in it meets the rows (Farkas's lemma).

    The second result says which boxes are proved empty. One beside the domain's bounds needs no prices.
    """
    proved, prices = np.asarray((box.lower > box.upper).any(axis=1)), np.zeros((len(box.lower), domain.rows))
    unit, rows = domain.unit, np.flatnonzero(~proved)
    lower, upper = map(domain.to_unit, box.take(rows))
    residuals = least_residuals(unit.essential, lower, upper)
    prices[rows[:, None], unit.essential.numbers] = np.sign(residuals) * (np.abs(residuals) > NEARLY)
    for row, low, high in zip(rows, lower, upper, strict=True):
        if not prices[row].any():  # the box meets each row, but not all at once
            prices[row] = _prices_of_conflict(unit, low, high)
    slopes = prices[rows] @ unit.A
    proved[rows] = np.minimum(slopes * lower, slopes * upper).sum(axis=1) - prices[rows] @ unit.b > 0.1 * FEASIBILITY
    return prices / domain.row_norms, proved


def _prices_of_conflict(unit: Polytope, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The multipliers of the LP that minimises the largest excess over a row."""
    A, b = np.vstack([unit.A, -unit.A_eq]), np.append(unit.b, -unit.b_eq)
    cost, with_excess = np.append(0 * lower, 1.0), np.column_stack([A, -np.ones(len(b))])
    result = solve_lp(cost, np.append(lower, 0.0), np.append(upper, np.inf), with_excess, b)
    if result.outcome is not Outcome.OPTIMAL:
        return np.zeros(unit.rows)
    return result.prices_ub[: unit.rows] - np.pad(result.prices_ub[unit.rows :], (0, len(unit.b_ub)))
