"""The programs that a polytope needs: its finite bounds, a point inside it, and why it is empty."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ogojax.numerics.lp import LinearSolution, Outcome, solve_lp

# A bound or row that no feasible point leaves by this much is an equality in disguise.
THINNEST = 1e-8
# Bounds this many times wider than the rows allow are drawn in.
LOOSE = 100.0
# A bound that is drawn in stays clear of its row by this share of the row's terms, so no box shrinks to rounding.
CLEARANCE = 1 / 32


class EmptyDomainError(ValueError):
    """No point is feasible. `equalities` and `inequalities` number a smallest set of rows that conflict."""

    def __init__(self, equalities: tuple[int, ...] = (), inequalities: tuple[int, ...] = ()) -> None:
        super().__init__(equalities, inequalities)
        self.equalities, self.inequalities = equalities, inequalities

    def __str__(self) -> str:
        rows = [f"A_eq[{row}]" for row in self.equalities] + [f"A_ub[{row}]" for row in self.inequalities]
        return f"The domain is empty: no point within the bounds meets {' and '.join(rows)}. Relax a row or a bound."


class Faces(NamedTuple):
    """A polytope's bounds and rows, as `Polytope` takes them."""

    lower: np.ndarray
    upper: np.ndarray
    A_eq: np.ndarray
    b_eq: np.ndarray
    A_ub: np.ndarray
    b_ub: np.ndarray


class Interior(NamedTuple):
    """A point well inside a polytope, and the inputs and inequalities that have no room to move."""

    point: np.ndarray
    pinned_inputs: np.ndarray
    pinned_rows: np.ndarray


def finite_bounds(
    lower: np.ndarray, upper: np.ndarray, A_eq: np.ndarray, b_eq: np.ndarray, A_ub: np.ndarray, b_ub: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with each infinite one replaced by the limit that the rows set."""
    bounds = np.stack([lower, upper])
    for side, index in np.argwhere(np.isinf(bounds)):
        cost = np.where(np.arange(len(lower)) == index, -1.0 if side else 1.0, 0.0)
        result = solve_lp(cost, lower, upper, A_ub, b_ub, A_eq, b_eq)
        if result.outcome is not Outcome.OPTIMAL:
            if solve_lp(0 * cost, lower, upper, A_ub, b_ub, A_eq, b_eq).outcome is Outcome.INFEASIBLE:
                raise _conflict(lower, upper, A_eq, b_eq, A_ub, b_ub)
            raise ValueError(
                f"The domain is unbounded: input {index} has an infinite {'upper' if side else 'lower'} bound, "
                "and no row limits it. Give it a finite bound."
            )
        bounds[side, index] = result.x[index]
    return bounds.min(axis=0), bounds.max(axis=0)


def snug_bounds(
    lower: np.ndarray, upper: np.ndarray, A_eq: np.ndarray, b_eq: np.ndarray, A_ub: np.ndarray, b_ub: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds for the same set of points, with those drawn in that a row makes far too wide.

    Every tolerance is a share of the box, so a bound of 1e9 that stands for "no limit" would make them meaningless.
    """
    A, b, low, high = np.vstack([A_eq, -A_eq, A_ub]), np.concatenate([b_eq, -b_eq, b_ub]), lower, upper
    while True:
        least = np.minimum(A * low, A * high)
        room = (b + CLEARANCE * np.abs(b))[:, None] - _sum_of_others(least - CLEARANCE * np.abs(least))
        with np.errstate(all="ignore"):
            new_low = np.fmax(low, np.max(room / A, axis=0, where=A < 0, initial=-np.inf))
            new_high = np.fmin(high, np.min(room / A, axis=0, where=A > 0, initial=np.inf))
        loose = (new_low <= new_high) & (LOOSE * (new_high - new_low) < high - low)
        if not loose.any():
            break
        low, high = np.where(loose, new_low, low), np.where(loose, new_high, high)
    # Within the new bounds, a row that drew them in would be missing from the account of a conflict.
    if low is not lower and solve_lp(0 * low, lower, upper, A_ub, b_ub, A_eq, b_eq).outcome is Outcome.INFEASIBLE:
        raise _conflict(lower, upper, A_eq, b_eq, A_ub, b_ub)
    return low, high


def _sum_of_others(terms: np.ndarray) -> np.ndarray:
    """For each entry, the rest of its row. Taking a huge entry off the row's sum would leave only rounding."""
    padded = np.pad(terms, ((0, 0), (1, 1)))
    return padded.cumsum(axis=1)[:, :-2] + padded[:, ::-1].cumsum(axis=1)[:, -3::-1]


def _conflict(
    lower: np.ndarray, upper: np.ndarray, A_eq: np.ndarray, b_eq: np.ndarray, A_ub: np.ndarray, b_ub: np.ndarray
) -> EmptyDomainError:
    """Drop each row in turn, and keep it out if the rest still conflict."""
    kept = np.ones(len(b_eq) + len(b_ub), bool)
    eq, ub = kept[: len(b_eq)], kept[len(b_eq) :]
    for row in range(len(kept)):
        kept[row] = False
        result = solve_lp(np.zeros(len(lower)), lower, upper, A_ub[ub], b_ub[ub], A_eq[eq], b_eq[eq])
        kept[row] = result.outcome is not Outcome.INFEASIBLE
    return EmptyDomainError(tuple(np.flatnonzero(eq).tolist()), tuple(np.flatnonzero(ub).tolist()))


def find_interior(domain: Faces) -> Interior:
    """Push a point away from all faces at once. Where that fails, the multipliers name faces that it cannot leave."""
    n = len(domain.lower)
    faces = sparse.vstack([-sparse.identity(n), sparse.identity(n), sparse.csr_matrix(domain.A_ub)], format="csr")
    limits = np.concatenate([-domain.lower, domain.upper, domain.b_ub])
    fixed = domain.lower == domain.upper
    pinned = np.concatenate([fixed, fixed, ~domain.A_ub.any(axis=1)])
    while True:
        result = _deepest_point(domain, faces, limits, pinned)
        if result.outcome is Outcome.INFEASIBLE:
            raise _conflict(domain.lower, domain.upper, domain.A_eq, domain.b_eq, domain.A_ub, domain.b_ub)
        if result.outcome is not Outcome.OPTIMAL:
            raise ValueError(f"The domain's rows are too badly scaled to solve. {result.outcome.value} Rescale them.")
        prices = np.where(pinned, 0, result.prices_ub)
        if result.x[-1] > THINNEST or not prices.any():
            point = np.clip(result.x[:n], domain.lower, domain.upper)
            return Interior(point, pinned[:n] | pinned[n : 2 * n], pinned[2 * n :])
        pinned |= prices >= 1e-3 * prices.max()


def _deepest_point(domain: Faces, faces: sparse.spmatrix, limits: np.ndarray, pinned: np.ndarray) -> LinearSolution:
    return solve_lp(
        np.append(np.zeros(len(domain.lower)), -1.0),
        np.append(domain.lower, 0.0),
        np.append(domain.upper, 1.0),
        sparse.hstack([faces, sparse.csr_matrix(1.0 * ~pinned[:, None])]),
        limits,
        np.pad(domain.A_eq, ((0, 0), (0, 1))),
        domain.b_eq,
    )


def independent_rows(matrix: np.ndarray) -> np.ndarray:
    """The numbers of a largest set of linearly independent rows."""
    if not matrix.size:
        return np.zeros(0, int)
    triangle, order = linalg.qr(matrix.T, mode="r", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    return np.sort(order[: np.count_nonzero(diagonal > 1e-10 * diagonal[0])])
