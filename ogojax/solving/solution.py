"""What `solve` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ogojax.methods.protocol import Status
from ogojax.problem.boxes import Box


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """The best loss against wall time: one entry for each step of each start that was still running.

    Attributes:
        start: the start's number.
        seconds: from the beginning of the start's chunk, without compilation.
        loss: the start's best loss so far.
        evaluations: its pairs of forward and backward passes so far.
        phase: the name that the method gave to the step.
    """

    start: Int[np.ndarray, " entries"]
    seconds: Float[np.ndarray, " entries"]
    loss: Float[np.ndarray, " entries"]
    evaluations: Int[np.ndarray, " entries"]
    phase: Shaped[np.ndarray, " entries"]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What `solve` returns. Row i belongs to start i.

    Attributes:
        x: the point. It is in the domain and no worse than its start, unless that start broke an output constraint
            which x meets.
        loss: the loss at x, in float64. The least may belong to an infeasible point: use `best`.
        gap: how much lower the loss can be around x, at most.
        certified: x is feasible, and its gap is within `tol`.
        status: a `Status`, which says why the start ended. Its `message` is a sentence.
        masks: the certificate's multipliers of the kinks: the network's neurons layer by layer, then for an L1 loss
            one for each output above its target and one for each below.
        prices: its Lagrange multipliers of the equalities, the inequalities and the output constraints, in that
            order, in the user's units. For a start whose box misses the domain, they prove that it does.
        tol: the gap that counts as optimal.
        projected: the start was outside the domain or its box, and was projected first.
        history: the best loss after each step.
        seconds: wall time without compilation.
        compile_seconds: the time of compilation.
        bounds: the box of each start, where `solve` was given any. Its certificate is about that box.
        reached: x meets its target. Unlike `status`, this does not depend on the method's own stopping rule.
        violation: by how much x breaks its output constraints, summed, each as a share of its spread.
        patterns: for a start that masks alone cannot certify, its `PatternProof`, and None for the others.
    """

    x: Float[np.ndarray, "starts inputs"]
    loss: Float[np.ndarray, " starts"]
    gap: Float[np.ndarray, " starts"]
    certified: Bool[np.ndarray, " starts"]
    status: Shaped[np.ndarray, " starts"]
    masks: Float[np.ndarray, "starts neurons"] | None
    prices: Float[np.ndarray, "starts constraints"]
    tol: Float[np.ndarray, " starts"]
    projected: Bool[np.ndarray, " starts"]
    history: History | None
    seconds: float
    compile_seconds: float
    bounds: Box | None = None
    reached: Bool[np.ndarray, " starts"] | None = None
    violation: Float[np.ndarray, " starts"] | None = None
    patterns: Shaped[np.ndarray, " starts"] | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def feasible(self) -> Bool[np.ndarray, " starts"]:
        """Which starts ended at a design: within their boxes, with every constraint met and a finite loss."""
        return np.isfinite(self.loss) & (self.status != Status.INFEASIBLE) & (self.status != Status.EMPTY_BOX)

    @property
    def best(self) -> int:
        """The number of the feasible start with the least loss.

        Raises:
            ValueError: no start is feasible. The message gives the nearest miss.
        """
        if self.feasible.any():
            return int(np.where(self.feasible, self.loss, np.inf).argmin())
        if not (missed := np.flatnonzero(self.status == Status.INFEASIBLE)).size:
            cause = "Every box misses the domain" if (self.status == Status.EMPTY_BOX).all() else "No loss is finite"
            raise ValueError(f"None of the {len(self)} starts is feasible. {cause}. Check the bounds.")
        known = self.violation is not None and np.isfinite(self.violation[missed]).all()
        start = missed[self.violation[missed].argmin()] if known and self.violation is not None else missed[0]
        by = f" by {100 * self.violation[start]:.3g}% of their spread" if known and self.violation is not None else ""
        point = np.array2string(self.x[start], precision=6, separator=", ", threshold=12)
        raise ValueError(
            f"None of the {len(self)} starts is feasible. {'The nearest miss' if known else 'One miss'} is start "
            f"{start}, at x = {point}, which breaks the output constraints{by}. Relax them, or try more starts."
        )

    def take(self, rows: Any) -> "Solution":
        """These rows, given as numbers or as a mask, without the history."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        taken: dict[str, Any] = {name: each[rows] for name, each in columns.items() if isinstance(each, np.ndarray)}
        return replace(self, **taken, bounds=self.bounds and self.bounds.take(rows), history=None)

    def __repr__(self) -> str:
        best = f"least loss {self.loss[self.best]:.6g}" if self.feasible.any() else "none feasible"
        return f"Solution({len(self)} starts, {self.certified.sum()} certified, {best})"


def concatenate(parts: Sequence[Any]) -> Any:
    """Solutions, or histories, of successive chunks as one. Times add up."""
    first = parts[0]
    if any(part is None for part in parts):
        return None
    if len(parts) == 1:
        return first
    if isinstance(first, Solution | History):
        return type(first)(*(concatenate([getattr(part, field.name) for part in parts]) for field in fields(first)))
    if isinstance(first, Box):
        return Box(*map(np.concatenate, zip(*parts, strict=True)))
    return np.concatenate(parts) if isinstance(first, np.ndarray) else sum(parts)
