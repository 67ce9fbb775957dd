"""Design problems on trained networks, each as the keys of a problem file, and as plain NumPy for the oracles."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ogojax.experiments.training import Layers, cached_layers, initial_layers, predict, train
from ogojax.network.builder import mlp

LABELS = ("a", "b", "c")
ROWS, WAVES = 4096, 4
TRAINING = {"steps": 1500, "rate": 0.01}
RANGE, CATEGORY = [0, 1], {"categories": list(LABELS)}
STEPPED, LISTED = {"range": RANGE, "step": 0.125}, {"values": [0, 0.1, 0.25, 0.5, 0.8, 1]}


class Case(NamedTuple):
    keys: dict[str, Any]  # for `find_designs`
    value: Callable[[np.ndarray], np.ndarray]  # of points as the network sees them; inf where a constraint is broken
    grid: Callable[[int], np.ndarray]  # about this many allowed points


def surrogate(sizes: Sequence[int], seed: int, *, category: bool = False, member: int = 0) -> Layers:
    """A network trained on a bowl with waves for each output, so that optima are many and lie inside the unit box.

    With `category`, the last inputs are one-hot in the data. The members of an ensemble see different samples.
    """

    def trained() -> Layers:
        system, inputs, outputs = np.random.default_rng([seed, 0]), sizes[0], sizes[-1]
        centres, phases = system.random((outputs, inputs)), system.uniform(0, 2 * np.pi, (outputs, 1, WAVES))
        frequencies = system.normal(size=(outputs, inputs, WAVES)) * 8 / np.sqrt(inputs)
        rng = np.random.default_rng([seed, 1, member])
        x = rng.random((ROWS, inputs))
        if category:
            x[:, -len(LABELS) :] = np.eye(len(LABELS))[rng.integers(len(LABELS), size=ROWS)]
        bowls = ((x - centres[:, None]) ** 2).sum(axis=2).T
        y = bowls / bowls.std(axis=0) + 0.4 * np.sin(x @ frequencies + phases).sum(axis=2).T
        first = initial_layers(sizes, seed=1000 * seed + member)
        data = 2 * x - 1, (y - y.mean(axis=0)) / y.std(axis=0)
        (weight, bias), *rest = train(first, data, steps=int(TRAINING["steps"]), rate=TRAINING["rate"], seed=seed)
        return [(2 * weight, bias - weight.sum(axis=1)), *rest]

    return cached_layers("design", (tuple(sizes), seed, category, member, ROWS, WAVES, TRAINING), trained)


def named(inputs: Sequence[Any]) -> dict[str, Any]:
    return {f"x{place}": spec for place, spec in enumerate(inputs)}


def allowed_values(spec: Any) -> Float[np.ndarray, "values columns"] | None:
    """What an input of the problem file may be, as the network sees it, or None for a range."""
    if not isinstance(spec, Mapping):
        return None if isinstance(spec, list) else np.array([[spec]], np.float64)
    if "categories" in spec:
        return np.eye(len(spec["categories"]))
    return np.array(spec["values"] if "values" in spec else np.arange(0, 1 + 1e-9, spec["step"]), np.float64)[:, None]


def grid(inputs: Sequence[Any], points: int) -> Float[np.ndarray, "points inputs"]:
    """Every combination of allowed values, with as fine a grid on the ranges as gives about this many points."""
    axes = [allowed_values(spec) for spec in inputs]
    cells, ranges = np.prod([len(axis) for axis in axes if axis is not None]), sum(axis is None for axis in axes)
    even = np.linspace(0, 1, max(2, round((points / cells) ** (1 / ranges))))[:, None]
    columns = [even if axis is None else axis for axis in axes]
    index = np.indices([len(column) for column in columns]).reshape(len(columns), -1)
    return np.hstack([column[rows] for column, rows in zip(columns, index, strict=True)])


def points_of(designs: pd.DataFrame, inputs: Mapping[str, Any]) -> Float[np.ndarray, "designs inputs"]:
    """Candidates as the network sees them. One that is off its allowed values is an error."""
    columns = []
    for name, spec in inputs.items():
        column, allowed = designs[name].to_numpy()[:, None], allowed_values(spec)
        column = 1.0 * (column == np.array(LABELS)) if spec == CATEGORY else column.astype(np.float64)
        if allowed is not None and not (column[:, None] == allowed).all(axis=2).any(axis=1).all():
            raise AssertionError(f"A design's {name} is not an allowed value.")
        columns.append(column)
    return np.hstack(columns)


def _case(members: Sequence[Layers], inputs: Sequence[Any], value: Callable[..., np.ndarray], **keys: Any) -> Case:
    model = mlp(members[0]) if len(members) == 1 else [mlp(layers) for layers in members]
    keys = {"model": model, "inputs": named(inputs), "outputs": ["y"], **keys}
    return Case(keys, value, lambda points: grid(inputs, points))


def discrete(hidden: Sequence[int], seed: int) -> Case:
    """8,748 combinations, which are too many for the search to try."""
    layers, inputs = surrogate([8, *hidden, 1], seed, category=True), [RANGE, *[STEPPED, LISTED] * 2, CATEGORY]
    return _case([layers], inputs, lambda x: predict(layers, x)[:, 0], minimize="y")


def sparse(hidden: Sequence[int], seed: int) -> Case:
    """Three of 16 shares that add up to one: 560 supports."""
    layers, names = surrogate([16, *hidden, 1], seed), list(named([RANGE] * 16))

    def value(x: np.ndarray) -> np.ndarray:
        allowed = (np.count_nonzero(x, axis=1) <= 3) & (np.abs(x.sum(axis=1) - 1) < 1e-8)
        return np.where(allowed, predict(layers, x)[:, 0], np.inf)

    def mixtures(points: int) -> np.ndarray:
        supports = list(combinations(range(len(names)), 3))
        two = grid([RANGE, RANGE], 2 * points // len(supports))
        shares = np.column_stack([two, np.maximum(1 - two.sum(axis=1), 0)])[two.sum(axis=1) < 1 + 1e-9]
        return np.vstack([shares @ np.eye(len(names))[list(support)] for support in supports])

    constraints = [f"{' + '.join(names)} == 1", f"at most 3 of ({', '.join(names)})"]
    return _case([layers], [RANGE] * len(names), value, minimize="y", constraints=constraints)._replace(grid=mixtures)


def nearest(hidden: Sequence[int], seed: int) -> Case:
    """The least change from the worst design that makes it one of the best 5%. The category is free."""
    layers, inputs = surrogate([8, *hidden, 1], seed, category=True), [RANGE, RANGE, STEPPED, 0.5, 0.5, CATEGORY]
    sample = grid(inputs, 4096)
    y = predict(layers, sample)[:, 0]
    recipe, limit = sample[y.argmax(), :3], round(float(np.quantile(y, 0.05)), 4)

    def value(x: np.ndarray) -> np.ndarray:
        return np.where(predict(layers, x)[:, 0] <= limit + 1e-6, np.abs(x[:, :3] - recipe).sum(axis=1), np.inf)

    return _case([layers], inputs, value, nearest=named(recipe.tolist()), constraints=[f"y <= {limit}"])


def ensemble(hidden: Sequence[int], seed: int, *, worst: bool) -> Case:
    members = [surrogate([8, *hidden, 1], seed, category=True, member=member) for member in range(3)]
    inputs, combine = [RANGE, RANGE, STEPPED, 0.5, 0.5, CATEGORY], np.max if worst else np.mean

    def value(x: np.ndarray) -> np.ndarray:
        return combine([predict(layers, x)[:, 0] for layers in members], axis=0)

    return _case(members, inputs, value, minimize="y", **({"ensemble": "worst"} if worst else {}))


def mixed(hidden: Sequence[int], seed: int) -> Case:
    """20 inputs of the network: 10 ranges, 4 with a step, 3 with listed values, and a category's 3."""
    layers = surrogate([20, *hidden, 1], seed, category=True)
    inputs = [*[RANGE] * 10, *[STEPPED] * 4, *[LISTED] * 3, CATEGORY]
    return _case([layers], inputs, lambda x: predict(layers, x)[:, 0], minimize="y")


def trade_off(hidden: Sequence[int], seed: int, inputs: int, objectives: int) -> Case:
    """The first outputs of a network with three. Its `value` has a column for each."""
    layers, names = surrogate([inputs, *hidden, 3], seed), ["f", "g", "h"]
    goal = [{"minimize": name} for name in names[:objectives]]
    return _case(
        [layers], [RANGE] * inputs, lambda x: predict(layers, x)[:, :objectives], outputs=names, trade_off=goal
    )
