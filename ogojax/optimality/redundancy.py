"""What a certified point rests on: its kinks, and the directions in which the loss does not change.

Within one pattern the loss is constant along a direction that has no slope and no curvature. Those directions that also
stay in the region and in the domain form a cone. Its span is what does not matter.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg, sparse

from ogojax.network.passes import backward, by_layer, push
from ogojax.numerics.lp import Outcome, solve_lp
from ogojax.optimality.kinks import CANCELLED, Activations, path_slopes
from ogojax.optimality.patterns import region_rows
from ogojax.optimality.verdict import KINK_DISTANCE
from ogojax.problem.losses import Convex
from ogojax.problem.objective import Objective

# A solver stops short of the bounds and kinks that it is heading for: by at most these distances in the unit box.
NEAR_BOUND = 1e-6
NEAR_KINK = 1e-2
RANK_TOLERANCE = 1e-9


def active_kinks(at: Activations, masks: np.ndarray) -> Int[np.ndarray, " kinks"]:
    """B(x), and the near kinks that the masks lean on."""
    leaning = np.abs(masks - (at.z > 0)) > at.distances
    return np.flatnonzero((at.distances <= KINK_DISTANCE) | (leaning & (at.distances <= NEAR_KINK)))


def flat_directions(objective: Objective, at: Activations, masks: np.ndarray) -> Float[np.ndarray, "directions inputs"]:
    """An orthonormal basis, in the unit box. At a bound or a kink, the loss may be flat to one side only."""
    domain, x, kinks = objective.domain, at.x, active_kinks(at, masks)
    pattern = at.z > 0
    pattern[kinks] = masks[kinks] > 0.5
    level = np.vstack([_sensitive_rows(objective, at, pattern), domain.A_eq])
    tight = domain.b_ub - domain.A_ub @ x <= NEAR_BOUND
    active = np.vstack([region_rows(objective, pattern, kinks).A, domain.A_ub[tight]])
    bounds = (x >= domain.upper - NEAR_BOUND) * 1.0 - (x <= NEAR_BOUND)
    free = domain.upper > 0
    if not len(basis := _null_space(level, free)) or not (len(active) or bounds.any()):
        return basis
    stuck_rows, stuck_inputs = _stuck(level, active, bounds, free)
    return _null_space(np.vstack([level, active[stuck_rows]]), free & ~stuck_inputs)


def _sensitive_rows(objective: Objective, at: Activations, pattern: np.ndarray) -> np.ndarray:
    """Rows of length 1 that span the loss's gradient and its Hessian under the pattern."""
    network, seed = objective.network, objective.seed(at.output)
    masks = by_layer(network, pattern * 1.0)
    if network.inputs <= network.outputs:
        jacobian = push(network, np.eye(network.inputs), masks).output.T
    else:
        jacobian = backward(network, np.eye(network.outputs), lambda k, _: masks[k]).gradient
    sizes, _ = path_slopes(objective, pattern)
    jacobian = jacobian * (np.linalg.norm(jacobian, axis=1) > CANCELLED * sizes)[:, None]
    gradient = seed @ jacobian
    gradient *= np.linalg.norm(gradient) > CANCELLED * np.abs(seed) @ sizes
    # A user's function may bend where its Hessian is zero, so no output may move.
    bends = jacobian if isinstance(objective.loss, Convex) else objective.curvature(at.output, jacobian.T).T
    rows = np.vstack([bends, gradient])
    norms = np.linalg.norm(rows, axis=1)
    return rows[norms > 0] / norms[norms > 0, None]


def _null_space(rows: np.ndarray, free: np.ndarray) -> np.ndarray:
    spanning = np.eye(free.sum())
    if rows[:, free].size:
        _, singular, spanning = linalg.svd(rows[:, free], full_matrices=len(rows) < free.sum())
        spanning = spanning[np.count_nonzero(singular > RANK_TOLERANCE) :]
    basis = np.zeros((len(spanning), len(free)))
    basis[:, free] = spanning
    return basis


def _stuck(
    level: np.ndarray, active: np.ndarray, bounds: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The active rows and bounds that no level direction leaves: one LP leaves all the others at once."""
    at_bound = np.flatnonzero(bounds)
    faces = sparse.vstack([sparse.csr_matrix(active), sparse.diags(bounds, format="csr")[at_bound]])
    count, reach = faces.shape[0], np.where(free, 1 / NEAR_BOUND, 0.0)
    result = solve_lp(
        np.append(np.zeros(len(free)), -np.ones(count)),
        np.append(-reach, np.zeros(count)),
        np.append(reach, np.ones(count)),
        sparse.hstack([faces, sparse.identity(count)]),
        np.zeros(count),
        np.pad(level, ((0, 0), (0, count))),
        np.zeros(len(level)),
    )
    stuck = result.x[len(free) :] < 0.5 if result.outcome is Outcome.OPTIMAL else np.ones(count, bool)
    return stuck[: len(active)], np.isin(np.arange(len(free)), at_bound[stuck[len(active) :]])
