"""What `solve_global` returns, and its words."""

from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context

import numpy as np
from jaxtyping import Float

from ogojax.bounding.proof import Proof
from ogojax.numerics.explained import Explained


class Ending(Explained):
    """Why a global search ended."""

    OPTIMAL = "The point is a global optimum, within the tolerance."
    INFEASIBLE = "No input meets the output constraints."
    TIME_LIMIT = "The time ran out, so a better point may exist."
    INTERRUPTED = "The search was stopped, so a better point may exist."
    TOO_LARGE = "The network is too large for branch and bound, so the bound comes from intervals alone."
    STALLED = "Rounding keeps the gap from narrowing further, so a better point may exist."


@dataclass(frozen=True, eq=False, repr=False)
class GlobalSolution:
    """No feasible input has a loss below `bound`, and `x` has the loss `loss`.

    Attributes:
        x: None if no feasible point was found, which takes output constraints or discrete inputs. `loss` is then
            infinite.
        tol: the gap that counts as optimal.
        unreachable: whether it is proved that no input reaches the target.
        proved_bound: the bound that the tree shows. It is below `bound` only where that comes from elsewhere.
        boxes: how many boxes were bounded.
        time_limit: the seconds that the search was given.
        discrete: whether some inputs were discrete.
        likeliest: for a target that names classes, a probability that no input gives them more than.
        by_intervals: whether the network was too large for a tree, so that intervals gave `bound`.
        proof: what `ogojax.results.proofs.save_proof` stores, if it was asked for.
    """

    x: Float[np.ndarray, " inputs"] | None
    loss: float
    bound: float
    tol: float
    status: Ending
    unreachable: bool
    seconds: float
    proved_bound: float = -np.inf
    boxes: int = 0
    time_limit: float = np.inf
    discrete: bool = False
    likeliest: float | None = None
    proof: Proof | None = None
    by_intervals: bool = False

    @property
    def gap(self) -> float:
        return self.loss - self.bound if self.bound < self.loss else 0.0

    @property
    def optimal(self) -> bool:
        return self.status is Ending.OPTIMAL

    @property
    def checkable(self) -> bool:
        """Whether the tree proves `bound`. If not, that rests on HiGHS or on intervals, and nothing checks it."""
        return self.bound <= self.proved_bound

    @property
    def source(self) -> str:
        """What `bound` rests on, in words."""
        return "the tree" if self.checkable else "interval bounds" if self.by_intervals else "HiGHS"

    @property
    def message(self) -> str:
        """The answer in words."""
        constraints = "the constraints on allowed values" if self.discrete else "the output constraints"
        unchecked = [] if self.checkable else ["This is not independently checked."]
        if self.status is Ending.INFEASIBLE:
            return " ".join([f"No input meets {constraints}.", *unchecked])
        opening = "This target cannot be reached: the" if self.unreachable else "The"
        sentences = [f"{opening} loss is at least {rounded_down(self.bound):.6g}."] * bool(self.bound > -np.inf)
        if self.likeliest is not None and (most := rounded_up(self.likeliest)) < 1:
            sentences.append(f"No input gives the target a probability above {most:.6g}.")
        if self.x is None:
            sentences.append(f"No point that meets {constraints} was found.")
        else:
            sentences.append(f"The best point has the loss {self.loss:.6g}.")
        ending = self.status.message.replace("the tolerance", f"the tolerance of {self.tol:.3g}")
        return " ".join([*sentences, ending, *unchecked])

    def __repr__(self) -> str:
        return f"GlobalSolution({self.message})"


def rounded_down(bound: float, digits: int = 6) -> float:
    """A lower bound in few digits, so that a sentence about it stays true."""
    return float(Context(prec=digits, rounding=ROUND_FLOOR).create_decimal(float(bound)))


def rounded_up(bound: float, digits: int = 6) -> float:
    return -rounded_down(-bound, digits)
