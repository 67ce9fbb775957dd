"""Surrogates of the standard test functions of computer experiments, trained as a user would train them.

Each function takes points of the unit box, `[points, inputs]`, and stretches them to its customary domain.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ogojax.experiments.checks import chosen
from ogojax.experiments.training import cached_layers, initial_layers, train
from ogojax.network.builder import mlp
from ogojax.problem.losses import Linear
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem

SAMPLES, STEPS, RATE = 4096, 2000, 3e-3

_HARTMANN_DEPTHS = [1.0, 1.2, 3.0, 3.2]
_HARTMANN_WIDTHS = [
    [10, 3, 17, 3.5, 1.7, 8],
    [0.05, 10, 17, 0.1, 8, 14],
    [3, 3.5, 1.7, 10, 17, 8],
    [17, 8, 0.05, 10, 0.1, 14],
]
_HARTMANN_CENTRES = [
    [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
    [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
    [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
    [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
]


def _stretched(x: np.ndarray, lower: Sequence[float], upper: Sequence[float]) -> np.ndarray:
    return (lower + np.subtract(upper, lower) * x).T


def hartmann(x: np.ndarray) -> np.ndarray:
    """Four wells, in up to six dimensions."""
    widths, centres = (np.array(table)[:, : x.shape[1]] for table in (_HARTMANN_WIDTHS, _HARTMANN_CENTRES))
    return -np.exp(-(widths * (x[:, None] - centres) ** 2).sum(axis=-1)) @ _HARTMANN_DEPTHS


def friedman(x: np.ndarray) -> np.ndarray:
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def circuit(x: np.ndarray) -> np.ndarray:
    """The midpoint voltage of an output transformerless push-pull circuit."""
    b1, b2, f, c1, c2, gain = _stretched(x, [50, 25, 0.5, 1.2, 0.25, 50], [150, 70, 3, 2.5, 1.2, 300])
    load = gain * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * load + 11.35 * f + 0.74 * f * load / c1) / (load + f)


def piston(x: np.ndarray) -> np.ndarray:
    """The time of a piston's cycle."""
    ends = [30, 0.005, 0.002, 1000, 9e4, 290, 340], [60, 0.02, 0.01, 5000, 11e4, 296, 360]
    mass, area, start, spring, pressure, ambient, filling = _stretched(x, *ends)
    force, gas = pressure * area + 19.62 * mass - spring * start / area, pressure * start * ambient / filling
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / volume**2))


def borehole(x: np.ndarray) -> np.ndarray:
    """The flow of water through a borehole."""
    ends = [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855], [0.15, 5e4, 115600, 1110, 116, 820, 1680, 12045]
    radius, reach, above, top, below, bottom, length, conductivity = _stretched(x, *ends)
    log = np.log(reach / radius)
    resistance = log * (1 + 2 * length * above / (log * radius**2 * conductivity) + above / below)
    return 2 * np.pi * above * (top - bottom) / resistance


def wing(x: np.ndarray) -> np.ndarray:
    """The weight of a light aircraft's wing."""
    ends = [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025], [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08]
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = _stretched(x, *ends)
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    return 0.036 * area**0.758 * fuel**0.0035 * pressure**0.006 * shape * (load * gross) ** 0.49 + area * paint


def styblinski_tang(x: np.ndarray) -> np.ndarray:
    """Two wells along every input, in any dimension."""
    x = 10 * x - 5
    return (x**4 - 16 * x**2 + 5 * x).sum(axis=1) / 2


FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    each.__name__: each for each in (hartmann, friedman, circuit, piston, borehole, wing, styblinski_tang)
}


class Surrogate(NamedTuple):
    problem: Problem  # minimise the network's one output
    data_range: float  # in the output's units


def surrogate(function: str, sizes: Sequence[int], seed: int) -> Surrogate:
    """A network with these layer sizes, fitted on inputs in [-1, 1] to the function's standardised values."""
    (name,) = chosen([function], FUNCTIONS, "function")
    x = np.random.default_rng([seed, 4]).random((SAMPLES, sizes[0]))
    y = FUNCTIONS[name](x)[:, None]
    data = 2 * x - 1, (y - y.mean()) / y.std()
    layers = cached_layers(
        name,
        (tuple(sizes), seed, SAMPLES, STEPS, RATE),
        lambda: train(initial_layers(sizes, seed), data, steps=STEPS, rate=RATE, seed=seed),
    )
    problem = Problem(mlp(layers), None, Polytope(-np.ones(sizes[0]), 1.0), Linear([1.0]))
    return Surrogate(problem, float(np.ptp(data[1])))
