"""The minimum of trained surrogates, proved: `solve_global` and the check of its proof, beside other tools."""

import multiprocessing
import tempfile
import time
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import pandas as pd

from ogojax.bounding.answer import GlobalSolution
from ogojax.bounding.compiled import compiling_at_once
from ogojax.bounding.solve_global import solve_global
from ogojax.bounding.verify import Verification
from ogojax.experiments.checks import chosen, positive
from ogojax.experiments.global_functions import Surrogate, surrogate
from ogojax.experiments.global_peers import TOOLS
from ogojax.experiments.global_search import loads, measure_tool
from ogojax.experiments.machine import describe_machine
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.numerics.threads import cores
from ogojax.results.proofs import check_proof, save_proof

GAP = "gap, % of the data's range"


def prove_surrogates(
    workspace: Workspace, *, cases: Mapping[str, Mapping[str, Any]], peers: Any, share: float, seconds: float
) -> Report:
    """Minimise each surrogate to `share` of its data's range. A case may ask for `check` and for `peers`."""
    share, seconds = positive(share, "share"), positive(seconds, "seconds")
    wanted = chosen(peers, TOOLS, "peers")
    installed, rows = [name for name in wanted if loads(TOOLS[name])], []
    for name, case in cases.items():
        if not {"function", "sizes"} <= case.keys():
            raise ValueError(f"cases.{name} needs a function and sizes.")
        tools = installed if case.get("peers") else []
        measure = partial(_measure, case, tools, share, seconds, workspace.seed)
        title = {"network": "-".join(map(str, case["sizes"])), "function": case["function"]}
        rows += [
            title | row for row in workspace.remember(name, (case, tools, share, seconds, workspace.seed), measure)
        ]
    machine = workspace.remember("machine", None, describe_machine)
    notes = [
        f"Proved means that loss and bound are within {share:.1%} of the range of the training data. Every tool has "
        f"{seconds:g} s. ogojax is timed warm, with its proof written, on all cores. The other tools search on one "
        f"core, so as many run at once as there are cores. Each case is one network, from the seed {workspace.seed}. "
        f"Measured on {machine}."
    ]
    if missing := sorted(set(wanted) - set(installed)):
        notes.append(f"Left out, as they are not installed: {', '.join(missing)}. The extra `peers` has them.")
    return Report({"surrogates": pd.DataFrame(rows)}, notes)


def seconds_to_check(found: GlobalSolution | Verification) -> float:
    with tempfile.TemporaryDirectory() as folder:
        save_proof(folder, found)
        began = time.perf_counter()
        if not (checked := check_proof(folder)).passed:
            raise RuntimeError(checked.summary)
        return time.perf_counter() - began


def _measure(
    case: Mapping[str, Any], tools: list[str], share: float, seconds: float, seed: int
) -> list[dict[str, Any]]:
    problem, data_range = fitted = surrogate(case["function"], case["sizes"], seed)
    began = time.perf_counter()
    with compiling_at_once():
        solve_global(problem, 0)
    compiling = time.perf_counter() - began
    found = solve_global(problem, seconds, tol=share * data_range, seed=seed, proof=True)
    ours = {
        "tool": "ogojax",
        "seconds to proof": found.seconds if found.optimal else None,
        GAP: 100 * found.gap / data_range,
        "best loss": found.loss,
        "boxes": found.boxes,
        "seconds to check": seconds_to_check(found) if case.get("check") else None,
        "seconds to compile": compiling,
    }
    if not tools:
        return [ours]
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        return [ours, *pool.map(partial(_peer, fitted, share, seconds), tools)]


def _peer(fitted: Surrogate, share: float, seconds: float, name: str) -> dict[str, Any]:
    loads(TOOLS[name])
    row: Any = measure_tool(TOOLS[name], fitted.problem, [seconds], share * fitted.data_range)
    loss, bound = row[f"loss at {seconds:g} s"], row["last bound on the loss"]
    gap = None if loss is None else 100 * (loss - bound) / fitted.data_range
    return {"tool": name, "seconds to proof": row["seconds to proof"], GAP: gap, "best loss": loss}
