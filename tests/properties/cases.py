"""Random problems as plain arrays. They have three shapes in all, since each shape costs a compilation."""

from dataclasses import dataclass, replace

import numpy as np
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

import ogojax
from tests.oracles import plain_forward, random_layers

SIZES = (3, 6, 5, 2)
STARTS = 8
KINDS = ("box", "polytope", "absolute")
# With more kinks at a point than inputs, masks may not prove an optimum, and it takes a proof by patterns.
DEGENERATE = ("zero biases", "twin neurons")
QUIRKS = ("none", "mostly dead", "fixed input", *DEGENERATE)
REACHES = (3.0, 0.3)

seeds = st.integers(0, 2**32 - 1)


def quick(examples):
    """The same examples in every run. A seed does not shrink to anything simpler, so none is spent on that."""
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        phases=[Phase.explicit, Phase.generate],
        suppress_health_check=[HealthCheck.too_slow],
    )


@dataclass(frozen=True, repr=False)
class Case:
    kind: str
    layers: list
    target: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    A_eq: np.ndarray
    b_eq: np.ndarray
    A_ub: np.ndarray
    b_ub: np.ndarray
    recipe: tuple

    def __repr__(self):
        return f"make_case{self.recipe}"

    @property
    def problem(self):
        domain = ogojax.Polytope(self.lower, self.upper, self.A_eq, self.b_eq, self.A_ub, self.b_ub)
        loss = ogojax.Absolute() if self.kind == "absolute" else None
        return ogojax.Problem(ogojax.mlp(self.layers), self.target, domain, loss)

    def loss(self, x):
        miss = plain_forward(self.layers, x) - self.target
        return np.mean(np.abs(miss) if self.kind == "absolute" else miss**2, axis=-1)

    def feasible(self, x):
        within = ((x >= self.lower) & (x <= self.upper)).all(axis=-1)
        equal = (np.abs(x @ self.A_eq.T - self.b_eq) <= 1e-8).all(axis=-1)
        return within & equal & (x @ self.A_ub.T <= self.b_ub + 1e-8).all(axis=-1)


def make_case(kind, seed, quirk, reach):
    """`reach` is the size of the target: a small one is often met exactly, and a large one presses on the bounds."""
    rng, layers = np.random.default_rng([seed, 1]), random_layers(SIZES, seed)
    lower, upper = -rng.uniform(0.2, 2, SIZES[0]), rng.uniform(0.2, 2, SIZES[0])
    if quirk == "zero biases":
        layers = [(weight, 0 * bias) for weight, bias in layers]
    elif quirk == "twin neurons":
        for part in layers[0]:
            part[1], part[2] = part[0], -part[0]
    elif quirk == "mostly dead":
        layers[1][1][:] -= 1.5
    elif quirk == "fixed input":
        lower[0] = upper[0]
    inside = rng.uniform(lower, upper)
    A_eq, A_ub = (rng.normal(size=(rows * (kind == "polytope"), SIZES[0])) for rows in (1, 2))
    b_ub = A_ub @ inside + rng.uniform(0, 0.5, len(A_ub))
    target = reach * rng.normal(size=SIZES[-1])
    return Case(kind, layers, target, lower, upper, A_eq, A_eq @ inside, A_ub, b_ub, (kind, seed, quirk, reach))


def cases(kind):
    return st.builds(make_case, st.just(kind), seeds, st.sampled_from(QUIRKS), st.sampled_from(REACHES))


# Each change gives the same problem in other terms, what becomes of a point, and the factor on the loss.


def rescaled_inputs(case, rng):
    factor = 10 ** rng.uniform(-5, 5, SIZES[0])
    shift = factor * rng.normal(size=SIZES[0])
    weight, bias = case.layers[0]
    changed = replace(
        case,
        layers=[(weight / factor, bias - weight / factor @ shift), *case.layers[1:]],
        lower=case.lower * factor + shift,
        upper=case.upper * factor + shift,
        A_eq=case.A_eq / factor,
        b_eq=case.b_eq + case.A_eq / factor @ shift,
        A_ub=case.A_ub / factor,
        b_ub=case.b_ub + case.A_ub / factor @ shift,
    )
    return changed, lambda x: x * factor + shift, 1.0


def rescaled_outputs(case, rng):
    factor = 10 ** rng.uniform(-6, 6)
    shift = factor * rng.normal(size=SIZES[-1])
    weight, bias = case.layers[-1]
    layers = [*case.layers[:-1], (weight * factor, bias * factor + shift)]
    changed = replace(case, layers=layers, target=case.target * factor + shift)
    return changed, lambda x: x, factor if case.kind == "absolute" else factor**2


def rescaled_layers(case, rng):
    return _between_layers(case, lambda width: np.diag(10 ** rng.uniform(-3, 3, width)))


def permuted_neurons(case, rng):
    return _between_layers(case, lambda width: rng.permutation(np.eye(width)))


def _between_layers(case, draw):
    """Put a matrix that commutes with ReLU before each ReLU layer, and its inverse behind it."""
    layers = list(case.layers)
    for index, width in enumerate(SIZES[1:-1]):
        matrix = draw(width)
        layers[index] = matrix @ layers[index][0], matrix @ layers[index][1]
        layers[index + 1] = layers[index + 1][0] @ np.linalg.inv(matrix), layers[index + 1][1]
    return replace(case, layers=layers), lambda x: x, 1.0


CHANGES = (rescaled_inputs, rescaled_outputs, rescaled_layers, permuted_neurons)
