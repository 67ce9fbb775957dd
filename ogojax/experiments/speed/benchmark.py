"""`+experiment=speed`: the default against its peers, from the same starts on the same cores."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, TypeAlias

import jax
import numpy as np
import pandas as pd

from ogojax.experiments.checks import chosen, whole
from ogojax.experiments.instances import Instance
from ogojax.experiments.machine import describe_machine, product_rate
from ogojax.experiments.public import constrained
from ogojax.experiments.report import Report
from ogojax.experiments.speed import timing
from ogojax.experiments.speed.peers import Adam, SciPy, start_pool
from ogojax.experiments.speed.tables import Measured, cold_line, solver_lines, target_line
from ogojax.experiments.workspace import Workspace
from ogojax.methods.protocol import Method
from ogojax.numerics.threads import cores

COLD = "cold-process"
# Starts the workers at its first call, and returns them with the seconds that took.
Pool: TypeAlias = Callable[[], tuple[Any, float]]


@dataclass(frozen=True)
class Work:
    """One row: an instance for each seed, and how many of its starts each solver gets."""

    instance: Callable[..., Instance]
    starts: Mapping[str, int]
    targets: Sequence[Mapping[str, Any]] = ()  # the keywords of `target_line`
    solvers: Mapping[str, Any] = field(default_factory=dict)  # settings for this row alone
    public: bool = False  # the network is a file in the folder `networks`
    constrained: bool = False
    random_starts: bool = False  # in place of the instance's own

    def build(self, networks: str | None, seed: int) -> Instance:
        instance = self.instance(str(networks), seed=seed) if self.public else self.instance(seed=seed)
        if self.random_starts:
            instance = replace(instance, name=f"{instance.name}, random starts", pool=None)
        return constrained(instance, seed) if self.constrained else instance


def benchmark(
    workspace: Workspace,
    *,
    work: Mapping[str, Work],
    solvers: Mapping[str, Any],
    cold_process: Mapping[str, Any],
    seeds: int,
    judged: int,
    product_size: int,
    starts: int | None = None,
    rows: Any = None,
    peers: Any = None,
    networks: str | None = None,
) -> Report:
    """Time the default method and its peers from the same starts, on each row of `work`."""
    names = chosen(rows, [*work, COLD], "rows")
    taking_part = ["default", *chosen(peers, solvers, "peers")]
    skipped = [name for name in names if name != COLD and work[name].public and networks is None]
    seed_list = range(workspace.seed, workspace.seed + whole(seeds, "seeds"))
    selected = {
        name: _trimmed(work[name], solvers, taking_part, starts) for name in names if name not in (COLD, *skipped)
    }
    instances = {name: {seed: row.build(networks, seed) for seed in seed_list} for name, row in selected.items()}
    for name, row in selected.items():
        _check_solvers(row, instances[name][workspace.seed])
    whole(judged, "judged")
    size, cold_starts = whole(product_size, "product_size"), whole(cold_process["starts"], "cold_process.starts")

    machine, rate = workspace.remember("machine", size, lambda: (describe_machine(), product_rate(size)))
    lines: list[dict[str, Any]] = []
    targets: list[dict[str, Any] | None] = []
    with ExitStack() as stack:

        @cache
        def pool() -> tuple[Any, float]:
            executor, start_up = start_pool(cores())
            stack.callback(executor.shutdown, cancel_futures=True)
            return executor, start_up

        for name, row in selected.items():
            measured = _measure_row(workspace.under(name), row, instances[name], judged, pool)
            lines += solver_lines(measured, rate)
            targets += [target_line(measured, **target) for target in row.targets]
    if COLD in names:
        recipe = cold_process["sizes"], cold_starts
        cold = workspace.remember(COLD, recipe, lambda: timing.time_cold_process(*recipe))
        targets.append(cold_line(cold_starts, **cold, must=cold_process["must"], aim=cold_process["aim"]))

    tables = {"targets": pd.DataFrame(filter(None, targets)), "solvers": pd.DataFrame(lines)}
    notes = [
        f"Measured on {machine}, where a float32 matrix product runs at {rate / 1e9:.0f} GFLOP/s. Figures are means "
        f"over {seeds} seed{'s' * (seeds > 1)} of each instance. A ratio is the peer's warm time a start over the "
        "default's. A peer with fewer starts had the first ones, and losses are compared on those. The share "
        f"certified of SciPy and Adam is what `certify` accepts of each seed's first {judged} points."
    ]
    if skipped:
        notes.append(f"Skipped {', '.join(skipped)}: give networks=DIR, a folder with their model files.")
    return Report({name: table for name, table in tables.items() if len(table)}, notes)


def _trimmed(row: Work, solvers: Mapping[str, Any], taking_part: Sequence[str], starts: int | None) -> Work:
    """The row with only the chosen solvers, each with its settings, and none with more starts than the default."""
    chosen(list(row.starts), solvers, "A row's starts")
    most = whole(row.starts.get("default") if starts is None else starts, "starts")
    counts = {name: min(whole(count, name), most) for name, count in row.starts.items() if name in taking_part}
    return replace(row, starts=counts | {"default": most}, solvers={**solvers, **row.solvers})


def _check_solvers(row: Work, instance: Instance) -> None:
    for name in row.starts:
        solver = row.solvers[name]
        if not isinstance(solver, SciPy | Adam | Method):
            raise ValueError(f"The solver {name} is {solver!r}. Give it a _target_, such as ogojax.OGO.")
        only_bounds = isinstance(solver, Adam) or (isinstance(solver, SciPy) and solver.method == "L-BFGS-B")
        if only_bounds and instance.problem.domain.rows:
            raise ValueError(f"{name} takes only bounds, and {instance.name} has linear constraints. Leave it out.")


def _measure_row(
    workspace: Workspace, row: Work, instances: Mapping[int, Instance], judged: int, pool: Pool
) -> Measured:
    timings: dict[str, list[timing.Timing]] = {name: [] for name in row.starts}
    for name, count in row.starts.items():
        jax.clear_caches()  # so that the first seed's first call is cold
        for seed, instance in instances.items():
            x, solver = instance.starts(row.starts["default"], seed)[:count], row.solvers[name]
            fingerprint = instance.problem.objective()(instance.problem.domain.to_unit(x)).sum()
            recipe = solver, count, judged, instance.tol, f"{fingerprint:.9g}"
            measure = partial(_measure, instance, x, name, solver, judged, pool)
            timings[name].append(timing.Timing(*workspace.remember(f"{name} seed {seed}", recipe, measure)))
    tol = np.mean([each.problem.objective(each.tol).tol for each in instances.values()])
    return Measured(instance.name, float(tol), timings)


def _measure(instance: Instance, x: np.ndarray, name: str, solver: Any, judged: int, pool: Pool) -> timing.Timing:
    if isinstance(solver, SciPy):
        return timing.time_scipy(instance, x, solver, judged, *pool())
    if isinstance(solver, Adam):
        return timing.time_adam(instance, x, solver, judged)
    if name == "default":
        return timing.time_default(instance, x, solver)
    return timing.time_method(instance, x, solver, *pool())
