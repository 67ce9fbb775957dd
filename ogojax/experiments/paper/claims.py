"""The paper's claims, each with a rule that decides it from our runs, in seconds, seconds alone and evaluations."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ogojax.experiments.metrics import ALONE, Cost, Run, best_known, budgets_of, gap_closed
from ogojax.experiments.report import cell

Runs: TypeAlias = Mapping[str, Run]
# The four settings in the paper's progress profile.
PROFILED = ("OGO-0.01-0.1", "OGO-0.1-0.05", "PGO-0.001", "PGO-0.0001")


class Finding(NamedTuple):
    holds: bool
    measured: str


Rule: TypeAlias = Callable[[Runs, Cost], Finding]


def family(runs: Runs, prefix: str) -> Runs:
    return {label: run for label, run in runs.items() if label.startswith(prefix)}


def papers_profile(runs: Runs) -> Runs:
    """The runs that the paper's progress profile shows."""
    if set(PROFILED) <= set(runs):
        return {label: runs[label] for label in PROFILED}
    return {**family(runs, "OGO"), **family(runs, "PGO")}


def saving(runs: Runs, cost: Cost) -> Finding:
    """Holds if every OGO setting costs at least 77% less than the PGO setting with the best mean loss."""
    label, baseline = min(family(runs, "PGO").items(), key=lambda item: item[1].solution.loss.mean())
    shares = np.array([run.spent(cost).mean() for run in family(runs, "OGO").values()]) / baseline.spent(cost).mean()
    if shares.max() <= 1:
        measured = f"{100 * (1 - shares.max()):.1f} to {100 * (1 - shares.min()):.1f}% less than {label}"
    else:
        measured = f"{shares.min():.3g} to {shares.max():.3g} times as much as {label}"
    return Finding(bool(shares.max() <= 0.23), measured)


def early_lead(runs: Runs, cost: Cost) -> Finding:
    """Holds if no PGO setting is beyond 85% at the first budget at which the OGO settings have all closed 90%."""
    best = best_known({**family(runs, "OGO"), **family(runs, "PGO")}.values())
    runs = papers_profile(runs)
    budgets = budgets_of(runs.values(), cost)
    ogo, pgo = (
        np.array([gap_closed(run.loss_within(cost, budgets), run.initial_loss, best).mean(axis=1) for run in group])
        for group in (family(runs, "OGO").values(), family(runs, "PGO").values())
    )
    if not (reached := np.flatnonzero(ogo.min(axis=0) > 90)).size:
        return Finding(False, f"OGO ends at {_span(ogo[:, -1])}%, and PGO at {_span(pgo[:, -1])}%")
    there = pgo[:, reached[0]]
    return Finding(bool(there.max() <= 85), f"at {_amount(budgets[reached[0]], cost)}, when PGO is at {_span(there)}%")


def race(runs: Runs, cost: Cost) -> tuple[bool, bool, str]:
    """Whether OGO leads early and at the end, each family with its best setting at each budget.

    "Early" is the first budget at which either has made 90% of the improvement that the winner ends with.
    """
    groups = family(runs, "OGO"), family(runs, "PGO")
    budgets = budgets_of([run for group in groups for run in group.values()], cost)
    ogo, pgo = (
        np.min([run.loss_within(cost, budgets).mean(axis=1) for run in each.values()], axis=0) for each in groups
    )
    leader, ahead = np.minimum(ogo, pgo), ogo < pgo
    early = int(np.argmax(leader <= leader[-1] + 0.1 * (leader[0] - leader[-1])))
    first, last = ("OGO" if ahead[index] else "PGO" for index in (early, -1))
    if (changes := np.flatnonzero(ahead[early:] != ahead[-1])).size:
        story = f"{first} leads early; {last} leads from {_amount(budgets[early + changes[-1] + 1], cost)} on"
    else:
        story = f"{last} leads early and to the end"
    if not _beyond_chance(runs, "OGO", "PGO"):
        story += "; the final means are within chance"
    return bool(ahead[early]), bool(ahead[-1]), story


def ahead(runs: Runs, cost: Cost) -> Finding:
    early, late, story = race(runs, cost)
    return Finding(early and late, story)


def behind_then_ahead(runs: Runs, cost: Cost) -> Finding:
    early, late, story = race(runs, cost)
    return Finding(late and not early, story)


def lower_loss(runs: Runs, winner: str, loser: str) -> Finding:
    """Holds if the best setting of one family ends at a lower mean loss than the best of the other, beyond chance."""
    low, high = (_best(runs, name).solution.loss.mean() for name in (winner, loser))
    means = f"mean loss {low:.5g} for {winner}'s best setting, and {high:.5g} for {loser}'s"
    return Finding(
        bool(low < high) and _beyond_chance(runs, winner, loser), f"{means}; {chance_or_not(runs, winner, loser)}"
    )


RACES: tuple[tuple[str, str, Rule], ...] = (
    ("material", "Material: OGO takes 77 to 92% less time than PGO", saving),
    ("material", "Material: OGO has closed over 90% of the gap while PGO is at about 80%", early_lead),
    ("S1", "S1: OGO is ahead of PGO", ahead),
    ("S2", "S2: OGO is behind PGO, and then ahead", behind_then_ahead),
)
ENDINGS = (
    ("material", "Material: OGO ends at better points than PGO", "OGO", "PGO"),
    ("optimizers", "Material: RMSprop does better than Adam", "RMSprop", "Adam"),
)


def claims(experiments: Mapping[str, Runs]) -> pd.DataFrame:
    """A line for each claim and cost. A claim is left out unless both of its sides ran."""

    def ran(name: str, *prefixes: str) -> bool:
        return all(family(experiments.get(name, {}), prefix) for prefix in prefixes)

    rows = []
    for name, claim, rule in RACES:
        if ran(name, "OGO", "PGO"):
            runs = experiments[name]
            rows += [_line(claim, cost, rule(runs, cost), why_not(runs, rule, cost)) for cost in _costs(runs)]
    for name, claim, *sides in ENDINGS:
        if ran(name, *sides):
            runs = experiments[name]
            reason = "ours is another network and target" if _beyond_chance(runs, *sides) else "a tie, within chance"
            rows.append(_line(claim, "final loss", lower_loss(runs, *sides), reason))
    return pd.DataFrame(rows, columns=["the paper's claim", "counted in", "we measure", "verdict", "why not"])


def _line(claim: str, cost: str, found: Finding, reason: str) -> tuple[str | None, ...]:
    return claim, cost, found.measured, *(("holds", None) if found.holds else ("does not hold", reason))


def why_not(runs: Runs, rule: Rule, cost: Cost) -> str:
    """What the runs show to be in the way of a claim, should it fail."""
    if rule is behind_then_ahead and ahead(runs, cost).holds:
        return "OGO does better than claimed: it already leads early"
    if cost != "evaluations" and rule(runs, "evaluations").holds:
        dear, cheap = _evaluation_cost(runs, cost)
        return f"it holds in evaluations, but one costs OGO {cell(dear / cheap)} times as much"
    if _differences(runs, "OGO", "PGO").mean() >= 0:
        return f"PGO's mean loss ends lower; {chance_or_not(runs, 'OGO', 'PGO')}"
    ogo, pgo = (_amount(_best(runs, name).spent(cost).mean(), cost) for name in ("OGO", "PGO"))
    return f"OGO ends lower, but is not quick enough: its best setting takes {ogo} a start, and PGO's {pgo}"


def chance_or_not(runs: Runs, one: str, other: str) -> str:
    difference, clear = _differences(runs, one, other), _beyond_chance(runs, one, other)
    tally = f"{one} is lower from {np.sum(difference < 0)} of {len(difference)} starts"
    return f"{tally}, and the means differ by {'more than' if clear else 'no more than'} two standard errors"


def evaluation_costs(experiments: Mapping[str, Runs]) -> pd.DataFrame:
    """What each family spends on one evaluation and all that goes with it: why the two counts can disagree."""
    lines = []
    for name, runs in experiments.items():
        if family(runs, "OGO") and family(runs, "PGO"):
            ogo, pgo = _evaluation_cost(runs, "seconds")
            ogo_alone, pgo_alone = _evaluation_cost(runs, ALONE) if ALONE in _costs(runs) else (np.nan, np.nan)
            lines.append((name, ogo, pgo, ogo / pgo, ogo_alone, pgo_alone, ogo_alone / pgo_alone))
    together = ["OGO, µs an evaluation", "PGO, µs an evaluation", "ratio"]
    return pd.DataFrame(lines, columns=["instance", *together, "OGO alone, µs", "PGO alone, µs", "ratio alone"])


def _costs(runs: Runs) -> tuple[Cost, ...]:
    return min((run.costs for prefix in ("OGO", "PGO") for run in family(runs, prefix).values()), key=len)


def _differences(runs: Runs, one: str, other: str) -> np.ndarray:
    return _best(runs, one).solution.loss - _best(runs, other).solution.loss


def _beyond_chance(runs: Runs, one: str, other: str) -> bool:
    """Whether the best settings of two families differ by more than two standard errors, paired by start."""
    difference = _differences(runs, one, other)
    count = len(difference)
    return bool(count > 1 and abs(difference.mean()) > 2 * difference.std(ddof=1) / count**0.5)


def _best(runs: Runs, prefix: str) -> Run:
    return min(family(runs, prefix).values(), key=lambda run: run.solution.loss.mean())


def _evaluation_cost(runs: Runs, clock: Cost) -> list[float]:
    """Microseconds, for OGO and for PGO."""
    groups = (family(runs, prefix).values() for prefix in ("OGO", "PGO"))
    totals = ([sum(run.spent(cost).sum() for run in group) for cost in (clock, "evaluations")] for group in groups)
    return [1e6 * seconds / evaluations for seconds, evaluations in totals]


def _amount(budget: float, cost: Cost) -> str:
    return f"{budget:.2g} s" if cost != "evaluations" else f"{cell(round(budget))} evaluations"


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{value:.0f}" for value in (values.min(), values.max())))
