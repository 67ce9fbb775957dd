"""Systems whose truth is known, each with the way in which its measurements were placed. All are minimised."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from ogojax.experiments.applications.rheology import design_space, simulate

Points: TypeAlias = Float[np.ndarray, "points inputs"]
Values: TypeAlias = Float[np.ndarray, "points ..."]
Sampler: TypeAlias = Callable[[np.random.Generator, int], Points]

OFF_CENTRE = 1.0  # deviations in every input
JITTER = 0.02  # how closely measurements follow a hidden rule


class System(NamedTuple):
    family: str
    truth: Callable[[Points], Values]
    sample: Sampler


def normal(centre: Float[np.ndarray, " inputs"] | list[float], deviation: float, shift: float = 0.0) -> Sampler:
    """Correlated normal samples, whose mean lies `shift` deviations from `centre` in each input, to a random side."""

    def sample(rng: np.random.Generator, rows: int) -> Points:
        mixing = rng.normal(size=(2 * len(centre), len(centre)))
        unit = rng.normal(size=(rows, len(mixing))) @ (mixing / np.linalg.norm(mixing, axis=0))
        return centre + deviation * (unit + shift * rng.choice([-1, 1], len(centre)))

    return sample


def _numbers(x: Points) -> np.ndarray:
    return np.arange(1, x.shape[1] + 1)


def beale(x: Points) -> Values:
    return ((np.array([1.5, 2.25, 2.625]) - x[:, :1] + x[:, :1] * x[:, 1:] ** [1, 2, 3]) ** 2).sum(axis=1)


def peaks(x: Points) -> Values:
    a, b = x.T
    return (
        3 * (1 - a) ** 2 * np.exp(-(a**2) - (b + 1) ** 2)
        - 10 * (a / 5 - a**3 - b**5) * np.exp(-(a**2) - b**2)
        - np.exp(-((a + 1) ** 2) - b**2) / 3
    )


def griewank(x: Points) -> Values:
    return 1 + (x**2).sum(axis=1) / 4000 - np.cos(x / np.sqrt(_numbers(x))).prod(axis=1)


def powell(x: Points) -> Values:
    a, b, c, d = x.T
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def quintic(x: Points) -> Values:
    return np.abs(np.polyval([1, -3, 4, 2, -10, -4], x)).sum(axis=1)


def qing(x: Points) -> Values:
    return ((x**2 - _numbers(x)) ** 2).sum(axis=1)


def rastrigin(x: Points) -> Values:
    return (10 + x**2 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)


def rosenbrock(x: Points) -> Values:
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def himmelblau(x: Points) -> Values:
    return (x[:, 0] ** 2 + x[:, 1] - 11) ** 2 + (x[:, 0] + x[:, 1] ** 2 - 7) ** 2


def styblinski_tang(x: Points) -> Values:
    return (x**4 - 16 * x**2 + 5 * x).sum(axis=1) / 2


def ackley(x: Points) -> Values:
    return -20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1))) - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


def weierstrass(x: Points) -> Values:
    """A bowl under ripples of every size."""
    ripples = sum(0.5**k * np.cos(3**k * np.pi * x) for k in range(6))
    return (x**2 - 0.5 * ripples).sum(axis=1)


def cliff(x: Points) -> Values:
    """Terraces that descend to a sheer wall."""
    along = x.mean(axis=1)
    return np.floor(-4 * along) / 2 + 3 * (along > 0.6) + 0.3 * np.abs(x - along[:, None]).sum(axis=1)


def hidden_rule(free: int, rule: Callable[[Points], Points], value: Callable[[Points], Values]) -> System:
    """The last inputs follow from the `free` first ones in every measurement, and departing from that is costly."""

    def sample(rng: np.random.Generator, rows: int) -> Points:
        bound = rule(first := rng.uniform(-1, 1, (rows, free)))
        return np.hstack([first, bound + JITTER * rng.normal(size=bound.shape)])

    return System("hidden rule", lambda x: value(x) + 4 * ((x[:, free:] - rule(x[:, :free])) ** 2).sum(axis=1), sample)


def _slope(inputs: int, truth: Callable[[Points], Values]) -> System:
    return System("slope", truth, normal(np.zeros(inputs), 1.0))


def _on_and_off(name: str, truth: Callable[[Points], Values], optimum: list[float], deviation: float) -> dict:
    return {
        name: System("centred", truth, normal(optimum, deviation)),
        f"{name}-off": System("off centre", truth, normal(optimum, deviation, OFF_CENTRE)),
    }


# Inputs number 2, 4 or 8, so that the networks share few shapes and little is compiled.
REPORTED: dict[str, System] = {
    **_on_and_off("beale", beale, [3, 0.5], 0.5),
    **_on_and_off("peaks", peaks, [0.228, -1.626], 1.0),
    **_on_and_off("griewank", griewank, [0.0] * 4, 2.0),
    **_on_and_off("powell", powell, [0.0] * 4, 1.0),
    **_on_and_off("quintic", quintic, [-1.0] * 4, 0.5),
    **_on_and_off("qing", qing, np.sqrt(np.arange(1, 9)).tolist(), 1.0),
    **_on_and_off("rastrigin", rastrigin, [0.0] * 8, 0.5),
    "balance": hidden_rule(
        7, lambda u: -u.sum(axis=1, keepdims=True) / 2, lambda x: ((x - 0.5) ** 2).mean(axis=1) - x.mean(axis=1)
    ),
    "surface": hidden_rule(
        2, lambda u: np.column_stack([u[:, 0] * u[:, 1], np.cos(2 * u[:, 0])]), lambda x: x @ [0.3, -0.5, -1, 0.7]
    ),
    "plane": _slope(8, lambda x: x @ np.cos(_numbers(x))),
    "saturating": _slope(4, lambda x: np.tanh(x / 3) @ np.sqrt(_numbers(x))),
    "weierstrass": System("rough", weierstrass, normal(np.zeros(4), 1.0, OFF_CENTRE / 2)),
    "cliff": System("rough", cliff, normal(np.zeros(4), 1.0)),
    "material": System("material", simulate, lambda rng, rows: design_space().sample(rows, seed=rng.integers(2**32))),
}

# The constants of the method and of its peers were chosen on these.
TUNING: dict[str, System] = {
    **_on_and_off("rosenbrock", rosenbrock, [1.0] * 4, 0.5),
    **_on_and_off("himmelblau", himmelblau, [3.0, 2.0], 1.5),
    **_on_and_off("styblinski-tang", styblinski_tang, [-2.9035] * 8, 1.0),
    "ackley": System("rough", ackley, normal(np.zeros(4), 1.5, OFF_CENTRE / 2)),
    "ripples": System("rough", lambda x: (np.abs(x) + np.sin(5 * x) ** 2).sum(axis=1), normal(np.zeros(8), 1.0)),
    "sawtooth": System("rough", lambda x: (x**2 / 2 + x % 1).sum(axis=1), normal(np.zeros(4), 1.0)),
    "parabola": hidden_rule(2, np.square, lambda x: np.sin(2 * x[:, 0]) + x[:, 1] / 2 + x[:, 2] - x[:, 3]),
    "pairs": hidden_rule(4, lambda u: u[:, ::-1] / 2 - u / 2, lambda x: ((x - 0.4) ** 2).mean(axis=1) + x[:, 5] / 2),
    "softplus": _slope(8, lambda x: np.logaddexp(0, x / 2 + 1) @ np.sin(_numbers(x))),
    "bowl": _slope(4, lambda x: ((x - 5 * np.cos(2 * _numbers(x))) ** 2).sum(axis=1)),
}
