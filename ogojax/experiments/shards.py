"""One run on several machines: each solves a shard of the chunks into its own folder, and a merge joins them."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from ogojax.design.reading.study import read_study
from ogojax.experiments.checks import chosen
from ogojax.experiments.instances import s1, s1_far, s2
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Stopped, Workspace
from ogojax.results import Result, ResultError, Shard, merge, shards_in, solve_into
from ogojax.solving.plan import Plan, make_plan

INSTANCES = {"S1": s1, "S1-far": s1_far, "S2": s2}
INSTANCE_STARTS = 10_000


def solve_shard(
    workspace: Workspace,
    *,
    shard: int,
    shards: int,
    file: str | None,
    instance: str | None,
    starts: int | None,
    tol: float | None,
    chunk_size: int | None,
    masks: bool | None,
    overrides: list[str],
) -> Report:
    """Solve one shard of a problem file or of a built-in instance. A setting that is None keeps its default."""
    part = Shard(shard, shards)
    given = {"starts": starts, "tol": tol, "chunk_size": chunk_size, "masks": masks, "seed": workspace.seed or None}
    settings = {key: value for key, value in given.items() if value is not None}
    if file is not None and instance is None:
        plan = _file_plan(Path(str(file)), settings, overrides)
    elif instance is not None and file is None and not overrides:
        plan = _instance_plan(str(instance), settings)
    else:
        raise ValueError(f"Give either file=PROBLEM.yaml, with any overrides, or an instance: {', '.join(INSTANCES)}.")
    with workspace.progress(str(part)) as progress:
        result = solve_into(
            plan, workspace.folder, shard=part, stop=workspace.stop, progress=progress, overwrite=workspace.overwrite
        )
    if not result.complete:
        raise Stopped
    return _report(result)


def merge_shards(workspace: Workspace) -> Report:
    """Join the shards inside the workspace's folder into a result of that folder."""
    if not (shards := shards_in(workspace.folder)):
        raise ResultError(f"There are no shards in {workspace.folder}. Give the out= that +experiment=shard was given.")
    return _report(merge(shards, workspace.folder, overwrite=workspace.overwrite))


def _file_plan(file: Path, settings: dict[str, Any], overrides: list[str]) -> Plan:
    """The very plan of `ogojax solve`, which can then write its report from the merged result."""
    if not isinstance(overrides, list) or not all(isinstance(each, str) for each in overrides):
        raise ValueError(f"overrides is {overrides!r}. Give a list such as ['inputs.age=56'].")
    return read_study(file, [*overrides, *(f"{key}={json.dumps(value)}" for key, value in settings.items())]).plan


def _instance_plan(name: str, settings: dict[str, Any]) -> Plan:
    if not isinstance(settings.get("masks", True), bool):
        raise ValueError(f"masks is {settings['masks']!r}. Give true or false.")
    instance = INSTANCES[chosen(name, INSTANCES, "instance")[0]](settings.get("seed", 0))
    return make_plan(instance.problem, history=False, **{"starts": INSTANCE_STARTS, "tol": instance.tol, **settings})


def _report(result: Result) -> Report:
    solution = result.solution
    rows = [
        {"status": str(status), "starts": count, "least loss": solution.loss[solution.status == status].min()}
        for status, count in Counter(solution.status).most_common()
    ]
    return Report({"statuses": pd.DataFrame(rows)}, [result.summary], data=result)
