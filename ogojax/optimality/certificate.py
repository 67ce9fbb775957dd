"""What `certify` returns."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ogojax.numerics.explained import Explained


class Kind(Explained):
    """The paper's three types of local optimum, and the three ways in which a point goes without a certificate."""

    SELF_CONTAINED = "A local optimum inside one linear region of the network."
    BOUNDARY = "A local optimum on a kink, where linear regions of the network meet."
    REDUNDANT = "A local optimum that is not alone: some inputs or directions do not change the loss."
    NOT_OPTIMAL = "Not a local optimum: a feasible step lowers the loss."
    INFEASIBLE = "The point is not feasible."
    UNDECIDED = "Neither a proof nor a better point was found."


class PatternProof(NamedTuple):
    """A proof by masks for each of several leaves, which together hold every activation pattern around a point."""

    masks: Float[np.ndarray, "leaves kinks"]  # laid out as in `Solution`, as are the prices
    prices: Float[np.ndarray, "leaves constraints"]
    sides: Int[np.ndarray, "leaves neurons"]  # 1 where the leaf keeps a neuron on, -1 off, and 0 where it is free
    multipliers: Float[np.ndarray, "leaves neurons"]  # of the constraints side · z >= 0


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """The verdict on one point, in the user's units.

    Attributes:
        kind: the type of the optimum, or why the point has no certificate.
        reason: the verdict in words.
        loss: the loss at the point.
        gap: how much lower the loss can be around the point, at most. It is infinite for an infeasible point.
        tol: the gap that counts as optimal.
        proof: "masks", or where no one set of masks will do, "patterns". `ogojax.checker` verifies both.
        descent: where the point is not optimal, a step such that `x + descent` is feasible and has a lower loss.
        masks: as in `Solution`. None for an infeasible point and for a proof by patterns.
        prices: likewise.
        redundant_directions: for a certified point, rows that span the moves which leave the loss as it is. At a
            bound or a kink this may hold to one side only.
        redundant_inputs: the numbers of the inputs that can make such a move alone.
        plateau: the loss is above its floor, and does not respond to the inputs here, as behind a dead layer. Such a
            point is a local optimum, and seldom a good design.
        patterns: the proof by patterns, if that is the proof.
    """

    kind: Kind
    reason: str
    loss: float
    gap: float
    tol: float
    proof: Literal["masks", "patterns"] | None = None
    descent: Float[np.ndarray, " inputs"] | None = None
    masks: Float[np.ndarray, " neurons"] | None = None
    prices: Float[np.ndarray, " constraints"] | None = None
    redundant_directions: Float[np.ndarray, "directions inputs"] | None = None
    redundant_inputs: tuple[int, ...] = ()
    plateau: bool = False
    patterns: PatternProof | None = None

    @property
    def certified(self) -> bool:
        """Whether the point is proved to be a local optimum."""
        return self.proof is not None

    def __bool__(self) -> bool:
        return self.certified

    def __repr__(self) -> str:
        return f"Certificate({self.kind}, loss {self.loss:.6g}, gap {self.gap:.3g}: {self.reason})"
