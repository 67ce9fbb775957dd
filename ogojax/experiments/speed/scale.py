"""`+experiment=scale`: the time a start and the peak memory, as the number of starts grows."""

import multiprocessing
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandas as pd

from ogojax.experiments.checks import whole
from ogojax.experiments.instances import Instance
from ogojax.experiments.machine import describe_machine, peak_memory
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.solving.solve import solve


def scale(workspace: Workspace, *, instance: Instance, starts: int | Sequence[int]) -> Report:
    """Measure the time and the peak memory of a run, for each count of `starts`."""
    counts = [whole(count, "starts") for count in (starts if isinstance(starts, list) and starts else [starts])]
    identity = instance.problem.network.sizes, instance.tol, f"{instance.problem.objective().scale.sum():.9g}"
    lines = [
        workspace.remember(f"{count} starts", identity, partial(_in_fresh_process, instance, count, workspace.seed))
        for count in counts
    ]
    table = pd.DataFrame(lines)
    table.insert(2, "against the first", table["ms a start"] / table["ms a start"].iloc[0])
    note = (
        f"{instance.name}, without masks and histories, each count in a process of its own. The time a start leaves "
        f"out compilation. Measured on {workspace.remember('machine', None, describe_machine)}."
    )
    return Report({"scale": table}, [note])


def _in_fresh_process(instance: Instance, count: int, seed: int) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_measure, instance, count, seed).result()


def _measure(instance: Instance, count: int, seed: int) -> dict[str, float]:
    began = time.perf_counter()
    solution = solve(instance.problem, count, tol=instance.tol, seed=seed, masks=False, history=False)
    seconds = time.perf_counter() - began
    return {
        "starts": count,
        "ms a start": 1e3 * (seconds - solution.compile_seconds) / count,
        "compile s": solution.compile_seconds,
        "peak GiB": peak_memory() / 2**30,
        "mean loss": solution.loss.mean(),
        "certified %": 100 * solution.certified.mean(),
    }
