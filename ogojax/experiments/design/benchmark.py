"""`find_designs` against brute force, against OMLT, and against NSGA-II."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context
from operator import call
from typing import Any

import numpy as np
import pandas as pd

from ogojax import find_designs
from ogojax.design.searches.trade_off import non_dominated
from ogojax.experiments.checks import chosen, positive, whole
from ogojax.experiments.design import cases, peers
from ogojax.experiments.design.hypervolume import hypervolumes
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
EQUAL = 1e-5  # values closer than this, in the output's standard deviations or as a share of its range, are equal
BLOCK = 2**14  # points of a grid that are evaluated together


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
    """Our timed runs come first, alone on the machine. Then the peers run, one on each core."""
    parts, numbers = chosen(only, PARTS, "only"), range(workspace.seed, workspace.seed + whole(seeds, "seeds"))
    starts, points, population = (
        whole(starts, "starts"),
        whole(grid_points, "grid_points"),
        whole(population, "population"),
    )
    missing = [name for name in PEERS if name in parts and not all(map(find_spec, PEERS[name]))]
    parts, limit = [name for name in parts if name not in missing], positive(omlt_seconds, "omlt_seconds")

    def remember(label: str, measure: Callable[..., Any], *settings: Any) -> Any:
        return workspace.remember(label, (hidden, numbers, settings), lambda: measure(*settings))

    def timed(make: Callable[..., cases.Case], widths: Sequence[int], starts: int, *sizes: int) -> list[dict[str, Any]]:
        cold = _ours(make(widths, numbers[0], *sizes), starts, numbers[0])["seconds"]
        return [_ours(make(widths, seed, *sizes), starts, seed) | {"cold": cold} for seed in numbers]

    jobs: dict[str, Callable[[], Any]] = {}
    mixed = remember("mixed", partial(timed, cases.mixed), omlt_hidden, starts) if "omlt" in parts else []
    jobs |= {f"OMLT {seed}": partial(peers.omlt, omlt_hidden, seed, limit) for seed, _ in zip(numbers, mixed, strict=False)}
    traced = {}
    for inputs, objectives in fronts if "nsga2" in parts else ():
        label = f"{inputs} inputs, {objectives} objectives"
        traced[label] = remember(label, partial(timed, cases.trade_off), hidden, population, inputs, objectives)
        for seed, run in zip(numbers, traced[label], strict=True):
            moments = run["seconds"], 10 * run["seconds"]
            jobs[f"{label} {seed}"] = partial(peers.nsga2, hidden, seed, inputs, objectives, population, moments)
    theirs = workspace.remember("peers", [(name, job.args) for name, job in jobs.items()], partial(_in_processes, jobs))

    def against_grid(name: str, starts: int, points: int) -> list[dict[str, Any]]:
        return [_against_brute_force(SINGLE[name](hidden, seed), starts, seed, points) for seed in numbers]

    def against_front(counts: Sequence[int], points: int) -> list[dict[str, Any]]:
        return [
            row for seed in numbers for row in _against_grid(cases.trade_off(hidden, seed, 2, 2), counts, seed, points)
        ]

    tables = {
        "brute-force": [
            {"case": name, **row}
            for name in SINGLE
            if name in parts
            for row in remember(name, against_grid, name, starts, points)
        ],
        "omlt": [_against_omlt(seed, run, theirs[f"OMLT {seed}"]) for seed, run in zip(numbers, mixed, strict=False)],
        "grid": remember("grid", against_front, grid_starts, points) if "grid" in parts else [],
        "nsga2": [
            {"case": label, "seed": seed, **_against_nsga2(run, theirs[f"{label} {seed}"])}
            for label, runs in traced.items()
            for seed, run in zip(numbers, runs, strict=True)
        ],
    }
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items() if rows}
    notes = [
        f"The networks' hidden layers have the widths {list(hidden)}, and {list(omlt_hidden)} beside OMLT. Our seconds "
        "are those of a call of `find_designs` after compilation, and cold seconds those of the first call. "
        f"Measured on {workspace.remember('machine', None, describe_machine)}."
    ]
    if missing:
        notes.append(f"Left out, as they are not installed: {', '.join(missing)}. The extra `peers` has them.")
    return Report({"targets": targets(frames), **frames} if frames else {}, notes)


def _in_processes(jobs: Mapping[str, Callable[[], Any]]) -> dict[str, Any]:
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:  # a fork would inherit JAX's threads
        return dict(zip(jobs, pool.map(call, jobs.values()), strict=True))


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


def _against_brute_force(case: cases.Case, starts: int, seed: int, points: int) -> dict[str, Any]:
    values, ours = _on_grid(case, points), _ours(case, starts, seed)["values"]
    values, first = values[np.isfinite(values)], ours[0] if ours else np.inf
    excess = 100 * (first - values.min()) / np.ptp(values)
    return {"seed": seed, "our loss": first, "brute force's loss": values.min(), "excess, % of the range": excess}


def _against_grid(case: cases.Case, counts: Sequence[int], seed: int, points: int) -> list[dict[str, Any]]:
    values, rows = _on_grid(case, points), []
    values = values[non_dominated(values)]
    for starts in counts:
        run = _ours(case, starts, seed)
        ours, theirs = hypervolumes([np.array(run["values"]), values])
        found = {"rows": len(run["values"]), "certified": run["certified"], "% of the grid's": 100 * ours / theirs}
        rows.append({"starts": starts, "seed": seed, **found})
    return rows


def _against_omlt(seed: int, run: Mapping[str, Any], omlt: Mapping[str, Any]) -> dict[str, Any]:
    ours = {"our loss": run["values"][0], "our seconds": run["seconds"], "cold seconds": run["cold"]}
    theirs = {
        "OMLT's loss": omlt["value"],
        "OMLT's bound on the loss": omlt["bound"],
        "OMLT's seconds": omlt["seconds"],
    }
    return {"seed": seed, **ours, **theirs}


def _against_nsga2(run: Mapping[str, Any], fronts: Sequence[Any]) -> dict[str, Any]:
    ours, equal, longer = hypervolumes([np.array(front) for front in (run["values"], *fronts)])
    found = {"rows": len(run["values"]), "certified": run["certified"], "our seconds": run["seconds"]}
    shares = {"NSGA-II at equal time, % of ours": 100 * equal / ours, "at ten times, % of ours": 100 * longer / ours}
    return {**found, "cold seconds": run["cold"], "our hypervolume": ours, **shares}


def targets(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each comparison on its worst seed, beside the project's own targets."""
    rows = []

    def add(work: str, measured: str, must: str, aim: str, met: bool, aim_met: bool) -> None:
        result = "aim met" if met and aim_met else "met" if met else "missed"
        rows.append({"work": work, "on the worst seed": measured, "must": must, "aim": aim, "result": result})

    for name, part in frames["brute-force"].groupby("case", sort=False) if "brute-force" in frames else ():
        excess = part["excess, % of the range"].max()
        words = f"{excess:+.2g}% of the range"
        add(f"{name}: first design less brute force's", words, "0.5%", "equal", excess <= 0.5, excess <= 100 * EQUAL)
    if (part := frames.get("omlt")) is not None:
        behind = (part["our loss"] - part["OMLT's loss"].astype(float).fillna(np.inf)).max()
        warm, cold = part["our seconds"].max(), part["cold seconds"].max()
        words, met = f"{behind:+.2g}, in {warm:.2g} s ({cold:.3g} s cold)", behind <= EQUAL and max(warm, cold) <= 15
        add("20 inputs, 10 discrete: our loss less OMLT's", words, "no worse, in 15 s", "in 3 s", met, warm <= 3)
    for starts, part in frames["grid"].groupby("starts") if "grid" in frames else ():
        share = part["% of the grid's"].min()
        work = f"2 objectives, {starts:,} starts: hypervolume of a grid's"
        add(work, f"{share:.2f}%", "99%", "99.9%", share >= 99, share >= 99.9)
    for name, part in frames["nsga2"].groupby("case", sort=False) if "nsga2" in frames else ():
        equal, longer = part["NSGA-II at equal time, % of ours"].max(), part["at ten times, % of ours"].max()
        words = f"{equal:.1f}% at equal time, {longer:.1f}% at ten times"
        add(f"{name}: NSGA-II's hypervolume of ours", words, "ahead", "at ten times", equal < 100, longer < 100)
    return pd.DataFrame(rows)
