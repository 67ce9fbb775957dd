"""What `solve` asks of a method, and why a start can stop."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ogojax.numerics.arrays import Array
from ogojax.numerics.explained import Explained
from ogojax.problem.objective import Objective


class Status(Explained):
    """Why a start ended. `Solution.certified` says, apart from this, whether its certificate holds."""

    CERTIFIED = "A local optimum, proved within the tolerance."
    TARGET_REACHED = "The target is met, and the loss is within the tolerance of its floor: a global optimum."
    PLATEAU = "A local optimum on a flat plateau: the loss does not respond to the inputs here."
    CERTIFIED_DISCRETE = (
        "Certified in its continuous inputs, and no single step, change of category or swap improves it."
    )
    ALL_PATTERNS = "OGO found no gap in any activation pattern around the point."
    VISITED_PATTERNS = "OGO found no gap in the patterns that it visited; there were too many to examine all."
    STATIONARY = "The projected gradient step no longer moves the point."
    STALLED = "The method stopped finding better points."
    UNDECIDED = "The method ended, but its point could not be certified."
    ITERATION_LIMIT = "The method reached its limit on steps. This is its best point."
    TIME_LIMIT = "The time ran out. This is the best point so far."
    INTERRUPTED = "The run was interrupted. This is the best point so far."
    INFEASIBLE = "No point that meets the output constraints was found from this start. This is not a design."
    EMPTY_BOX = "The start's box holds no point of the domain. This is not a design."
    LP_FAILED = "A linear program failed. This is the best point before it."
    OVERFLOW = "The loss overflowed. This is the best finite point."


class Progress(NamedTuple):
    """A method's report after one step: a row for each start, with x in the unit box."""

    x: Float[Array, "starts inputs"]  # the best point so far
    loss: Float[Array, " starts"]  # the best loss so far
    done: Bool[Array, " starts"]
    phase: str | Shaped[np.ndarray, " starts"] = "primal"
    evaluations: Int[Array, " starts"] | int = 0  # pairs of forward and backward passes so far
    status: Shaped[np.ndarray, " starts"] | None = None  # a Status for each start that is done
    masks: Float[Array, "starts neurons"] | None = None  # without them, `solve` searches for the best ones
    prices: Float[Array, "starts rows"] | None = None


@runtime_checkable
class Method(Protocol):
    """`solve` calls `init` for each chunk of starts, then `step` until every start is done.

    It does so again, with a changed objective, for starts that break an output constraint or just miss the target.

    A step should be short, since time limits are checked between steps. `solve` trusts nothing that a method reports:
    it projects the points, keeps the start where that is better, and computes losses and certificates itself.
    """

    def init(self, objective: Objective, x: Float[np.ndarray, "starts inputs"], key: Array) -> Any:
        """The first state, from float64 points of the unit box, each feasible for its start, and a JAX random key."""

    def step(self, objective: Objective, state: Any) -> tuple[Any, Progress]:
        """Advance all starts that are not done."""
