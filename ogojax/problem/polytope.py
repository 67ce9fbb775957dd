"""The domain X: bounds, equalities and inequalities."""

from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from ogojax.numerics.arrays import Array, as_floats, matmul, namespace
from ogojax.problem import geometry
from ogojax.problem.projection import Rows, nearest_points
from ogojax.problem.sampling import sample_unit

# How far a point may lie beyond a row and still count as feasible, as a distance in the unit box.
FEASIBILITY = 1e-9

NOT_PROJECTED = "A point could not be projected: the domain's rows are nearly dependent. Remove one of them."

_FIELDS = ("lower", "upper", "A_eq", "b_eq", "A_ub", "b_ub")


@jax.tree_util.register_pytree_node_class
class Polytope:
    """The points with `lower <= x <= upper`, `A_eq x = b_eq` and `A_ub x <= b_ub`.

    One of the bounds may be a single number. A bound may be infinite where the rows keep that input finite. Such a
    bound, or one that a row makes over 100 times too wide, is drawn in: `lower` and `upper` hold the new ones.

    >>> Polytope([0, 0], [1, 1], A_eq=[[1, 1]], b_eq=[1]).project([1.0, 0.5])
    array([0.75, 0.25])
    """

    lower: Float[Array, " inputs"]
    upper: Float[Array, " inputs"]
    A_eq: Float[Array, "equalities inputs"]
    b_eq: Float[Array, " equalities"]
    A_ub: Float[Array, "inequalities inputs"]
    b_ub: Float[Array, " inequalities"]

    def __init__(
        self, lower: Any, upper: Any, A_eq: Any = None, b_eq: Any = None, A_ub: Any = None, b_ub: Any = None
    ) -> None:
        lower, upper = _checked_bounds(lower, upper)
        self.A_eq, self.b_eq = _checked_rows(A_eq, b_eq, "eq", len(lower))
        self.A_ub, self.b_ub = _checked_rows(A_ub, b_ub, "ub", len(lower))
        rows = self.A_eq, self.b_eq, self.A_ub, self.b_ub
        self.lower, self.upper = geometry.snug_bounds(*geometry.finite_bounds(lower, upper, *rows), *rows)
        if self.rows:
            _ = self.unit.interior  # raises for an empty domain

    def tree_flatten(self) -> tuple[tuple[Array, ...], None]:
        return tuple(getattr(self, name) for name in _FIELDS), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> "Polytope":
        polytope = object.__new__(cls)
        polytope.__dict__.update(zip(_FIELDS, leaves, strict=True))
        return polytope

    def __repr__(self) -> str:
        return f"Polytope({self.inputs} inputs, {len(self.b_eq)} equalities, {len(self.b_ub)} inequalities)"

    @property
    def inputs(self) -> int:
        return self.lower.shape[-1]

    @property
    def rows(self) -> int:
        return len(self.b_eq) + len(self.b_ub)

    @property
    def A(self) -> Float[Array, "rows inputs"]:
        """All rows, the equalities first. Prices come in this order."""
        return namespace(self.A_eq).concatenate([self.A_eq, self.A_ub])

    @property
    def b(self) -> Float[Array, " rows"]:
        return namespace(self.b_eq).concatenate([self.b_eq, self.b_ub])

    @property
    def is_equality(self) -> Bool[np.ndarray, " rows"]:
        return np.arange(self.rows) < len(self.b_eq)

    @cached_property
    def row_norms(self) -> Float[np.ndarray, " rows"]:
        """What each row is divided by in `unit`. A row of fixed inputs alone is measured against its own terms."""
        norms = np.linalg.norm(self.A * (self.upper - self.lower), axis=1)
        terms = np.abs(self.A) @ np.abs(self.lower) + np.abs(self.b)
        return np.where(norms > 0, norms, np.where(terms > 0, terms, 1.0))

    @cached_property
    def unit(self) -> "Polytope":
        """This domain with each input scaled to [0, 1], a fixed one to [0, 0], and each row to length 1."""
        width, first = self.upper - self.lower, len(self.b_eq)
        A, b = self.A * width / self.row_norms[:, None], (self.b - self.A @ self.lower) / self.row_norms
        leaves = np.zeros(self.inputs), (width > 0) * 1.0, A[:first], b[:first], A[first:], b[first:]
        return Polytope.tree_unflatten(None, leaves)

    @cached_property
    def interior(self) -> geometry.Interior:
        return geometry.find_interior(geometry.Faces(*self.tree_flatten()[0]))

    @cached_property
    def essential(self) -> Rows:
        kept = np.append(geometry.independent_rows(self.A_eq), len(self.b_eq) + np.flatnonzero(self.A_ub.any(axis=1)))
        return Rows(kept, self.A[kept], self.b[kept], self.is_equality[kept])

    def to_unit(self, x: Array) -> Array:
        """x with each input scaled from its bounds to [0, 1]."""
        width = self.upper - self.lower
        return (x - self.lower) / np.where(width > 0, width, 1.0)

    def from_unit(self, x: Array) -> Array:
        """The inverse of `to_unit`."""
        scaled = np.clip(self.lower + (self.upper - self.lower) * x, self.lower, self.upper)
        return np.where(x >= 1, self.upper, scaled)  # lower + width may round to just below upper

    def excess(self, x: Array) -> Float[Array, "... rows"]:
        """How far x lies beyond each row: zero where the row holds."""
        xp, residual = namespace(x, self.lower), matmul(x, self.A.T) - self.b
        return xp.where(self.is_equality, abs(residual), xp.maximum(residual, 0))

    def contains(self, x: Any) -> Bool[np.ndarray, "..."]:
        """Whether x is within the bounds, and within 1e-9 of every row, measured in the unit box."""
        x = np.asarray(x, np.float64)
        inside = ((x >= self.lower) & (x <= self.upper)).all(axis=-1)
        return inside & (self.unit.excess(self.to_unit(x)) <= FEASIBILITY).all(axis=-1)

    def project(self, x: Any) -> Float[np.ndarray, "... inputs"]:
        """The feasible point nearest to each x, in the Euclidean distance."""
        x = as_floats(x, "x")
        if x.shape[-1:] != (self.inputs,):
            raise ValueError(f"x has shape {x.shape}, but the domain has {self.inputs} inputs.")
        nearest = np.clip(x, self.lower, self.upper)
        if not self.rows:
            return nearest
        unit, width = self.unit, self.upper - self.lower
        weights = np.where(width > 0, width / (width.max() or 1.0), 1.0) ** 2
        wanted = self.to_unit(x).reshape(-1, self.inputs)
        moved, found = nearest_points(unit.essential, unit.lower, unit.upper, wanted, weights)
        if not found.all():
            raise ValueError(NOT_PROJECTED)
        clipped = (moved == np.clip(wanted, unit.lower, unit.upper)).all(axis=1).reshape(*x.shape[:-1], 1)
        return np.where(clipped, nearest, self.from_unit(moved).reshape(x.shape))

    def sample(self, count: int, seed: Any = 0) -> Float[np.ndarray, "count inputs"]:
        """Feasible points spread evenly over the domain, however thin it is."""
        return self.from_unit(sample_unit(self.unit, count, np.random.default_rng(seed)))


def _checked_bounds(lower: Any, upper: Any) -> tuple[np.ndarray, np.ndarray]:
    if lower is None or upper is None:
        raise ValueError("The domain needs a lower and an upper bound for every input. Give both.")
    lower, upper = as_floats(lower, "lower", infinite=True), as_floats(upper, "upper", infinite=True)
    if max(lower.ndim, upper.ndim) != 1 or (lower.ndim == upper.ndim and lower.shape != upper.shape):
        raise ValueError(
            f"lower has shape {lower.shape} and upper {upper.shape}. Give one bound for each input, in flat lists."
        )
    lower, upper = (bound.copy() for bound in np.broadcast_arrays(lower, upper))
    if not lower.size:
        raise ValueError("lower and upper are empty. Give one bound for each input.")
    for index in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ValueError(
            f"Input {index} has the lower bound {lower[index]:g} and the upper bound {upper[index]:g}, "
            "so the domain is empty. Give finite bounds, with lower not above upper."
        )
    return lower, upper


def _checked_rows(A: Any, b: Any, kind: str, inputs: int) -> tuple[np.ndarray, np.ndarray]:
    if (A is None) != (b is None):
        raise ValueError(f"A_{kind} and b_{kind} go together. Give both or neither.")
    if A is not None:
        A, b = np.atleast_2d(as_floats(A, f"A_{kind}")), np.atleast_1d(as_floats(b, f"b_{kind}"))
    if A is None or A.size == b.size == 0:
        return np.zeros((0, inputs)), np.zeros(0)
    if b.ndim != 1 or A.shape != (len(b), inputs):
        raise ValueError(
            f"A_{kind} has shape {A.shape} and b_{kind} {b.shape}. With {inputs} inputs, "
            f"give A_{kind} as [rows, {inputs}] and b_{kind} as [rows]."
        )
    return A, b
