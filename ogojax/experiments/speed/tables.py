"""The speed benchmark's tables: each solver on each row, and each target beside its figure."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ogojax.experiments.report import cell
from ogojax.experiments.speed.timing import Timing

LEAST_CERTIFIED = 0.99


class Measured(NamedTuple):
    """One row of the benchmark."""

    name: str
    tol: float  # the mean over the seeds
    timings: Mapping[str, Sequence[Timing]]  # for each solver, one for each seed; "default" has the most starts


def seconds_a_start(timings: Sequence[Timing]) -> np.ndarray:
    return np.array([timing.warm / len(timing.loss) for timing in timings])


def solver_lines(row: Measured, rate: float) -> list[dict[str, Any]]:
    lines = []
    for solver, timings in row.timings.items():
        loss = np.array([timing.loss for timing in timings])
        operations = sum(timing.operations or np.nan for timing in timings)
        lines.append(
            {
                "work": row.name,
                "solver": solver,
                "starts": loss.shape[1],
                "warm ms a start": 1e3 * seconds_a_start(timings).mean(),
                "cold s": timings[0].cold,
                "mean loss": loss.mean(),
                "default's mean loss there": _default_loss(row, solver),
                "best loss": loss.min(axis=1).mean(),
                "certified %": 100 * np.mean([timing.certified for timing in timings]),
                "product rate share": operations / sum(timing.warm for timing in timings) / rate,
            }
        )
    return lines


def target_line(row: Measured, against: Sequence[str], must: float, aim: float | None = None) -> dict[str, Any] | None:
    """The default against the fastest of these peers, or None unless all ran. A must counts on every seed."""
    if not set(against) <= set(row.timings):
        return None
    peer = min(against, key=lambda name: seconds_a_start(row.timings[name]).mean())
    ours, theirs = (seconds_a_start(row.timings[name]) for name in ("default", peer))
    ratio = theirs.mean() / ours.mean()
    certified = np.mean([timing.certified for timing in row.timings["default"]])
    excess = _default_loss(row, peer) - np.mean([timing.loss for timing in row.timings[peer]])
    conditions = {
        "time": (theirs / ours).min() >= must,
        "share certified": certified >= LEAST_CERTIFIED,
        "loss": excess <= row.tol,
    }
    result = verdict(conditions, aim is not None and ratio >= aim)
    return {
        "work": row.name,
        "against": peer,
        "measured": f"{rounded_down(ratio)}×",
        "over the seeds": f"{rounded_down((theirs / ours).min())} to {rounded_down((theirs / ours).max())}",
        "must": f"{must:g}×",
        "aim": None if aim is None else f"{aim:g}×",
        "certified %": 100 * certified,
        "our mean less theirs": excess,
        "result": result + ("; the loss is higher, by less than the tolerance" if 0 < excess <= row.tol else ""),
    }


def rounded_down(ratio: float) -> str:
    """To three digits, so that no ratio looks better than it is."""
    unit = 10.0 ** (np.floor(np.log10(ratio)) - 2)
    return cell(np.floor(ratio / unit + 1e-9) * unit)


def cold_line(starts: int, seconds: float, certified: float, must: float, aim: float) -> dict[str, Any]:
    conditions = {"time": seconds <= must, "share certified": certified >= LEAST_CERTIFIED}
    return {
        "work": f"S1, {starts:,} starts",
        "against": "a whole cold process",
        "measured": f"{cell(seconds)} s",
        "over the seeds": None,
        "must": f"{must:g} s",
        "aim": f"{aim:g} s",
        "certified %": 100 * certified,
        "our mean less theirs": np.nan,
        "result": verdict(conditions, seconds <= aim),
    }


def verdict(conditions: Mapping[str, Any], reaches_aim: bool = False) -> str:
    if missed := [name for name, holds in conditions.items() if not holds]:
        return f"missed: {', '.join(missed)}"
    return "aim met" if reaches_aim else "met"


def _default_loss(row: Measured, solver: str) -> float:
    """The default's mean loss on the starts that this solver had."""
    count = len(row.timings[solver][0].loss)
    return float(np.mean([timing.loss[:count] for timing in row.timings["default"]]))
