"""What `solve` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """The best loss against wall time: one entry for each step of each start that was still running.

    `seconds` counts from the beginning of the start's chunk, and leaves compilation out.
    """

    start: Annotated[np.ndarray, "entries"]
    seconds: Annotated[np.ndarray, "entries"]
    loss: Annotated[np.ndarray, "entries"]
    evaluations: Annotated[np.ndarray, "entries"]
    phase: Annotated[np.ndarray, "entries"]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Row i belongs to start i. Each x is in the domain and no worse than its start; loss and gap are float64.

    `masks` and `prices` are the certificate. Masks run through the network's neurons layer by layer, then through the
    kinks of an L1 loss. Prices belong to the equalities, the inequalities and the output constraints, in that order,
    in the user's units.
    """

    x: Annotated[np.ndarray, "starts inputs"]
    loss: Annotated[np.ndarray, "starts"]
    gap: Annotated[np.ndarray, "starts"]
    certified: Annotated[np.ndarray, "starts"]
    status: Annotated[np.ndarray, "starts"]  # of Status
    masks: Annotated[np.ndarray, "starts neurons"] | None
    prices: Annotated[np.ndarray, "starts constraints"]
    tol: Annotated[np.ndarray, "starts"]
    projected: Annotated[np.ndarray, "starts"]  # the start was infeasible, and was projected first
    history: History | None
    seconds: float  # wall time without compilation
    compile_seconds: float

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"Solution({len(self)} starts, {self.certified.sum()} certified, least loss {self.loss.min():.6g})"


def concatenate(parts: Sequence[Any]) -> Any:
    """Solutions, or histories, of successive chunks as one. Times add up."""
    first = parts[0]
    if any(part is None for part in parts):
        return None
    if isinstance(first, Solution | History):
        return type(first)(*(concatenate([getattr(part, field.name) for part in parts]) for field in fields(first)))
    return np.concatenate(parts) if isinstance(first, np.ndarray) else sum(parts)
