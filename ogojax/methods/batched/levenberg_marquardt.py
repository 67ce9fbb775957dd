"""Levenberg-Marquardt steps that ignore the kinks, for starts near the loss's floor.

There, good points lie along flat, curved valleys that kinks only ripple. Adam crawls along them, and a method that
respects the kinks stops at the first ripple. With J the network's Jacobian and H the loss's Hessian, each step solves

    minimise  ½ sᵀ(JᵀHJ + ρI)s + ∇g·s    over  x + s in X.

Every step is taken, and the best point counts. ρ is proportional to the height above the floor, as in N. Yamashita
and M. Fukushima (2001), "On the rate of convergence of the Levenberg-Marquardt method". With many inputs it is
proportional to the height's root, since a step would otherwise wander in the many directions that J does not see.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.methods.batched.local_model import curvature, output_jacobian
from ogojax.methods.batched.phase import FEW_INPUTS, Clock, Incumbent, at_floor, first_clock, keep_better
from ogojax.methods.batched.projection import feasible_steps, take_step
from ogojax.network.passes import forward
from ogojax.numerics.arrays import Array, namespace, single
from ogojax.numerics.qp import solve_qp
from ogojax.problem.objective import Objective


class LevenbergMarquardtState(NamedTuple):
    best: Incumbent
    clock: Clock
    x: Float[Array, "starts inputs"]


class LevenbergMarquardt(NamedTuple):
    """Steps along the valleys near the loss's floor.

    Attributes:
        steps: how many points each start visits, its first included, unless it reaches the floor.
        near_floor: a start takes part if its loss is within this share of the problem's scale from the floor.
        first_damping: ρ at the first step, over the height above the floor. It falls geometrically.
        last_damping: the value that it falls towards.
    """

    steps: int = 12
    near_floor: float = 0.01
    first_damping: float = 3.0
    last_damping: float = 0.1

    def init(self, objective: Objective, best: Incumbent) -> LevenbergMarquardtState:
        near = best.loss - objective.loss.floor <= self.near_floor * objective.scale
        return LevenbergMarquardtState(best, first_clock(best, ~near | at_floor(objective, best.loss)), best.x)

    def step(self, objective: Objective, state: LevenbergMarquardtState) -> LevenbergMarquardtState:
        xp, (best, clock, x), network = namespace(state.x), state, objective.network
        few = network.inputs <= FEW_INPUTS  # with more, these steps take the last stretch, which needs float64
        output, z = forward(*single((network, x))) if few else forward(network, x)
        output, jacobian = output.astype(x.dtype), output_jacobian(single(network), [each > 0 for each in z], len(x))
        loss = xp.where((objective.domain.excess(x) <= 1e-7).all(axis=1), objective.value(output), np.inf)
        best = keep_better(best, x, loss, 1 + (network.inputs if few else min(network.inputs, network.outputs)) // 2)

        height = (xp.maximum(objective.value(output) - objective.loss.floor, 0) + objective.floor_tol) / objective.scale
        damping = self.first_damping * (self.last_damping / self.first_damping) ** (clock.taken / self.steps)
        damping *= height if few else xp.sqrt(height)
        gradient = (jacobian * objective.seed(output)).sum(axis=2).T / objective.scale[..., None]
        program = feasible_steps(objective, x)._replace(
            linear=gradient, **curvature(objective, output, jacobian, damping)
        )
        ended = clock.ended | at_floor(objective, best.loss) | (clock.taken + 1 >= self.steps)
        step = solve_qp(program, xp.where(ended, np.inf, 1e-3 * height)).step
        return LevenbergMarquardtState(best, Clock(clock.taken + 1, ended), take_step(objective, x, step))
