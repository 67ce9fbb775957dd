"""The record of a benchmark problem, and the paper's random instances (its section 4.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ogojax.experiments.checks import whole
from ogojax.experiments.training import Layers, cached_layers, predict, train
from ogojax.network.builder import mlp
from ogojax.network.passes import flatten, forward
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem

S1 = (100, 256, 128, 64, 128, 64, 32, 8)
S2 = (256, 128, 64, 128, 64)

SAMPLES = 4096
RETRAINING = {"steps": 50, "rate": 1e-5}


@dataclass(frozen=True, eq=False)
class Instance:
    """A problem, the gap at which it counts as solved (None for the default), and where its starts come from."""

    name: str
    problem: Problem
    tol: float | None = None
    pool: np.ndarray | None = None  # starts to take in order; without them, starts are random

    def starts(self, count: int, seed: int = 0) -> np.ndarray:
        """The first `count` of the pool, or as many random feasible points."""
        count = whole(count, "starts")
        if self.pool is None:
            return self.problem.domain.sample(count, seed=[seed, 2])
        if count > len(self.pool):
            raise ValueError(f"{self.name} has {len(self.pool)} starts, but {count} are asked for. Ask for fewer.")
        return self.pool[:count]


def random_instance(
    name: str, sizes: Sequence[int], seed: int = 0, stretch: float = 1.0, tol: float | None = 1e-4
) -> Instance:
    """A random network on the unit box, with a uniform target in [0, 1] that is stretched about its middle."""
    if len(sizes) < 2 or not all(isinstance(size, int) and size > 0 for size in sizes):
        raise ValueError(f"sizes is {sizes}. Give the width of each layer, from the inputs to the outputs.")
    layers = cached_layers("random", (tuple(sizes), seed, SAMPLES, RETRAINING), lambda: random_layers(sizes, seed))
    target = 0.5 + stretch * (np.random.default_rng([seed, 1]).random(sizes[-1]) - 0.5)
    return Instance(name, Problem(mlp(layers), target, Polytope(np.zeros(sizes[0]), 1.0)), tol)


def s1(seed: int = 0) -> Instance:
    return random_instance("S1", S1, seed)


def s1_far(seed: int = 0) -> Instance:
    """S1 often reaches its target t exactly, where all methods tie. This aims the same network at 3t - 1."""
    return random_instance("S1-far", S1, seed, stretch=3.0)


def s2(seed: int = 0) -> Instance:
    """The paper's random network S2, with 256 inputs and 64 outputs."""
    return random_instance("S2", S2, seed)


def random_layers(sizes: Sequence[int], seed: int) -> Layers:
    """Normal weights, with the outputs scaled to [0, 1], retrained lightly on the scaled data.

    Retraining from scratch kills most neurons. So training starts from the drawn function itself: each layer is scaled
    to unit spread, which a ReLU passes on unchanged, and the outputs' scaling is folded into the last layer.
    """
    rng = np.random.default_rng([seed, 0])
    x = values = rng.random((SAMPLES, sizes[0]))
    layers, spread = [], 1.0
    for wide, out in pairwise(sizes):
        weight, bias = spread * rng.normal(size=(out, wide)), rng.normal(size=out)
        z = values @ weight.T + bias
        spread = z.std()
        layers.append((weight / spread, bias / spread))
        values = np.maximum(z / spread, 0)
    y = predict(layers, x)
    low, span = y.min(axis=0), np.where(np.ptp(y, axis=0) > 0, np.ptp(y, axis=0), 1.0)
    weight, bias = layers[-1]
    layers[-1] = weight / span[:, None], (bias - low) / span
    return train(layers, (x, (y - low) / span), steps=int(RETRAINING["steps"]), rate=RETRAINING["rate"], seed=seed)


def switching_share(problem: Problem) -> float:
    """The share of neurons that are seen both on and off at random points of the domain."""
    x = problem.domain.sample(SAMPLES, seed=0)
    active = flatten(forward(problem.network, x).z, x) > 0
    return float(np.mean(active.any(axis=0) & ~active.all(axis=0))) if active.size else 0.0
