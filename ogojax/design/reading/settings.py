"""How a problem file wants the search run: `starts`, `method`, `tol`, `seed`, `chunk_size` and `masks`."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ogojax.design.reading.entry import Entry, plain_key
from ogojax.design.reading.variables import Data
from ogojax.methods.batched import BatchedOGO
from ogojax.methods.ogo import OGO
from ogojax.methods.pgo import PGO
from ogojax.methods.protocol import Method
from ogojax.problem.problem import Problem
from ogojax.problem.starts import closest_starts, cluster_starts
from ogojax.solving.plan import Plan, make_plan

METHODS: dict[str, Any] = {"batched": BatchedOGO, "BatchedOGO": BatchedOGO, "ogo": OGO, "pgo": PGO}
STARTS = 256
MOST_STARTS = 10**8
SOURCES = {
    "random": "at random",
    "closest": "at the data's best rows",
    "clusters": "at the centres of the data's clusters",
}


def read_plan(settings: Mapping[str, Entry], problem: Problem, data: Data | None) -> tuple[Plan, str]:
    """The plan, and a sentence about it."""
    seed = settings["seed"].whole(0) if "seed" in settings else 0
    tol = settings["tol"].number() if "tol" in settings else None
    if tol is not None and tol <= 0:
        raise settings["tol"].refusal("Give a number above 0, in the loss's units, or leave it out.")
    method = _method(settings["method"]) if "method" in settings else BatchedOGO()
    source, starts = "random", STARTS * problem.targets
    if "starts" in settings:
        source, starts = _starts(settings["starts"], problem, data, seed)
    chunk_size = settings["chunk_size"].whole(1) if "chunk_size" in settings else None
    masks = "masks" not in settings or settings["masks"].truth()
    plan = make_plan(problem, starts, method, tol=tol, seed=seed, chunk_size=chunk_size, masks=masks, history=False)
    return plan, f"{type(method).__name__} from {plan.count:,} starts {SOURCES[source]}, with the seed {seed}."


def _starts(entry: Entry, problem: Problem, data: Data | None, seed: int) -> tuple[str, Any]:
    given = entry.settings(list(SOURCES)) if isinstance(entry.value, dict) else {"random": entry}
    if len(given) != 1:
        raise entry.refusal("Give a count, or one of {closest: count} and {clusters: count}.")
    ((source, counted),) = given.items()
    count = counted.whole(1, MOST_STARTS)
    if source == "random":
        return source, count * problem.targets
    if data is None:
        raise entry.error("these starts come from the training data. Give `data`, or a count of random starts.")
    with entry.blame():
        if source == "clusters":
            return source, cluster_starts(problem, data.x, count, seed=seed)
        measured = data.y.shape[1] == problem.network.outputs and not np.isnan(data.y[0]).any()
        outputs = data.y if measured and not problem.network.description.head else None
        return source, closest_starts(problem, data.x, count, outputs=outputs)


def _method(entry: Entry) -> Method:
    if not isinstance(entry.value, dict):
        return METHODS[entry.choice(list(METHODS))]()
    name = next((each for key, each in entry.value.items() if plain_key(key) == "name"), None)
    kind = METHODS[name.choice(list(METHODS))] if name else BatchedOGO
    types = {field.name: str(field.type) for field in fields(kind)}
    given = entry.settings(["name", *types])
    with entry.blame():
        return kind(**{key: _setting(value, types[key]) for key, value in given.items() if key != "name"})


def _setting(entry: Entry, annotation: str) -> Any:
    if "bool" in annotation:
        return entry.truth()
    if "float" in annotation:
        return entry.number()
    if "Iterable" in annotation:
        return tuple(item.text() for item in entry.items())
    return entry.whole(0) if "int" in annotation and "Literal" not in annotation else entry.text()
