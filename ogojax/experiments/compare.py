"""Several methods from the same starts: the experiment of the paper's section 4."""

import re
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ogojax.experiments.checks import chosen, whole
from ogojax.experiments.figures import progress_profile, time_bars
from ogojax.experiments.instances import Instance, switching_share
from ogojax.experiments.metrics import ALONE, Run, best_known, gap_closed
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.methods.ogo import OGO
from ogojax.methods.pgo import PGO
from ogojax.methods.protocol import Method

METRICS = ("difference", "gap_closed")


def compare(
    workspace: Workspace,
    *,
    instance: Instance,
    starts: int,
    methods: Mapping[str, Method],
    metric: str = "difference",
    only: Any = None,
    alone: int = 0,
) -> Report:
    """Two tables, the progress profile of `metric`, and time bars. The report's data is a `Run` for each label.

    OGO and PGO also run from the first `alone` starts one at a time, as in the paper.
    """
    if metric not in METRICS:
        raise ValueError(f"metric is {metric!r}. Choose among {', '.join(METRICS)}.")
    labelled = {paper_label(key): method for key, method in methods.items()}
    selected = {label: labelled[label] for label in chosen(only, labelled, "only")}
    runs = run_all(workspace, instance, starts, selected, whole(alone, "alone", 0))
    title = f"{instance.name}, {starts} start{'s' * (starts > 1)}"
    figures = {"progress": progress_profile(title, runs, metric), "time": time_bars(title, runs)}
    tol = float(instance.problem.objective(instance.tol).tol.max())
    note = (
        f"{title}: {100 * switching_share(instance.problem):.0f}% of its {instance.problem.network.neurons:,} neurons "
        f"switch over the domain. Figures are means over the starts, and a point is certified at a gap of {tol:.3g}."
    )
    if timed := max(len(run.alone.solution) if run.alone else 0 for run in runs.values()):
        note += f" For the seconds alone, {timed} of the starts ran one at a time."
    return Report({"summary": summary(runs), "endings": endings(runs)}, [note], figures, runs)


def paper_label(key: str) -> str:
    """Hydra reads a dot in a key as a path, so configs write the paper's decimal points as underscores.

    >>> paper_label("OGO_0_001"), paper_label("OGO-0_01-0_1")
    ('OGO_0.001', 'OGO-0.01-0.1')
    """
    return re.sub(r"(?<=[-_]0)_", ".", key)


def run_all(
    workspace: Workspace, instance: Instance, starts: int, methods: Mapping[str, Method], alone: int = 0
) -> dict[str, Run]:
    if not methods:
        raise ValueError("No method is chosen. Name at least one.")
    for label, method in methods.items():
        if not isinstance(method, Method):
            raise ValueError(f"The method {label} is {method!r}. Give it a _target_, such as ogojax.OGO.")
    x, runs = instance.starts(starts, workspace.seed), {}
    solve = partial(workspace.solve, problem=instance.problem, tol=instance.tol)
    for label, method in methods.items():
        together, singly = solve(label, starts=x, method=method), None
        if alone and isinstance(method, OGO | PGO):
            singly = Run(solve(f"{label} alone", starts=x[:alone], method=method, chunk_size=1))
        runs[label] = Run(together, singly)
    return runs


def summary(runs: Mapping[str, Run]) -> pd.DataFrame:
    best, any_alone = best_known(runs.values()), any(run.alone for run in runs.values())
    return pd.DataFrame(
        {
            "method": label,
            "seconds a start": run.spent("seconds").mean(),
            **({ALONE: run.spent(ALONE).mean() if run.alone else np.nan} if any_alone else {}),
            "evaluations": run.spent("evaluations").mean(),
            "mean loss": run.solution.loss.mean(),
            "standard deviation": run.solution.loss.std(),
            "best loss": run.solution.loss.min(),
            "difference to best known": (run.solution.loss - best).mean(),
            "gap closed %": gap_closed(run.solution.loss, run.initial_loss, best).mean(),
            "certified %": 100 * run.solution.certified.mean(),
            "compile seconds": run.solution.compile_seconds,
        }
        for label, run in runs.items()
    )


def endings(runs: Mapping[str, Run]) -> pd.DataFrame:
    """Why each method's starts ended, beside the gap that their certificates leave."""
    lines = []
    for label, run in runs.items():
        counts = Counter(run.solution.status).most_common()
        statuses = ", ".join(f"{count} {status}" for status, count in counts)
        lines.append({"method": label, "statuses": statuses, "median gap": np.median(run.solution.gap)})
    return pd.DataFrame(lines)
