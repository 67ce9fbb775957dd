"""The true worth of the first design: recommended, found freely, or kept near the data by a published rule."""

from collections.abc import Mapping, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from ogojax.design.designs import find_designs
from ogojax.experiments.checks import chosen, positive, whole
from ogojax.experiments.report import Report
from ogojax.experiments.training import predict
from ogojax.experiments.workspace import Workspace
from ogojax.experiments.worth.cases import SYSTEMS, Case, Recipe, make_case
from ogojax.experiments.worth.overhead import time_command
from ogojax.experiments.worth.rules import SCORES, best_in_hull, best_within
from ogojax.experiments.worth.systems import REPORTED, TUNING
from ogojax.network.builder import mlp

OURS = "recommended"


def worth(
    workspace: Workspace,
    *,
    only: Any,
    tuning: bool,
    seeds: int,
    rows: int,
    noise: float,
    hidden: Sequence[int],
    steps: int,
    shares: Mapping[str, float],
    timed_rows: int,
    repeats: int,
) -> Report:
    """Every rule on every system and seed, then the cost of recommending.

    Args:
        only: the systems to run. By default those for the report, or with `tuning` those that chose the constants.
        shares: for each published rule with a threshold, the share of the rows that it accepts.
    """
    names = list(TUNING if tuning else REPORTED) if only is None else chosen(only, SYSTEMS, "only")
    widths = tuple(whole(width, "hidden") for width in hidden)
    recipe = Recipe(whole(rows, "rows", 50), positive(noise, "noise"), widths, whole(steps, "steps"))
    timed = recipe._replace(rows=whole(timed_rows, "timed_rows", 50))
    shares = {rule: min(positive(shares[rule], f"shares.{rule}"), 1) for rule in chosen(list(shares), SCORES, "shares")}
    notes = []
    if "isolation_forest" in shares and not find_spec("sklearn"):
        del shares["isolation_forest"]
        notes.append("The isolation forest is left out: it needs scikit-learn, which is in the extra `peers`.")

    records = []
    for name in names:
        for seed in range(workspace.seed, workspace.seed + whole(seeds, "seeds")):
            measured = workspace.remember(f"{name} {seed}", (recipe, shares), partial(_run, name, seed, recipe, shares))
            records += [{"system": name, "family": SYSTEMS[name].family, "seed": seed, **row} for row in measured]
    cases = pd.DataFrame(records)
    workspace.save(Report({"cases": cases}))
    ours = cases[cases.rule == OURS]
    notes.append(
        f"{len(ours)} networks, each trained on {recipe.rows} noisy rows. Worth is the first design's true value, with "
        "0 for the median row and 1 for the best. A promise is kept if the true loss is no higher than promised: the "
        "cautious loss of a recommended design, the measurement of a row, and otherwise the model's prediction. Of "
        f"the recommended designs' true outputs, {ours.within.mean():.0%} lie between both ends of their intervals."
    )
    by_family = cases.pivot_table("worth", "rule", "family", aggfunc="median", sort=False)
    tables = {"summary": summary(cases), "median_worth": by_family.reset_index().rename_axis(columns=None)}
    if whole(repeats, "repeats", 0):
        times = workspace.remember("command", (timed, repeats), partial(time_command, timed, workspace.seed, repeats))
        tables["overhead"] = pd.DataFrame(times)
    return Report(tables, notes, data=cases)


def summary(cases: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "rule": rule,
            "median worth": rows.worth.median(),
            "worse than the median row, %": 100 * (rows.worth < 0).mean(),
            "mean worth on slopes": rows.worth[rows.family == "slope"].mean(),
            "promises kept, %": 100 * rows.kept.mean(),
        }
        for rule, rows in cases.groupby("rule", sort=False)
    )


def _run(name: str, seed: int, recipe: Recipe, shares: Mapping[str, float]) -> list[dict[str, Any]]:
    case = make_case(name, seed, recipe)
    inputs, outputs = np.split(case.table.columns, [case.x.shape[1]])
    designs = find_designs(model=mlp(case.layers), data=case.table, seed=seed, **case.goal)
    assert designs.recommended is not None
    first, best_row = designs.recommended.iloc[0], case.loss(case.y).argmin()

    def predicted(x: np.ndarray) -> np.ndarray:
        return case.loss(predict(case.layers, x))

    peers = {
        "free search": designs.candidates[inputs].to_numpy()[0],
        "convex hull": best_in_hull(predicted, case.x),
        **{rule.replace("_", " "): best_within(rule, share, predicted, case.x) for rule, share in shares.items()},
    }
    x = first[inputs].to_numpy(float)
    low, high, truth = first[outputs + "_low"], first[outputs + "_high"], case.truth(x[None])[0]
    within = np.mean((low.to_numpy(float) <= truth) & (truth <= high.to_numpy(float)))
    return [
        _outcome(case, OURS, x, first["cautious_loss"]) | {"within": float(within)},
        _outcome(case, "best measured row", case.x[best_row], case.loss(case.y)[best_row]),
        *(_outcome(case, rule, point, predicted(point[None])[0]) for rule, point in peers.items()),
    ]


def _outcome(case: Case, rule: str, x: np.ndarray, promise: float) -> dict[str, Any]:
    kept = case.loss(case.truth(x[None]))[0] <= promise
    return {"rule": rule, "worth": float(case.worth(x[None])[0]), "kept": bool(kept)}
