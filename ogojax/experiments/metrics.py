"""The paper's metrics, from the histories of methods that ran from the same starts."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ogojax.solving.solution import History, Solution

Cost: TypeAlias = Literal["seconds", "seconds alone", "evaluations"]
COSTS: tuple[Cost, ...] = ("seconds", "evaluations")
# The paper ran one start at a time. Only a `Run` with `alone` has this cost.
ALONE: Cost = "seconds alone"
RESAMPLES = 4000


def shared_seconds(history: History) -> Float[np.ndarray, " entries"]:
    """Each step's wall time, shared equally among the starts that it advanced.

    Our methods advance all starts together, where the paper ran one after another. These shares give each start a
    clock of its own, and the clocks add up to the wall time.
    """
    first = np.flatnonzero(np.diff(history.seconds, prepend=-1.0))
    ends, starts = history.seconds[first], np.diff(first, append=len(history.seconds))
    durations = np.diff(ends, prepend=0.0)
    return np.repeat(np.where(durations < 0, ends, durations) / starts, starts)  # each chunk's clock begins at zero


@dataclass(frozen=True, eq=False)
class Run:
    """One method's solution, with its history read start by start. Times leave out compilation and the verdict."""

    solution: Solution
    alone: "Run | None" = None  # the first starts again, one at a time

    @property
    def costs(self) -> tuple[Cost, ...]:
        return COSTS if self.alone is None else ("seconds", ALONE, "evaluations")

    @cached_property
    def steps(self) -> pd.DataFrame:
        """A row for each step of each start: its phase and duration, then the costs and the best loss so far."""
        history = self.solution.history
        if history is None:
            raise ValueError("The solution has no history. Solve with history=True.")
        steps = pd.DataFrame({"start": history.start, "phase": history.phase, "duration": shared_seconds(history)})
        steps["seconds"] = steps.duration.groupby(steps.start).cumsum()
        steps["evaluations"] = history.evaluations
        if self.alone is not None:
            steps[ALONE] = self.alone.seconds_for(history.start, history.evaluations)
        # A method's own figures may be float32; none counts as better than the loss that was verified.
        steps["loss"] = (
            pd.Series(np.fmax(history.loss, self.solution.loss[history.start])).groupby(steps.start).cummin()
        )
        return steps

    def seconds_for(
        self, start: Int[np.ndarray, " entries"], evaluations: Int[np.ndarray, " entries"]
    ) -> Float[np.ndarray, " entries"]:
        """The time that so many evaluations took this start here, or for a later start the mean of these times.

        Past a start's last evaluation, its clock goes on at its mean rate.
        """
        clocks = []
        for _, steps in self.steps.groupby("start"):
            counts, seconds = steps.evaluations.cummax().to_numpy(), steps.seconds.to_numpy()
            beyond = np.maximum(evaluations - counts[-1], 0) * seconds[-1] / max(counts[-1], 1)
            clocks.append(np.interp(evaluations, counts, seconds) + beyond)
        return np.array([*clocks, np.mean(clocks, axis=0)])[np.minimum(start, len(clocks)), np.arange(len(start))]

    @property
    def initial_loss(self) -> Float[np.ndarray, " starts"]:
        return self.steps.groupby("start").loss.first().to_numpy()

    @property
    def primal_loss(self) -> Float[np.ndarray, " starts"]:
        """The best loss before the paper's dual phase, or before the default's settle and finish."""
        return self.steps[self.steps.phase.isin(["start", "primal", "explore"])].groupby("start").loss.min().to_numpy()

    def spent(self, cost: Cost) -> Float[np.ndarray, " starts"]:
        return self.steps.groupby("start")[cost].max().to_numpy(float)

    def phase_seconds(self) -> dict[str, float]:
        """The mean seconds that a start spends in each phase, in the order of their first steps."""
        steps = self.steps[self.steps.phase != "start"]
        return (steps.groupby("phase", sort=False).duration.sum() / len(self.solution.loss)).to_dict()

    def loss_within(self, cost: Cost, budgets: np.ndarray) -> Float[np.ndarray, "budgets starts"]:
        """The best loss of each start within each budget."""
        columns = []
        for _, steps in self.steps.groupby("start"):
            last = np.searchsorted(steps[cost].to_numpy(), budgets, side="right") - 1
            columns.append(steps.loss.to_numpy()[np.maximum(last, 0)])
        return np.column_stack(columns)


def best_known(runs: Iterable[Run]) -> Float[np.ndarray, " starts"]:
    """The paper's v*: for each start, the least loss that any method reached from it."""
    return np.min([run.solution.loss for run in runs], axis=0)


def gap_closed(loss: np.ndarray, initial: np.ndarray, best: np.ndarray) -> np.ndarray:
    """The paper's percent gap closed, (v⁰ - v) / (v⁰ - v*). A start that nobody improved counts as closed.

    >>> gap_closed(np.array([2.0, 3.0]), initial=np.array([5.0, 3.0]), best=np.array([1.0, 3.0]))
    array([ 75., 100.])
    """
    room = initial - best
    return 100 * np.where(room > 0, (initial - loss) / np.where(room > 0, room, 1.0), 1.0)


def confidence_band(values: Float[np.ndarray, "budgets starts"]) -> Float[np.ndarray, "2 budgets"]:
    """The 95% bootstrap interval of the mean over the starts: how far other starts might move it."""
    starts = values.shape[1]
    weights = np.random.default_rng(0).multinomial(starts, np.full(starts, 1 / starts), RESAMPLES) / starts
    return np.quantile(values @ weights.T, [0.025, 0.975], axis=1)


def budgets_of(runs: Iterable[Run], cost: Cost, count: int = 300) -> np.ndarray:
    """Budgets on a logarithmic scale, from before any method's first step to the end of the slowest start."""
    spent = np.concatenate([run.steps[cost][run.steps.phase != "start"].to_numpy(float) for run in runs])
    spent = spent[spent > 0]
    return np.geomspace(spent.min() / 2, spent.max(), count) if spent.size else np.geomspace(0.5, 1, count)
