"""`make_search`: the default method as one pure JAX function, with nothing left to the host."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ogojax.methods.batched import BatchedOGO
from ogojax.methods.batched.fold import fold
from ogojax.methods.batched.phase import Incumbent, Phase, advance, first_incumbent
from ogojax.network.builder import Builder
from ogojax.network.graph import Network
from ogojax.network.passes import forward
from ogojax.numerics.arrays import Array
from ogojax.numerics.loops import select
from ogojax.problem.losses import Absolute, Linear, Range, Squares
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective
from ogojax.problem.problem import Problem
from ogojax.solving.solve import PENALTY_GROWTH


class Found(NamedTuple):
    """Where each start ended, in the user's units.

    Attributes:
        x: the points.
        loss: their losses, without penalties.
        masks: θ, laid out as in `Solution.masks`.
        multipliers: of the equalities, the inequalities and the output constraints, as in `Solution.prices`.
        converged: the point is feasible and passed the stopping test. `certify` or the checker can confirm it.
    """

    x: Float[Array, "starts inputs"]
    loss: Float[Array, " starts"]
    masks: Float[Array, "starts neurons"]
    multipliers: Float[Array, "starts constraints"]
    converged: Bool[Array, " starts"]


class Search(Protocol):
    """The pure function that `make_search` returns."""

    def __call__(
        self,
        starts: Any,
        *,
        target: Any = None,
        weights: Any = None,
        network: Network | None = None,
        bounds: Any = None,
    ) -> Found:
        """Search from `starts`, an array `[starts, inputs]`. The keywords replace parts of the problem.

        Args:
            starts: they need not be feasible.
            target: `[outputs]`, `[starts, outputs]`, or a `Range` of such arrays.
            weights: the loss's weights, or a `Linear` loss's coefficients, as `[outputs]`.
            network: one with the problem's inputs and outputs, such as its own with other weights.
            bounds: `(lower, upper)`, each `[inputs]` or `[starts, inputs]`: boxes that meet the domain.
        """


def make_search(problem: Problem, tol: float | None = None, method: BatchedOGO | None = None) -> Search:
    """The default method as a pure function from starts to points, losses, masks and multipliers.

    It works under `jit`, `vmap`, sharding and `jax.export`, and must be called with `jax.enable_x64(True)`. All starts
    step together until the last has ended, and nothing judges them afterwards: on one machine, `solve` is faster.

    Args:
        problem: its scale, and so its default tolerance, also hold for other targets, weights and networks.
        tol: the gap that counts as optimal, in the loss's units.
        method: `BatchedOGO()` unless given.

    >>> import jax, ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> search = ogojax.make_search(ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [2])))
    >>> with jax.enable_x64(True):
    ...     found = jax.vmap(lambda target: search([[1.9]], target=target))(jax.numpy.array([[1.5], [2.5]]))
    ...     print([round(x, 2) for x in abs(found.x).ravel().tolist()])
    [0.5, 1.5]
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem is a {type(problem).__name__}. Give an ogojax.Problem(network, target, domain).")
    if not isinstance(method, BatchedOGO | None):
        raise ValueError(f"method is {method!r}. Only ogojax.BatchedOGO is a pure function: run others with solve.")
    given, settings, domain = problem.objective(tol), method or BatchedOGO(), problem.domain

    @jax.jit
    def compiled(starts: Array, target: Range | None, points: Any, weights: Array, network: Any, bounds: Any) -> Found:
        objective = _replaced(problem, given.take(np.arange(len(starts)) % problem.targets), weights, network, bounds)
        aim = target if points is None else Range(points, points)
        exact = np.array_equal(*given.target) if aim is None else target is None
        folded = fold(objective if aim is None else replace(objective, target=aim), exact)
        phases = settings.phases(folded.objective, int(given.upper.sum()))
        objective = jax.tree.map(jnp.asarray, folded.objective)
        best, penalty = _with_growing_penalty(
            phases, objective, jnp.clip(domain.to_unit(starts), objective.lower, objective.upper)
        )

        output, z = forward(objective.network, best.x)
        loss = objective.value(output)
        loss = (loss - objective.penalty_paid(z, loss)) * folded.factor + folded.offset
        masks, own = jnp.nan_to_num(best.masks), best.masks.shape[1] - len(objective.output_rows.bound)
        # An output constraint's multiplier is its penalty times its neuron's mask.
        of_outputs = (penalty * objective.scale)[:, None] * masks[:, own:] / problem.scaled.spreads
        multipliers = folded.factor * jnp.hstack([best.multipliers / domain.row_norms, of_outputs])
        x = jnp.where(best.x < 1, domain.lower + (domain.upper - domain.lower) * best.x, domain.upper)
        x = jnp.clip(x if bounds is None else jnp.clip(x, *bounds), domain.lower, domain.upper)
        return Found(x, loss, masks[:, :own], multipliers, best.certified)

    def search(
        starts: Any, *, target: Any = None, weights: Any = None, network: Network | None = None, bounds: Any = None
    ) -> Found:
        if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
            raise ValueError("The search ends in float64. Call it, and any jit around it, under jax.enable_x64(True).")
        starts, outputs = jnp.asarray(starts, float), problem.network.outputs
        if starts.ndim != 2 or starts.shape[1] != domain.inputs or not len(starts):
            raise ValueError(f"starts has shape {starts.shape}. Give an array [starts, {domain.inputs}].")
        for_outputs, for_inputs = ([(size,), (len(starts), size)] for size in (outputs, domain.inputs))
        ranges = Range(*(_shaped(end, "target", for_outputs) for end in target)) if isinstance(target, Range) else None
        points = _shaped(target, "target", for_outputs) if ranges is None else None
        boxes = None if bounds is None else tuple(_shaped(end, "bounds", for_inputs) for end in bounds)
        return compiled(starts, ranges, points, _shaped(weights, "weights", [(outputs,)]), network, boxes)

    return search


def _shaped(value: Any, name: str, shapes: list[tuple[int, ...]]) -> Array:
    if value is not None and (value := jnp.asarray(value, float)).shape not in shapes:
        raise ValueError(f"{name} has shape {value.shape}. Give {' or '.join(str(list(each)) for each in shapes)}.")
    return value


def _replaced(
    problem: Problem, objective: Objective, weights: Array, network: Network | None, bounds: Any
) -> Objective:
    domain = problem.domain
    if weights is not None:
        if not isinstance(objective.loss, Squares | Absolute | Linear):
            raise ValueError(f"The loss {type(objective.loss).__name__} has no weights. Leave them out.")
        objective = replace(objective, loss=type(objective.loss)(weights))
    if network is not None:
        if not isinstance(network, Network) or (network.inputs, network.outputs) != (
            domain.inputs,
            objective.model.outputs,
        ):
            raise ValueError(f"network is {network!r}. Give one with the inputs and outputs of {problem.network}.")
        graph, network = Builder(domain.inputs), jax.tree.map(lambda leaf: leaf.astype(float), network)
        scaled = graph.scale(graph.INPUT, domain.upper - domain.lower, domain.lower)
        objective = replace(objective, model=graph.finish(graph.network(scaled, network)))
    if bounds is not None:
        lower, upper = jnp.broadcast_arrays(*(jnp.clip(domain.to_unit(end), 0, objective.upper) for end in bounds))
        objective = replace(objective, lower=lower, upper=upper)
    return objective


def _all_phases(phases: tuple[Phase, ...], objective: Objective, best: Incumbent) -> Incumbent:
    for phase in phases:
        best = advance(phase, objective, phase.init(objective, best)).best
    return best


def _with_growing_penalty(
    phases: tuple[Phase, ...], objective: Objective, x: Float[Array, "starts inputs"]
) -> tuple[Incumbent, Float[Array, " starts"]]:
    """A start that ends beyond an output constraint goes on with a heavier penalty. Also each one's last penalty."""
    first, penalty = first_incumbent(objective, x), jnp.full(len(x), objective.penalty)
    if not len(objective.output_rows.bound):
        return _all_phases(phases, objective, first), penalty

    def attempt(carry: tuple[Incumbent, Array, Array], growth: Array) -> tuple[tuple[Incumbent, Array, Array], None]:
        best, penalty, again = carry
        heavier = replace(objective, penalty=objective.penalty * growth)
        new = _all_phases(phases, heavier, first_incumbent(heavier, best.x)._replace(certified=~again))
        best, penalty = select(again, new, best), jnp.where(again, heavier.penalty, penalty)
        return (
            best,
            penalty,
            objective.violation(forward(objective.network, best.x).z, penalty) > OUTPUT_FEASIBILITY,
        ), None

    return jax.lax.scan(attempt, (first, penalty, ~first.certified), jnp.array([1.0, *PENALTY_GROWTH]))[0][:2]
