"""The stopping test, in float64. It anticipates the verdict of `solve`, which alone calls a point certified."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ogojax.methods.batched.phase import Clock, Incumbent, first_clock
from ogojax.methods.batched.projection import project
from ogojax.network.bounds import interval_bounds
from ogojax.network.passes import by_layer, flatten, forward
from ogojax.numerics.arrays import Array, namespace, single
from ogojax.numerics.loops import only_if
from ogojax.optimality.gap import Cut, cut_at
from ogojax.optimality.verdict import on_kinks
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective
from ogojax.problem.polytope import FEASIBILITY

# Stop a little inside the tolerance, so that rounding on the way to the user's units cannot undo a certificate.
MARGIN = 0.98


class Outcome(NamedTuple):
    cut: Cut
    loss: Float[Array, " starts"]  # infinite beyond a row of the domain
    closed: Bool[Array, " starts"]  # the gap is within the tolerance, if no concave neuron crosses its kink
    broken: Bool[Array, " starts"]  # an output constraint is not met
    passed: Bool[Array, " starts"]


def stopping_test(
    objective: Objective,
    x: Float[Array, "starts inputs"],
    masks: Float[Array, "starts neurons"],
    multipliers: Float[Array, "starts rows"],
    start_loss: Float[Array, " starts"],
    ties: Array = False,
) -> Outcome:
    """A NaN mask follows the neuron's sign, and `ties` where its z is exactly zero."""
    xp, network = namespace(x), objective.network
    passed = forward(network, x)
    given = zip(by_layer(network, masks), passed.z, strict=True)
    layers = [xp.where(xp.isnan(mask), (z > 0) | ((z == 0) & ties), mask) for mask, z in given]
    cut = cut_at(objective, x, layers, multipliers, passed)
    on_rows = (objective.domain.excess(x) <= 0.5 * FEASIBILITY).all(axis=1)
    broken = objective.violation(cut.z, cut.loss) > 0.5 * OUTPUT_FEASIBILITY
    allowed, height = MARGIN * objective.stopping_gap(cut.loss), cut.loss - objective.loss.floor
    closed = on_rows & (xp.minimum(cut.gap, height) <= allowed)
    doubtful = closed & (height > allowed)
    crossings = only_if(doubtful.any(), lambda: _concave_crossings(objective, cut), 0 * cut.loss)
    proved = closed & ~(doubtful & ~(cut.gap + crossings <= allowed))
    accepted = proved & ~broken & (cut.loss <= start_loss + 0.01 * allowed)
    return Outcome(cut, xp.where(on_rows, cut.loss, np.inf), closed, broken, accepted)


def _concave_crossings(objective: Objective, cut: Cut) -> Float[Array, " starts"]:
    """The most that concave neurons on their kinks can take off the loss by crossing them."""
    xp, coarse = namespace(cut.loss), single(objective)
    crossing = [on & (each < 0) for on, each in zip(on_kinks(coarse, single(cut.z)), cut.adjoints, strict=True)]

    def cost() -> Array:
        bounds, _ = interval_bounds(coarse.network, coarse.lower, coarse.upper)
        return sum(
            xp.where(chosen, -adjoint * xp.maximum(xp.where(mask > 0, -low, high), 0), 0).sum(axis=1)
            for chosen, adjoint, mask, (low, high) in zip(crossing, cut.adjoints, cut.masks, bounds, strict=True)
        )

    return only_if(flatten(crossing, cut.gradient).any(), cost, 0 * cut.loss) if crossing else 0 * cut.loss


class Tested(NamedTuple):
    best: Incumbent
    clock: Clock


class StoppingTest(NamedTuple):
    """The phase that follows those in float32: project each incumbent exactly, and test it."""

    steps: int = 1

    def init(self, objective: Objective, best: Incumbent) -> Tested:
        return Tested(best, first_clock(best))

    def step(self, objective: Objective, state: Tested) -> Tested:
        best, x = state.best, project(objective, state.best.x)
        found = stopping_test(objective, x, best.masks, best.multipliers, best.start_loss)
        masks, evaluations = flatten(found.cut.masks, x), best.evaluations + 1
        best = Incumbent(x, found.loss, masks, best.multipliers, found.passed, best.start_loss, evaluations)
        return Tested(best, Clock(state.clock.taken + 1, state.clock.taken >= 0))
