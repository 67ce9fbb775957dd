"""What a user would write without this package: SciPy's optimisers on NumPy gradients, and batched Adam in JAX."""

import multiprocessing
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from ogojax.experiments.training import Layers, predict
from ogojax.network.graph import sweep
from ogojax.numerics.arrays import Array
from ogojax.problem.losses import Squares
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem


class LeastSquares(NamedTuple):
    """A problem as bare matrices. Peers get the same unit box as our methods, and none of our overhead."""

    layers: Layers
    target: Array
    weights: Array


@dataclass(frozen=True)
class SciPy:
    """`scipy.optimize.minimize` with this method and these options, from one start after another."""

    method: str
    options: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Adam:
    """The neural-adjoint method: a fixed number of steps for all starts at once, each clipped to the box."""

    steps: int = 1000
    rate: float = 0.1  # the first of a cosine schedule


def least_squares(problem: Problem) -> LeastSquares:
    """The problem with all that lies between two ReLU layers folded into one matrix."""
    objective, model = problem.objective(), problem.objective().model
    is_chain = all(sources == (index,) for index, sources in enumerate(model.sources))
    is_point = isinstance(problem.target, np.ndarray) and problem.target.ndim == 1
    if not (is_chain and is_point and isinstance(objective.loss, Squares)) or objective.has_hinges:
        raise ValueError("The peers take a network without skip connections, one target, and a sum of squares.")
    layers = []

    def at_kink(_: int, value: tuple[Array, Array]) -> tuple[Array, Array]:
        layers.append((np.ascontiguousarray(value[0].T), value[1]))
        return np.eye(len(value[1])), np.zeros(len(value[1]))

    identity = np.eye(model.inputs), np.zeros(model.inputs)
    at_kink(0, sweep(model, identity, at_kink, lambda layer, value: (layer.linear(value[0]), layer.apply(value[1]))))
    return LeastSquares(layers, problem.target, objective.loss.weights)


def loss_and_gradient(x: np.ndarray, task: LeastSquares) -> tuple[float, np.ndarray]:
    masks = []
    for weight, bias in task.layers[:-1]:
        x = weight @ x + bias
        masks.append(x > 0)
        x *= masks[-1]
    weight, bias = task.layers[-1]
    miss = weight @ x + bias - task.target
    weighted = task.weights * miss
    gradient = 2 * weighted @ weight
    for (weight, _), mask in zip(task.layers[-2::-1], masks[::-1], strict=True):
        gradient = (gradient * mask) @ weight
    return weighted @ miss, gradient


def start_pool(workers: int) -> tuple[ProcessPoolExecutor, float]:
    """One single-threaded process a core, all of them ready, and the seconds that took."""
    began, context = time.perf_counter(), multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, _prepare_worker, (context.Barrier(workers),))
    list(pool.map(abs, range(workers)))
    return pool, time.perf_counter() - began


def _prepare_worker(everyone: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threadpool_limits(1)
    everyone.wait()


def run_scipy(peer: SciPy, task: LeastSquares, domain: Polytope, starts: np.ndarray) -> tuple[np.ndarray, float]:
    """The final points of these starts, one after another, and the seconds that they took."""
    constraints = [
        {"type": kind, "fun": lambda x, A=A, b=b: b - A @ x, "jac": lambda x, A=-A: A}
        for kind, A, b in (("eq", domain.A_eq, domain.b_eq), ("ineq", domain.A_ub, domain.b_ub))
        if len(b)
    ]
    settings = {"bounds": Bounds(domain.lower, domain.upper), "constraints": constraints, "options": peer.options}
    began = time.perf_counter()
    found = [minimize(loss_and_gradient, x, (task,), peer.method, jac=True, **settings).x for x in starts]
    return np.reshape(found, starts.shape), time.perf_counter() - began


@partial(jax.jit, static_argnums=0)
def run_adam(peer: Adam, task: LeastSquares, x: Array) -> Array:
    optimiser = optax.adam(optax.cosine_decay_schedule(peer.rate, peer.steps), eps=1e-12)

    @jax.grad
    def gradient(x: Array) -> Array:
        for weight, bias in task.layers[:-1]:
            x = jax.nn.relu(x @ weight.T + bias)  # its derivative is cheaper than that of `maximum`
        return jnp.sum(task.weights * (predict(task.layers[-1:], x) - task.target) ** 2)

    def step(carry: Any, _: None) -> tuple[Any, None]:
        x, state = carry
        update, state = optimiser.update(gradient(x), state)
        return (jnp.clip(x + update, 0, 1), state), None

    return jax.lax.scan(step, (x, optimiser.init(x)), length=peer.steps)[0][0]
