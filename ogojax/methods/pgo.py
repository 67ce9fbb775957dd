"""PGO, the paper's baseline (sections 3.6 and 4.1): a gradient optimiser, projected onto the domain now and then."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float, Int, Shaped

from ogojax.methods.protocol import Progress, Status
from ogojax.methods.ranges import check_choice, check_count, check_number
from ogojax.numerics.arrays import Array, matmul, namespace
from ogojax.problem.geometry import independent_rows
from ogojax.problem.objective import Objective
from ogojax.problem.polytope import Polytope

OPTIMIZERS = {"rmsprop": optax.scale_by_rms(eps=1e-10), "adam": optax.scale_by_adam()}
# Two points closer than this in every input are the same.
SAME_POINT = 1e-12


class Elimination(NamedTuple):
    """The equalities, solved for some inputs. Those follow the free inputs, which are the optimiser's variables."""

    free: Int[Array, " free"]
    dependent: Int[Array, " dependent"]
    follows: Float[Array, "free dependent"]
    order: Int[Array, " inputs"]  # each input's place among the free, the dependent and one last fixed entry

    def expand(self, move: Float[Array, "starts free"]) -> Float[Array, "starts inputs"]:
        xp = namespace(move)
        parts = [move, matmul(move, self.follows), xp.zeros((len(move), 1), move.dtype)]
        return xp.concatenate(parts, axis=1)[:, self.order]

    def reduce(self, gradient: Float[Array, "starts inputs"]) -> Float[Array, "starts free"]:
        return gradient[:, self.free] + matmul(gradient[:, self.dependent], self.follows.T)


def eliminate(domain: Polytope) -> Elimination:
    moving = np.flatnonzero(domain.upper > domain.lower)
    rows = domain.A_eq[independent_rows(domain.A_eq[:, moving])]
    dependent = moving[independent_rows(rows[:, moving].T)]
    free = np.setdiff1d(moving, dependent)
    order = np.full(domain.inputs, len(moving))
    order[np.concatenate([free, dependent])] = np.arange(len(moving))
    return Elimination(free, dependent, -np.linalg.solve(rows[:, dependent], rows[:, free]).T, order)


class PGOState(NamedTuple):
    x: Float[np.ndarray, "starts inputs"]  # the last projected point
    moments: Any  # the optimiser's state, with a row for each start
    best: Float[np.ndarray, "starts inputs"]
    loss: Float[np.ndarray, " starts"]  # at `best`
    failures: Int[np.ndarray, " starts"]  # projections since the last better point
    steps: Int[np.ndarray, " starts"]
    evaluations: Int[np.ndarray, " starts"]
    status: Shaped[np.ndarray, " starts"]  # None while the start runs
    elimination: Elimination
    on_device: tuple[Objective, Elimination]  # copied once, not for every call


@dataclass(frozen=True, kw_only=True)
class PGO:
    """The paper's projected gradient method, compiled and batched over the starts.

    Attributes:
        step_size: the learning rate, in the unit box. The paper's PGO-0.001 has 0.001.
        optimizer: "rmsprop", which the paper found better, or "adam".
        projection_interval: the optimiser's steps between two projections.
        patience: a start is STALLED after this many projections without a better point. It is STATIONARY when a
            projection returns the point before it.
        max_steps: the limit on the optimiser's steps, checked at each projection.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> solution = ogojax.solve(ogojax.Problem(network, [0.0], ogojax.Polytope([1], [2])), [[1.5]], PGO())
    >>> solution.x, solution.status[0]
    (array([[1.]]), Status.STATIONARY)
    """

    step_size: float = 1e-3
    optimizer: Literal["rmsprop", "adam"] = "rmsprop"
    projection_interval: int = 16
    patience: int = 20
    max_steps: int = 100_000

    def __post_init__(self) -> None:
        check_number(self, "step_size")
        check_choice(self, "optimizer", self.optimizer, tuple(OPTIMIZERS))
        for name in ("projection_interval", "patience", "max_steps"):
            check_count(self, name)

    def init(self, objective: Objective, x: np.ndarray, key: Array) -> PGOState:
        elimination, zeros = eliminate(objective.domain), np.zeros(len(x), int)
        moments = OPTIMIZERS[self.optimizer].init(jnp.zeros(len(elimination.free)))
        moments = jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], len(x), axis=0), moments)
        with np.errstate(all="ignore"):
            loss = objective(x)
        # Boxes stay on the host, which projects. So neither they nor their number compile anything.
        domain = objective.domain
        unboxed = replace(objective, lower=domain.lower, upper=domain.upper, stay_near=False, retry_of=0)
        status, on_device = np.full(len(x), None), jax.device_put((unboxed, elimination))
        return PGOState(x, moments, x, loss, zeros, zeros, zeros + 1, status, elimination, on_device)

    def step(self, objective: Objective, state: PGOState) -> tuple[PGOState, Progress]:
        """One round of the optimiser's steps, and one projection, for the starts that still run."""
        live = np.flatnonzero(~state.status.astype(bool))
        if live.size:
            state = self._round(objective, state, live)
        return state, Progress(
            state.best, state.loss, state.status.astype(bool), "primal", state.evaluations, state.status
        )

    def _round(self, objective: Objective, state: PGOState, live: np.ndarray) -> PGOState:
        move, moments = self._descend_in_blocks(state, live, np.broadcast_to(objective.free, state.x.shape))
        before, finite = state.x[live], np.isfinite(move).all(axis=1)
        objective = objective.take(live)
        x = objective.project(before + state.elimination.expand(np.where(finite[:, None], move, 0)))
        projected = objective.contains(x)
        x[~projected] = before[~projected]
        with np.errstate(all="ignore"):
            loss = objective(x)
        better = np.isfinite(loss) & (loss < state.loss[live])
        failures, steps = np.where(better, 0, state.failures[live] + 1), state.steps[live] + self.projection_interval
        endings = {
            Status.OVERFLOW: ~(finite & np.isfinite(loss)),
            Status.LP_FAILED: ~projected,
            Status.STATIONARY: np.abs(x - before).max(axis=1) <= SAME_POINT,
            Status.STALLED: failures >= self.patience,
            Status.ITERATION_LIMIT: steps >= self.max_steps,
        }
        status = np.select(list(endings.values()), [np.array(ending) for ending in endings], np.array(None))
        return state._replace(
            x=_with_rows(state.x, live, x),
            moments=jax.tree.map(lambda old, new: _with_rows(old, live, new), state.moments, moments),
            best=_with_rows(state.best, live[better], x[better]),
            loss=_with_rows(state.loss, live[better], loss[better]),
            failures=_with_rows(state.failures, live, failures),
            steps=_with_rows(state.steps, live, steps),
            evaluations=_with_rows(state.evaluations, live, state.evaluations[live] + self.projection_interval + 1),
            status=_with_rows(state.status, live, status),
        )

    def _descend_in_blocks(self, state: PGOState, live: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, Any]:
        """Finished starts cost nothing, and a few sizes of block bound the number of compilations."""
        size = 1 if len(state.x) == 1 else 8 if len(live) <= 16 else 32 if len(live) <= 256 else 128
        pieces = []
        for rows in np.resize(live, (-(-len(live) // size), size)):
            moments = jax.tree.map(lambda leaf, rows=rows: leaf[rows], state.moments)
            settings = self.step_size, self.projection_interval
            pieces.append(
                _descend(self.optimizer, *state.on_device, rows, state.x[rows], free[rows], moments, *settings)
            )
        move, moments = jax.tree.map(lambda *parts: np.concatenate(jax.device_get(parts))[: len(live)], *pieces)
        return move.astype(np.float64), moments


@partial(jax.jit, static_argnums=0)
def _descend(
    optimizer: str,
    objective: Objective,
    elimination: Elimination,
    rows: Array,
    x: Array,
    free: Array,
    moments: Any,
    step_size: Array,
    steps: Array,
) -> tuple[Array, Any]:
    """How far the free inputs move in `steps` unprojected steps. The host adds the move to x in float64."""
    objective = objective.take(rows)

    def one_step(_: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        move, moments = carry
        gradient = objective.evaluate(x + elimination.expand(move)).gradient * free
        # Without the loss's units, the optimiser's ε means the same in every problem.
        direction, moments = jax.vmap(OPTIMIZERS[optimizer].update)(
            elimination.reduce(gradient / objective.scale[..., None]), moments
        )
        return move - step_size * direction * free[:, elimination.free], moments

    return jax.lax.fori_loop(0, steps, one_step, (jnp.zeros_like(x[:, elimination.free]), moments))


def _with_rows(array: np.ndarray, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = array.copy()
    result[rows] = values
    return result
