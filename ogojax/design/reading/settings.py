"""How a problem file wants the search run: `starts`, `method`, `tol`, `seed`, `chunk_size` and `masks`."""

from typing import Any

import numpy as np

from ogojax.design.reading.data import Data
from ogojax.design.reading.keys import ProblemKeys
from ogojax.design.reading.surrogate import Surrogate
from ogojax.problem.problem import Problem
from ogojax.problem.starts import closest_starts, cluster_starts
from ogojax.solving.plan import Plan, make_plan

SOURCES = {
    "random": "at random",
    "closest": "at the data's best rows",
    "clusters": "at the centres of the data's clusters",
}


def read_plan(keys: ProblemKeys, problem: Problem, surrogate: Surrogate, data: Data | None) -> tuple[Plan, str]:
    """The plan, and a sentence about it."""
    source, count = _source(keys)
    with keys.at("starts").blame():
        starts = count * problem.targets if source == "random" else _from_data(keys, problem, surrogate, data)
    with keys.at("method").blame():
        options = {"tol": keys.tol, "seed": keys.seed, "chunk_size": keys.chunk_size, "masks": keys.masks}
        plan = make_plan(problem, starts, keys.method, history=False, **options)  # type: ignore[arg-type]
    return (
        plan,
        f"{type(plan.method).__name__} from {plan.count:,} starts {SOURCES[source]}, with the seed {keys.seed}.",
    )


def _source(keys: ProblemKeys) -> tuple[str, int]:
    """Where the starts are, and their count for each target."""
    if isinstance(keys.starts, int):
        return "random", keys.starts
    (source,) = keys.starts.model_fields_set
    return source, getattr(keys.starts, source)


def _from_data(keys: ProblemKeys, problem: Problem, surrogate: Surrogate, data: Data | None) -> Any:
    source, count = _source(keys)
    if data is None:
        raise ValueError("these starts come from the training data. Give `data`, or a count of random starts.")
    if source == "clusters":
        return cluster_starts(problem, data.x, count, seed=keys.seed)
    measured = (
        data.y.shape[1] == problem.network.outputs and not data.missing and surrogate.heads == surrogate.all_heads
    )
    outputs = np.where(np.isnan(data.y), surrogate.raw(data.x), surrogate.before_head(data.y)) if measured else None
    return closest_starts(problem, data.x, count, outputs=outputs)
