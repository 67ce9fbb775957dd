"""What a trial leaves behind: a tangent plane of the loss, and the trial's place among the linear regions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ogojax.network.bounds import squared_slopes
from ogojax.network.passes import backward, by_layer, flatten, forward
from ogojax.problem.objective import Objective


@dataclass(eq=False, repr=False)
class Cuts:
    """The hyperplanes `loss + gradient · (x - point)`, oldest first. Index it as an array; a number gives one cut."""

    number: Any  # k
    point: Float[np.ndarray, "*cuts inputs"]
    loss: Any
    gradient: Float[np.ndarray, "*cuts inputs"]
    pattern: Bool[np.ndarray, "*cuts neurons"]  # N(x)
    boundary: Bool[np.ndarray, "*cuts neurons"]  # B̂(x): within τ of the kink, so on either side of it

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, rows: Any) -> "Cuts":
        return Cuts(*[column[rows].copy() for column in vars(self).values()])  # a view would keep the rest in memory

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.loss) and np.isfinite(self.gradient).all())

    def plus(self, cut: "Cuts", best: "Cuts", limit: int | None) -> "Cuts":
        """With one more cut. At the limit the oldest goes, unless it is that of x*."""
        gone = len(self) if limit is None or len(self) < limit else int(self.number[0] == best.number)
        pairs = zip(vars(self).values(), vars(cut).values(), strict=True)
        return Cuts(*[np.concatenate([old[:gone], old[gone + 1 :], np.asarray(new)[None]]) for old, new in pairs])

    def touching(self, best: "Cuts") -> Bool[np.ndarray, " cuts"]:
        """K(x*): which cuts were made in a region that touches x*."""
        return ~((self.pattern != best.pattern) > (self.boundary | best.boundary)).any(axis=1)


def cuts_at(objective: Objective, x: Float[np.ndarray, "starts inputs"], boundary_tolerance: float) -> Cuts:
    """The cuts of many starts' trials, from one batched pass. τ is a distance, so a layer's scale does not matter."""
    network = objective.network
    with np.errstate(all="ignore"):
        output, z = forward(network, x)
        gradient = backward(network, objective.seed(output), lambda k, _: z[k] > 0).gradient
        slopes = flatten(squared_slopes(network, z, objective.free, boundary_tolerance), x)
        values = flatten(z, x)
        boundary = values**2 <= boundary_tolerance**2 * slopes
        return Cuts(np.zeros(len(x), int), x, objective.value(output), gradient, values > 0, boundary)


def under_pattern(
    objective: Objective, x: Float[np.ndarray, "points inputs"], pattern: Bool[np.ndarray, "*points neurons"]
) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, "points inputs"]]:
    """g and ∇_N g, with the neurons held to one pattern for all points, or to one for each."""
    network = objective.network
    masks = by_layer(network, pattern * 1.0)
    output = forward(network, x, masks).output
    return objective.value(output), backward(network, objective.seed(output), lambda k, _: masks[k]).gradient
