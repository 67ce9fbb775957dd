"""Random points spread evenly over a polytope.

With a slack for each inequality, the polytope is a box cut by equalities. A simplex basis gives directions that keep
the equalities: one variable moves freely and the basic ones follow. Hit-and-run along such directions, with the basis
redrawn often, converges to the uniform distribution, and a thin slab slows it no more than an equality does.
"""

from typing import Any

import numpy as np

from ogojax.problem.geometry import independent_rows

MOVES_PER_DIMENSION = 24
SMALLEST_PIVOT = 1e-3


def sample_unit(domain: Any, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` points of a `Polytope` that is already scaled to the unit box."""
    if not len(domain.b_eq):
        box = rng.random((count * (4 if domain.rows else 1), domain.inputs)) * domain.upper
        inside = box[~domain.excess(box).any(axis=1)] if domain.rows else box
        if len(inside) >= count:
            return inside[:count]
    return domain.project(_hit_and_run(domain, count, rng))


def _hit_and_run(domain: Any, count: int, rng: np.random.Generator) -> np.ndarray:
    point, pinned_inputs, pinned_rows = domain.interior
    slacks = len(domain.b_ub)
    values = np.tile(np.append(point, np.maximum(domain.b_ub - domain.A_ub @ point, 0))[:, None], count)
    ceiling = np.append(domain.upper, np.full(slacks, np.inf))
    free = np.flatnonzero(~np.append(pinned_inputs, pinned_rows))
    matrix = np.hstack([domain.A, np.eye(domain.rows)[:, domain.rows - slacks :]])[:, free]
    matrix = matrix[independent_rows(matrix)]
    basis = independent_rows(matrix.T)
    tableau = np.linalg.solve(matrix[:, basis], matrix)
    movers = np.setdiff1d(np.arange(len(free)), basis)
    for move in range(MOVES_PER_DIMENSION * len(movers)):
        slot = move % len(movers)
        column = tableau[:, movers[slot]].copy()
        following = np.flatnonzero(np.abs(column) > 1e-12)
        moved = free[np.append(movers[slot], basis[following])]
        direction = np.append(1.0, -column[following])[:, None]
        ends = -values[moved] / direction, (ceiling[moved, None] - values[moved]) / direction
        back, ahead = np.minimum(*ends).max(axis=0), np.maximum(*ends).min(axis=0)
        values[moved] += direction * (back + (ahead - back) * rng.random(count))
        # Pivot on a random row, or not at all.
        choices = np.flatnonzero(np.abs(column) > SMALLEST_PIVOT * max(1.0, np.abs(column).max(initial=0)))
        if (choice := rng.integers(len(choices) + 1)) < len(choices):
            row = choices[choice]
            pivot_row = tableau[row] / column[row]
            tableau -= np.outer(column, pivot_row)
            tableau[row] = pivot_row
            basis[row], movers[slot] = movers[slot], basis[row]
    return values[: domain.inputs].T
