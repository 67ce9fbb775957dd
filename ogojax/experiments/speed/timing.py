"""Time one solver on one instance, and judge where it ends."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ogojax.experiments.instances import Instance
from ogojax.experiments.metrics import COSTS, Run
from ogojax.experiments.speed.peers import Adam, SciPy, least_squares, run_adam, run_scipy
from ogojax.methods.batched.fold import fold
from ogojax.methods.ogo import OGO
from ogojax.methods.protocol import Method
from ogojax.network.graph import Network, multiply_adds
from ogojax.numerics.threads import cores
from ogojax.optimality.certify import certify
from ogojax.solving.solution import concatenate
from ogojax.solving.solve import solve

WARM_SECONDS = 2.0  # about as long as a SciPy peer is timed for
COLD_SCRIPT = """
import json, sys
import ogojax
from ogojax.experiments.instances import random_instance

sizes, starts = json.loads(sys.argv[1])
print(ogojax.solve(random_instance("S1", sizes).problem, starts).certified.mean())
"""


class Timing(NamedTuple):
    warm: float  # seconds for all starts
    cold: float  # the same with compilation, or with the start of the worker processes
    loss: list[float]
    certified: list[bool]  # a peer's may cover only the first starts
    operations: float | None = None  # in matrix products, for all starts together


def time_default(instance: Instance, x: np.ndarray, method: Method) -> Timing:
    """The whole call of `solve`, with its checks and its verdict. Operations that it folds away are not counted."""
    solution, cold, warm = _cold_and_warm(lambda: solve(instance.problem, x, method, tol=instance.tol))
    operations = _operations(
        fold(instance.problem.objective(), True).objective.model, Run(solution).spent("evaluations").sum()
    )
    return Timing(warm, cold, solution.loss.tolist(), solution.certified.tolist(), operations)


def time_method(
    instance: Instance, x: np.ndarray, method: Method, pool: ProcessPoolExecutor, start_up: float
) -> Timing:
    """A method of ours as a peer, timed as SciPy is: from few starts, neither OGO nor PGO fills the cores by itself.

    As for all peers, the search for its certificates is not counted against it.
    """
    single = replace(method, workers=1) if isinstance(method, OGO) else method
    shares = np.array_split(x, min(len(x), cores()))
    solutions = list(pool.map(partial(solve, instance.problem, method=single, tol=instance.tol), shares))
    seconds, evaluations = (sum(Run(each).spent(cost).sum() for each in solutions) for cost in COSTS)
    warm, whole = seconds / cores(), concatenate(solutions)
    cold = warm + start_up + max(each.compile_seconds for each in solutions)
    operations = _operations(instance.problem.network, evaluations)
    return Timing(warm, cold, whole.loss.tolist(), whole.certified.tolist(), operations)


def time_adam(instance: Instance, x: np.ndarray, peer: Adam, judged: int) -> Timing:
    task, unit = least_squares(instance.problem), instance.problem.domain.to_unit(np.asarray(x))
    found, cold, warm = _cold_and_warm(lambda: np.asarray(run_adam(peer, task, unit), np.float64))
    return Timing(
        warm,
        cold,
        *_judged(instance, unit, found, judged),
        operations=_operations(instance.problem.network, peer.steps * len(x)),
    )


def time_scipy(
    instance: Instance, x: np.ndarray, peer: SciPy, judged: int, pool: ProcessPoolExecutor, start_up: float
) -> Timing:
    """The workers' busy time over the number of cores, so that neither messages nor an idle core count against it."""
    domain = instance.problem.domain
    shares = np.array_split(domain.to_unit(np.asarray(x)), min(len(x), 4 * cores()))
    found, seconds = zip(
        *pool.map(partial(run_scipy, peer, least_squares(instance.problem), domain.unit), shares), strict=True
    )
    warm = sum(seconds) / cores()
    return Timing(warm, warm + start_up, *_judged(instance, np.concatenate(shares), np.concatenate(found), judged))


def _cold_and_warm(call: Callable[[], Any]) -> tuple[Any, float, float]:
    """A call's result, the seconds of its first run, and the mean of up to five more, so that noise averages out."""
    seconds: list[float] = []
    while len(seconds) < 6 and sum(seconds[1:]) < WARM_SECONDS:
        began = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - began)
    return result, seconds[0], float(np.mean(seconds[1:]))


def _judged(instance: Instance, starts: np.ndarray, found: np.ndarray, count: int) -> tuple[list[float], list[bool]]:
    """The losses of a peer's points, and whether `certify` accepts the first ones.

    A peer gets for free what `solve` gives every method: its points are projected, and a better start is kept.
    """
    problem, objective = instance.problem, instance.problem.objective()
    found = np.where(np.isfinite(found).all(axis=1, keepdims=True), found, starts)
    unit = problem.domain.unit.project(found)
    unit = np.where((objective(unit) <= objective(starts))[:, None], unit, starts)
    accepted = [bool(certify(problem, x, tol=instance.tol).certified) for x in problem.domain.from_unit(unit[:count])]
    return objective(unit).tolist(), accepted


def time_cold_process(sizes: Sequence[int], starts: int) -> dict[str, float]:
    """A new Python process with empty caches: the imports, drawing and training the network, compiling and solving."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"XDG_CACHE_HOME": empty, "JAX_ENABLE_COMPILATION_CACHE": "false"}
        command = [sys.executable, "-c", COLD_SCRIPT, json.dumps([list(sizes), starts])]
        began = time.perf_counter()
        printed = subprocess.run(
            command, env=environment, stdout=subprocess.PIPE, text=True, check=True, start_new_session=True
        )
        return {"seconds": time.perf_counter() - began, "certified": float(printed.stdout)}


def _operations(network: Network, evaluations: float) -> float:
    """An evaluation is a forward and a backward pass, and a multiply-add is two operations."""
    return 4 * multiply_adds(network) * float(evaluations)
