"""`find_designs` against brute force, against OMLT, and against NSGA-II."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context
from operator import call
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ogojax import find_designs
from ogojax.design.searches.trade_off import non_dominated
from ogojax.experiments.checks import chosen, positive, whole
from ogojax.experiments.design import cases, peers
from ogojax.experiments.design.hypervolume import hypervolumes
from ogojax.experiments.design.targets import targets
from ogojax.experiments.machine import describe_machine
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.numerics.threads import cores

SINGLE: dict[str, Callable[..., cases.Case]] = {
    "discrete": cases.discrete,
    "sparse": cases.sparse,
    "nearest": cases.nearest,
    "ensemble-mean": partial(cases.ensemble, worst=False),
    "ensemble-worst": partial(cases.ensemble, worst=True),
}
PEERS = {"omlt": ("omlt", "highspy"), "nsga2": ("pymoo",)}
PARTS = (*SINGLE, "grid", *PEERS)
BLOCK = 2**14  # points of a grid that are evaluated together

Rows: TypeAlias = list[dict[str, Any]]


class Race(NamedTuple):
    """One of our timed runs, the peer's run on the same problem, and how their results make a row of a table."""

    table: str
    ours: dict[str, Any]
    peer: partial[Any]
    row: Callable[[Any, Any], dict[str, Any]]


def benchmark(
    workspace: Workspace,
    *,
    only: Any,
    seeds: int,
    starts: int,
    hidden: Sequence[int],
    grid_points: int,
    grid_starts: Sequence[int],
    omlt_hidden: Sequence[int],
    omlt_seconds: float,
    fronts: Sequence[Sequence[int]],
    population: int,
) -> Report:
    """Discrete searches and fronts against brute force, OMLT and NSGA-II.

    Our timed runs come first, alone on the machine. Then the peers run, one on each core.
    """
    parts, limit = chosen(only, PARTS, "only"), positive(omlt_seconds, "omlt_seconds")
    numbers = range(workspace.seed, workspace.seed + whole(seeds, "seeds"))
    for name, count in (("starts", starts), ("grid_points", grid_points), ("population", population)):
        whole(count, name)
    missing = [name for name in PEERS if name in parts and not all(map(find_spec, PEERS[name]))]
    parts = [name for name in parts if name not in missing]

    def remember(label: str, measure: Callable[..., Rows], *settings: Any) -> Rows:
        return workspace.remember(label, (numbers, settings), lambda: measure(numbers, *settings))

    races: list[Race] = []
    if "omlt" in parts:
        for run in remember("mixed", partial(_timed, cases.mixed), starts, omlt_hidden):
            races.append(Race("omlt", run, partial(peers.omlt, omlt_hidden, run["seed"], limit), _against_omlt))
    for inputs, objectives in fronts if "nsga2" in parts else ():
        label, sizes = f"{inputs} inputs, {objectives} objectives", (inputs, objectives)
        for run in remember(label, partial(_timed, cases.trade_off), population, hidden, *sizes):
            peer = partial(peers.nsga2, hidden, run["seed"], *sizes, population, [run["seconds"], 10 * run["seconds"]])
            races.append(Race("nsga2", run, peer, partial(_against_nsga2, label)))
    theirs = workspace.remember("peers", [race.peer.args for race in races], partial(_run_peers, races))

    tables: dict[str, Rows] = {"brute-force": [], "omlt": [], "grid": [], "nsga2": []}
    for race, answer in zip(races, theirs, strict=True):
        tables[race.table].append(race.row(race.ours, answer))
    for name in (name for name in parts if name in SINGLE):
        tables["brute-force"] += remember(name, _against_brute_force, name, hidden, starts, grid_points)
    if "grid" in parts:
        tables["grid"] = remember("grid", _against_grid, hidden, grid_starts, grid_points)
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items() if rows}
    notes = [
        f"The networks' hidden layers have the widths {list(hidden)}, and {list(omlt_hidden)} beside OMLT. Our seconds "
        "are those of a call of `find_designs` after compilation, and cold seconds those of the first call. "
        f"Measured on {workspace.remember('machine', None, describe_machine)}."
    ]
    if missing:
        notes.append(f"Left out, as they are not installed: {', '.join(missing)}. The extra `peers` has them.")
    return Report({"targets": targets(frames), **frames} if frames else {}, notes)


def _run_peers(races: Sequence[Race]) -> list[Any]:
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:  # a fork would inherit JAX's threads
        return list(pool.map(call, [race.peer for race in races]))


def _timed(make: Callable[..., cases.Case], seeds: range, starts: int, hidden: Sequence[int], *sizes: int) -> Rows:
    cold = _ours(make(hidden, seeds[0], *sizes), starts, seeds[0])["seconds"]
    return [_ours(make(hidden, seed, *sizes), starts, seed) | {"seed": seed, "cold": cold} for seed in seeds]


def _ours(case: cases.Case, starts: int, seed: int) -> dict[str, Any]:
    """The candidates' values are computed here, from their inputs and the plain weights."""
    began = time.perf_counter()
    candidates = find_designs(**case.keys, starts=starts, seed=seed).candidates
    seconds = time.perf_counter() - began
    values = case.value(cases.points_of(candidates, case.keys["inputs"]))
    return {"seconds": seconds, "values": values.tolist(), "certified": int(candidates["certified"].sum())}


def _on_grid(case: cases.Case, points: int) -> np.ndarray:
    x = case.grid(points)
    return np.concatenate([case.value(x[first : first + BLOCK]) for first in range(0, len(x), BLOCK)])


def _against_brute_force(seeds: range, name: str, hidden: Sequence[int], starts: int, points: int) -> Rows:
    rows = []
    for seed in seeds:
        case = SINGLE[name](hidden, seed)
        values, first = _on_grid(case, points), next(iter(_ours(case, starts, seed)["values"]), np.inf)
        values = values[np.isfinite(values)]
        losses = {"our loss": first, "brute force's loss": values.min()}
        excess = 100 * (first - values.min()) / np.ptp(values)
        rows.append({"case": name, "seed": seed, **losses, "excess, % of the range": excess})
    return rows


def _against_grid(seeds: range, hidden: Sequence[int], counts: Sequence[int], points: int) -> Rows:
    rows = []
    for seed in seeds:
        case = cases.trade_off(hidden, seed, inputs=2, objectives=2)
        values = _on_grid(case, points)
        values = values[non_dominated(values)]
        for starts in counts:
            run = _ours(case, starts, seed)
            ours, theirs = hypervolumes([np.array(run["values"]), values])
            rows.append({"starts": starts, "seed": seed, **_sizes(run), "% of the grid's": 100 * ours / theirs})
    return rows


def _against_omlt(run: Mapping[str, Any], omlt: Mapping[str, Any]) -> dict[str, Any]:
    ours = {"our loss": run["values"][0], "our seconds": run["seconds"], "cold seconds": run["cold"]}
    theirs = {"OMLT's loss": omlt["value"], "its bound on the loss": omlt["bound"], "its seconds": omlt["seconds"]}
    return {"seed": run["seed"], **ours, **theirs}


def _against_nsga2(label: str, run: Mapping[str, Any], fronts: Sequence[Any]) -> dict[str, Any]:
    ours, equal, longer = hypervolumes([np.array(front) for front in (run["values"], *fronts)])
    found = {"our seconds": run["seconds"], "cold seconds": run["cold"], "our hypervolume": ours}
    shares = {"NSGA-II at equal time, % of ours": 100 * equal / ours, "at ten times, % of ours": 100 * longer / ours}
    return {"case": label, "seed": run["seed"], **_sizes(run), **found, **shares}


def _sizes(run: Mapping[str, Any]) -> dict[str, int]:
    return {"rows": len(run["values"]), "certified": run["certified"]}
