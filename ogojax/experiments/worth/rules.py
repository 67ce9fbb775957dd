"""The published rules that keep a search near the data (Shi, Emadikhiav, Lozano and Bergman, 2024), as peers.

Each rule is a region, in which one evolution strategy minimises the network. It starts from the best rows there.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float
from scipy.spatial import KDTree

from ogojax.experiments.worth.systems import Points

Score: TypeAlias = Callable[[Points], Float[np.ndarray, " points"]]  # lower is better, or nearer to the data
Region: TypeAlias = Callable[[Points], Bool[np.ndarray, " points"]]

NEIGHBOURS = 5
PARENTS, CHILDREN, GENERATIONS = 32, 512, 40
HULL_GENERATIONS = 400  # steps toward rows approach a face of the hull only slowly


def nearest_neighbours(rows: Points) -> tuple[Score, Float[np.ndarray, " rows"]]:
    """The mean distance to the nearest rows, in deviations; and that of each row from the others."""
    deviation = rows.std(axis=0)
    tree = KDTree(rows / deviation)
    own = tree.query(rows / deviation, NEIGHBOURS + 1)[0][:, 1:].mean(axis=1)
    return lambda x: tree.query(x / deviation, NEIGHBOURS)[0].mean(axis=1), own


def mahalanobis(rows: Points) -> tuple[Score, Float[np.ndarray, " rows"]]:
    mean, deviation = rows.mean(axis=0), rows.std(axis=0)
    precision = np.linalg.pinv(np.corrcoef(rows.T), rcond=1e-10)

    def score(x: Points) -> np.ndarray:
        unit = (x - mean) / deviation
        return (unit @ precision * unit).sum(axis=1)

    return score, score(rows)


def isolation_forest(rows: Points) -> tuple[Score, Float[np.ndarray, " rows"]]:
    from sklearn.ensemble import IsolationForest

    forest = IsolationForest(random_state=0).fit(rows)
    return lambda x: -forest.score_samples(x), -forest.score_samples(rows)


SCORES = {"nearest_neighbours": nearest_neighbours, "Mahalanobis": mahalanobis, "isolation_forest": isolation_forest}


def best_within(rule: str, share: float, loss: Score, rows: Points) -> Float[np.ndarray, " inputs"]:
    """The least loss within the data's range, where the rule's score is no worse than that of `share` of the rows."""
    score, own = SCORES[rule](rows)
    level, rng = np.quantile(own, share), np.random.default_rng(0)

    def mutate(x: Points) -> Points:
        # Differences of rows keep to any equality that all rows meet.
        first, second = rows[rng.integers(len(rows), size=(2, len(x)))]
        return x + _steps(rng, len(x)) * (first - second)

    def allowed(x: Points) -> np.ndarray:
        return ((x >= rows.min(axis=0)) & (x <= rows.max(axis=0))).all(axis=1) & (score(x) <= level)

    return _evolve(loss, rows[allowed(rows)], mutate, allowed, rng, GENERATIONS)


def best_in_hull(loss: Score, rows: Points) -> Float[np.ndarray, " inputs"]:
    """The least loss in the rows' convex hull, which a step toward a row cannot leave."""
    rng = np.random.default_rng(0)

    def mutate(x: Points) -> Points:
        return x + _steps(rng, len(x)) * (rows[rng.integers(len(rows), size=len(x))] - x)

    return _evolve(loss, rows, mutate, lambda x: np.ones(len(x), bool), rng, HULL_GENERATIONS)


def _steps(rng: np.random.Generator, count: int) -> Float[np.ndarray, "count 1"]:
    return 10 ** rng.uniform(-2, 0, (count, 1))


def _evolve(
    loss: Score,
    x: Points,
    mutate: Callable[[Points], Points],
    allowed: Region,
    rng: np.random.Generator,
    generations: int,
) -> Float[np.ndarray, " inputs"]:
    """The best of parents and children survive. A child is a mutation of a parent, or of a point between two."""
    x = x[np.argsort(loss(x))[:PARENTS]]
    for _ in range(generations):
        first, second = x[rng.integers(len(x), size=(2, CHILDREN))]
        children = mutate(first + np.maximum(rng.uniform(-0.5, 0.5, (CHILDREN, 1)), 0) * (second - first))
        x = np.vstack([x, children[allowed(children)]])
        x = x[np.argsort(loss(x))[:PARENTS]]
    return x[0]
