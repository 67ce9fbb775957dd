"""The form of a phase: `init` and `step`, pure functions of records that have a row for each start.

A phase takes each start's incumbent from the phase before, and hands on one that is better or nearer a certificate. No
start depends on another, so a driver may step all of them together, or gather those that have not ended into smaller
batches. In the phases of gradient steps, the starts of a batch must have taken equally many.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.network.passes import forward
from ogojax.numerics.arrays import Array, namespace
from ogojax.numerics.loops import select, while_loop
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective
from ogojax.problem.polytope import FEASIBILITY

# Up to this many inputs, a Jacobian and a dense QP for each start are cheap.
FEW_INPUTS = 32


class Incumbent(NamedTuple):
    """The best point that each start has visited, in float64, with what is known of its certificate."""

    x: Float[Array, "starts inputs"]
    loss: Float[Array, " starts"]
    masks: Float[Array, "starts neurons"]  # θ; NaN leaves a neuron's mask to its sign
    multipliers: Float[Array, "starts rows"]
    certified: Bool[Array, " starts"]  # it passed the stopping test, and no later phase moves it
    start_loss: Float[Array, " starts"]  # what a result must not exceed; infinite for an infeasible start
    evaluations: Int[Array, " starts"]  # pairs of a forward and a backward pass


class Clock(NamedTuple):
    """How far each start has come in one phase."""

    taken: Int[Array, " starts"]
    ended: Bool[Array, " starts"]


class Phase(Protocol):
    """A phase is the record of its own settings. Its state is a record that begins with `best` and `clock`."""

    @property
    def steps(self) -> int:
        """The most that a start may take."""

    def init(self, objective: Objective, best: Incumbent) -> Any:
        """The first state. It costs no pass through the network."""

    def step(self, objective: Objective, state: Any) -> Any:
        """The next state of every start. What it makes of a start that has ended is discarded."""


def first_incumbent(objective: Objective, x: Float[Array, "starts inputs"]) -> Incumbent:
    xp, network = namespace(x), objective.network
    output, z = forward(network, x)
    loss, none = objective.value(output), xp.zeros(len(x), int)
    on_rows = (objective.domain.excess(x) <= FEASIBILITY).all(axis=1)
    start_loss = xp.where(on_rows & (objective.violation(z, loss) <= OUTPUT_FEASIBILITY), loss, np.inf)
    masks = xp.full((len(x), network.neurons), np.nan, x.dtype)
    multipliers = xp.zeros((len(x), objective.domain.rows))
    return Incumbent(x, xp.where(on_rows, loss, np.inf), masks, multipliers, none > 0, start_loss, none)


def first_clock(best: Incumbent, idle: Bool[Array, " starts"] | bool = False) -> Clock:
    """A start that is certified, or that the phase has nothing to offer, has ended at once."""
    return Clock(0 * best.evaluations, best.certified | idle)


def keep_better(best: Incumbent, x: Array, loss: Array, evaluations: Array, **proof: Array) -> Incumbent:
    """A NaN loss never wins, so a start that overflows keeps its last good point."""
    new = best._replace(x=x, loss=loss, **proof)
    return select(loss < best.loss, new, best)._replace(evaluations=best.evaluations + evaluations)


def at_floor(objective: Objective, loss: Float[Array, " starts"]) -> Bool[Array, " starts"]:
    """Whether the loss is so near its floor that only the stopping test is left to do."""
    return loss - objective.loss.floor <= 0.9 * objective.stopping_gap(loss)


def advance(phase: Phase, objective: Objective, state: Any, most_steps: Array = np.inf, fewest_live: Array = 1) -> Any:
    """Step until too few starts are live, by default until none is, or for a number of calls of `step`."""

    def going(carry: tuple[Any, int]) -> Array:
        return ((~carry[0].clock.ended).sum() >= fewest_live) & (carry[1] < most_steps)

    def step(carry: tuple[Any, int]) -> tuple[Any, int]:
        state, calls = carry
        return select(state.clock.ended, state, phase.step(objective, state)), calls + 1

    return while_loop(going, step, (state, 0))[0]
