"""A problem as methods and certificates see it: minimise g(x) over a polytope in the unit box."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from ogojax.network.builder import Builder
from ogojax.network.graph import Network
from ogojax.network.layers import join
from ogojax.network.passes import PerLayer, backward, flatten, forward
from ogojax.numerics.arrays import Array, in_blocks, matmul, namespace, pytree, static
from ogojax.problem.losses import Absolute, Loss, Range
from ogojax.problem.polytope import FEASIBILITY, Polytope
from ogojax.problem.projection import nearest_points

# An output constraint counts as met within this share of its left side's spread over the domain.
OUTPUT_FEASIBILITY = 1e-7
# A gap within this share of the height above the floor shows that the floor is out of reach from here.
SHARE_OF_HEIGHT = 0.1


class OutputRows(NamedTuple):
    """Constraints that involve outputs: `on_inputs x + on_outputs y <= bound`."""

    on_inputs: Float[Array, "constraints inputs"]
    on_outputs: Float[Array, "constraints outputs"]
    bound: Float[Array, " constraints"]

    def residual(self, x: Array, y: Array) -> Float[Array, "... constraints"]:
        return matmul(x, self.on_inputs.T) + matmul(y, self.on_outputs.T) - self.bound


class Evaluation(NamedTuple):
    """One forward and one backward pass. `z` has each neuron's value before its ReLU, and `masks` whether it is on."""

    loss: Float[Array, " starts"]
    gradient: Float[Array, "starts inputs"]
    output: Float[Array, "starts outputs"]  # of `Objective.network`
    z: Float[Array, "starts neurons"]
    masks: Bool[Array, "starts neurons"]


@pytree
class Objective:
    """g(x) = `value(network(x))`, in the loss's own units, for x in `domain` and between `lower` and `upper`.

    The L1 loss and the exact penalties for `output_rows` are ReLUs at the end of `network`, so `value` is smooth and
    convex. With many targets, `target` and `scale` have a row for each, and `take` picks one for each start.
    So it does with `lower` and `upper`, where each start has its own box.
    """

    model: Network  # the user's network behind the scaling of its inputs
    loss: Loss
    target: Range
    domain: Polytope
    output_rows: OutputRows  # each divided by its spread over the domain
    penalty: Float[Array, ""]  # the cost of a unit of violation, in units of `scale`
    scale: Float[Array, "*targets"]  # how much loss there is to gain from a typical point
    tol: Float[Array, "*targets"]
    floor_tol: Float[Array, "*targets"]  # the height above the loss's floor at which a method may always stop
    lower: Float[Array, "*starts inputs"]
    upper: Float[Array, "*starts inputs"]
    stay_near: bool = static(default=False)  # the starts come from data, and methods should not leap away from them
    retry_of: int = static(default=0)  # in a second search, the starts of the first: what it compiled can serve again

    @property
    def many_targets(self) -> bool:
        return self.target.low.ndim == 2

    def take(self, rows: Array) -> "Objective":
        """The objective of these rows of a batch."""
        taken = {}
        if self.many_targets:
            taken = {name: getattr(self, name)[rows] for name in ("scale", "tol", "floor_tol")}
            taken["target"] = Range(self.target.low[rows], self.target.high[rows])
        if self.lower.ndim == 2:
            taken |= {"lower": self.lower[rows], "upper": self.upper[rows]}
        return replace(self, **taken) if taken else self

    @property
    def free(self) -> Float[Array, "*starts inputs"]:
        """1 for an input that can move, and 0 for a fixed one."""
        return (self.upper > self.lower).astype(self.upper.dtype)

    @property
    def polytope(self) -> Polytope:
        """One start's feasible set: the domain's rows within its box."""
        domain = self.domain
        return Polytope.tree_unflatten(
            None, (self.lower, self.upper, domain.A_eq, domain.b_eq, domain.A_ub, domain.b_ub)
        )

    def project(self, x: Float[np.ndarray, "*starts inputs"]) -> Float[np.ndarray, "*starts inputs"]:
        """The nearest point of each start's feasible set, in float64 on the host. Where that fails, x clipped."""
        x = np.asarray(x, np.float64)
        return nearest_points(self.domain.essential, self.lower, self.upper, np.atleast_2d(x))[0].reshape(x.shape)

    def feasible(self, x: Float[np.ndarray, "starts inputs"]) -> Float[np.ndarray, "starts inputs"]:
        """As `project`, but points that are within rounding of the rows stay put."""
        x = np.clip(np.asarray(x, np.float64), self.lower, self.upper)
        if (outside := np.flatnonzero((self.domain.excess(x) > 0.1 * FEASIBILITY).any(axis=1))).size:
            x[outside] = self.take(outside).project(x[outside])
        return x

    def contains(self, x: Float[np.ndarray, "*starts inputs"]) -> np.ndarray:
        """Whether each point is in its box, and within 1e-9 of the domain's rows."""
        in_box = ((x >= self.lower) & (x <= self.upper)).all(axis=-1)
        return in_box & (self.domain.excess(x) <= FEASIBILITY).all(axis=-1)

    def stopping_gap(self, loss: Float[Array, "*starts"]) -> Float[Array, "*starts"]:
        """A method may stop a start once `min(gap, loss - floor)` is at most this.

        It is `tol`, but shrinks to `floor_tol` near the loss's floor, where a small loss can still hide an output
        that misses its target.
        """
        xp = namespace(loss, self.tol)
        return xp.minimum(self.tol, xp.maximum(self.floor_tol, SHARE_OF_HEIGHT * (loss - self.loss.floor)))

    @property
    def has_hinges(self) -> bool:
        return isinstance(self.loss, Absolute) or len(self.output_rows.bound) > 0

    @property
    def network(self) -> Network:
        """The model, and where the problem has kinks of its own, one more output that sums them.

        Its neurons are the model's, then the L1 loss's (all above, then all below), then the output constraints'.
        """
        if not self.has_hinges:
            return self.model
        # A traced network must not outlive the loop or branch that it was built in.
        return self._kept_network if namespace(*jax.tree.leaves(self)) is np else self._with_hinges()

    @cached_property
    def _kept_network(self) -> Network:
        return self._with_hinges()

    def _with_hinges(self) -> Network:
        graph = Builder(self.model.inputs)
        y = graph.network(graph.INPUT, self.model)
        costs = []
        if isinstance(self.loss, Absolute):
            xp = namespace(self.target.low, self.loss.weights)
            sign = np.repeat(np.array([1, -1], np.float32), self.model.outputs)
            ends = xp.concatenate([self.target.high, self.target.low], axis=-1)
            finite = xp.isfinite(ends)  # an infinite end becomes a neuron that is always off
            z = graph.scale(graph.concatenate([y, y]), sign * finite, xp.where(finite, -sign * ends, -1))
            costs.append(graph.dense(graph.relu(z), xp.tile(self.loss.weights, 2)[None], xp.zeros(1, ends.dtype)))
        if len(self.output_rows.bound):
            on_inputs, on_outputs, bound = self.output_rows
            xp = namespace(bound)
            z = graph.dense(graph.concatenate([graph.INPUT, y]), join([on_inputs, on_outputs]), -bound)
            violation = graph.dense(graph.relu(z), xp.ones_like(bound)[None], xp.zeros(1, bound.dtype))
            costs.append(graph.scale(violation, (self.penalty * self.scale)[..., None], xp.zeros(1, bound.dtype)))
        return graph.finish(graph.concatenate([y, graph.add(*costs) if len(costs) == 2 else costs[0]]))

    def value(self, output: Array) -> Array:
        smooth = self.loss.value(output[..., : self.model.outputs], self.target)
        return smooth + output[..., -1] if self.has_hinges else smooth

    def seed(self, output: Array) -> Array:
        """The gradient of `value`, from which every backward pass starts."""
        smooth = self.loss.gradient(output[..., : self.model.outputs], self.target)
        return join([smooth, namespace(output).ones_like(output[..., -1:])]) if self.has_hinges else smooth

    def curvature(self, output: Array, tangents: Array) -> Array:
        """The Hessian of `value` times each tangent."""
        outputs = self.model.outputs
        smooth = self.loss.curvature(output[..., :outputs], self.target, tangents[..., :outputs])
        return join([smooth, 0 * tangents[..., -1:]]) if self.has_hinges else smooth

    def violation(self, z: PerLayer, like: Array) -> Array:
        """The sum of the output constraints' violations, from a forward pass. `like` gives the shape."""
        return namespace(like).maximum(z[-1], 0).sum(axis=-1) if len(self.output_rows.bound) else 0 * like

    def penalty_paid(self, z: PerLayer, like: Array) -> Array:
        """What g adds to the user's loss for broken output constraints."""
        return self.penalty * self.scale * self.violation(z, like)

    def __call__(self, x: Array) -> Array:
        """g(x). `jax.grad` works on it."""
        return self.value(self.network(x))

    def evaluate(self, x: Float[Array, "starts inputs"]) -> Evaluation:
        """Loss, gradient and activation masks of all starts from one jitted, vmapped pass.

        NumPy rows give float64 NumPy results, and any number of them shares one compilation.
        """
        target = jax.tree.map(lambda end: namespace(end).broadcast_to(end, (len(x), end.shape[-1])), self.target)
        scale = namespace(self.scale).broadcast_to(self.scale, len(x))
        unused: dict[str, Any] = dict.fromkeys(("scale", "tol", "floor_tol", "lower", "upper"))
        shared = replace(self, target=Range(None, None), retry_of=0, **unused)
        if namespace(x, self.scale) is np:
            return in_blocks(partial(_evaluate, shared), x, target, scale, block=32)
        return _evaluate(shared, x, target, scale)


@jax.jit
@partial(jax.vmap, in_axes=(None, 0, 0, 0))
def _evaluate(shared: Objective, x: Array, target: Range, scale: Array) -> Evaluation:
    objective = replace(shared, target=target, scale=scale)
    network = objective.network
    output, z = forward(network, x)
    gradient, _, masks = backward(network, objective.seed(output), lambda k, _: z[k] > 0)
    return Evaluation(objective.value(output), gradient, output, flatten(z, x), flatten(masks, x > 0))
