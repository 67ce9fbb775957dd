"""A small plan that solves in milliseconds, and ways to cut it short."""

from dataclasses import dataclass, fields

import jax
import numpy as np

import ogojax
from ogojax.solving.plan import make_plan
from ogojax.solving.solution import concatenate
from ogojax.solving.solve import solve_chunk
from tests.oracles import random_layers

STEPS = 4


@dataclass(frozen=True)
class RandomSearch:
    """Uses its key, so a chunk that got another's random numbers ends elsewhere."""

    radius: float = 0.5

    def init(self, objective, x, key):
        return x, np.random.default_rng(np.asarray(jax.random.key_data(key))), 0

    def step(self, objective, state):
        x, rng, steps = state
        trial = np.clip(x + self.radius * rng.normal(size=x.shape), 0, 1)
        x = np.where((objective(trial) < objective(x))[:, None], trial, x)
        done = np.full(len(x), steps + 1 == STEPS)
        return (x, rng, steps + 1), ogojax.Progress(x, objective(x), done, masks=objective.evaluate(x).masks)


def small_problem(weights=0, target=9.0, upper=1.0, loss=None):
    network = ogojax.mlp(random_layers([2, 5, 1], weights))
    return ogojax.Problem(network, [target], ogojax.Polytope([-1.0, -1.0], [1.0, upper]), loss)


def small_plan(problem=None, starts=14, method=None, **options):
    """Four chunks, the last one short."""
    return make_plan(problem or small_problem(), starts, method or RandomSearch(), **{"chunk_size": 4, **options})


def in_memory(plan):
    return concatenate([solve_chunk(plan, chunk) for chunk in range(plan.chunks)])


def stop_after(steps, status=ogojax.Status.INTERRUPTED):
    """`stop=` and `progress=` for a run that is stopped after so many reports. A chunk makes 1 + STEPS."""
    reports = []
    return {"stop": lambda: status if len(reports) >= steps else None, "progress": lambda *told: reports.append(told)}


def assert_same(found, expected):
    """Equal bit for bit, but for the clock."""
    for ours, theirs in ((found, expected), (found.history, expected.history)):
        assert (ours is None) == (theirs is None)
        for field in fields(ours) if ours is not None else ():
            if field.name not in ("history", "seconds", "compile_seconds", "patterns"):
                np.testing.assert_array_equal(getattr(ours, field.name), getattr(theirs, field.name), field.name)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}
