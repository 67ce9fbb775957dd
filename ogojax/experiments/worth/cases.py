"""Noisy measurements of a system, and an ordinary network trained on them."""

import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ogojax.experiments.training import Layers, cached_layers, initial_layers, train
from ogojax.experiments.worth.systems import REPORTED, TUNING, System

SYSTEMS = REPORTED | TUNING


class Recipe(NamedTuple):
    rows: int = 700
    noise: float = 0.05  # as a share of each output's standard deviation
    hidden: tuple[int, ...] = (64, 64)
    steps: int = 3000


class Case(NamedTuple):
    """One output is minimised. Many are to match `target`, the true outputs of a point that was not measured."""

    system: System
    x: Float[np.ndarray, "rows inputs"]
    y: Float[np.ndarray, "rows outputs"]
    layers: Layers
    target: Float[np.ndarray, " outputs"] | None

    def truth(self, x: Float[np.ndarray, "points inputs"]) -> Float[np.ndarray, "points outputs"]:
        return self.system.truth(x).reshape(len(x), -1)

    def loss(self, y: Float[np.ndarray, "points outputs"]) -> Float[np.ndarray, " points"]:
        return y[:, 0] if self.target is None else ((y - self.target) ** 2).mean(axis=1)

    def worth(self, x: Float[np.ndarray, "points inputs"]) -> Float[np.ndarray, " points"]:
        """The true loss, on a scale from 0 for the median row to 1 for the best row."""
        rows = self.loss(self.truth(self.x))
        return (np.median(rows) - self.loss(self.truth(x))) / (np.median(rows) - rows.min())

    @property
    def table(self) -> pd.DataFrame:
        names = [
            f"{letter}{place}"
            for letter, side in zip("xy", (self.x, self.y), strict=True)
            for place in range(side.shape[1])
        ]
        return pd.DataFrame(np.hstack([self.x, self.y]), columns=names)

    @property
    def goal(self) -> dict[str, Any]:
        """The keys of a problem file. The material's two fractions are known to add up to 1."""
        if self.target is None:
            return {"minimize": "y0"}
        return {"target": self.target.tolist(), "weights": "equal", "constraints": ["x0 + x1 == 1"]}


def make_case(name: str, seed: int, recipe: Recipe) -> Case:
    system = SYSTEMS[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    points = system.sample(rng, recipe.rows + 1)
    values = system.truth(points).reshape(len(points), -1)
    x, y = points[1:], values[1:] + recipe.noise * values.std(axis=0) * rng.normal(size=values[1:].shape)
    key = name, seed, recipe, x[:2].round(6).tolist(), y[:2].round(6).tolist()
    layers = cached_layers("worth", key, lambda: trained_layers(x, y, seed, recipe))
    return Case(system, x, y, layers, values[0] if y.shape[1] > 1 else None)


def trained_layers(
    x: Float[np.ndarray, "rows inputs"], y: Float[np.ndarray, "rows outputs"], seed: int, recipe: Recipe
) -> Layers:
    """Trained on standardised columns, with the scaling then folded into the first and the last layer."""
    data = [(side - side.mean(axis=0)) / side.std(axis=0) for side in (x, y)]
    sizes = [x.shape[1], *recipe.hidden, y.shape[1]]
    layers = train(initial_layers(sizes, seed), data, steps=recipe.steps, rate=5e-3, batch_size=64, seed=seed)
    weight, bias = layers[0]
    layers[0] = weight / x.std(axis=0), bias - weight @ (x.mean(axis=0) / x.std(axis=0))
    weight, bias = layers[-1]
    layers[-1] = y.std(axis=0)[:, None] * weight, y.std(axis=0) * bias + y.mean(axis=0)
    return layers
