"""The parameters of Algorithm 3.1, its lines 2 to 4. `OGO` describes each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ogojax.methods.ranges import check_choice, check_count, check_number
from ogojax.problem.objective import Objective

ERRATA = (
    "kept_cuts",
    "step_bounds",
    "first_step",
    "dual_termination",
    "dual_step",
    "first_iteration",
    "feasibility_mask",
    "noa_proof",
)
"""The places where the printed algorithm differs from this one. docs/paper-methods.md gives the reasons."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    step_size: float = 0.01
    neighbourhood: float = 0.5
    epsilon: float | None = None
    min_step: float | None = None
    max_step: float | None = None
    shrink: float = 0.9
    grow: float = 1.5
    max_iterations: int = 1000
    boundary_tolerance: float = 1e-6
    feasibility_cuts: Literal["forward", "farkas"] = "forward"
    termination: Literal["all", "visited"] = "all"
    max_patterns: int = 64
    precheck: bool = True
    max_cuts: int | None = 256
    workers: int | None = None
    as_printed: Iterable[str] = ()

    def __post_init__(self) -> None:
        check_number(self, "step_size", at_most=1)
        check_number(self, "neighbourhood")
        check_number(self, "shrink", below=1)
        check_number(self, "grow", above=1)
        check_number(self, "boundary_tolerance", below=1)
        check_count(self, "max_iterations")
        check_count(self, "max_patterns")
        if self.epsilon is not None:
            check_number(self, "epsilon")
        if self.max_step is not None:
            check_number(self, "max_step", at_most=1)
        if self.min_step is not None:
            check_number(self, "min_step", at_most=self.max_step or 1)
        if self.max_cuts is not None:
            check_count(self, "max_cuts", least=2)
        if self.workers is not None:
            check_count(self, "workers")
        check_choice(self, "feasibility_cuts", self.feasibility_cuts, ("forward", "farkas"))
        check_choice(self, "termination", self.termination, ("all", "visited"))
        check_choice(self, "precheck", self.precheck, (True, False))
        is_list = isinstance(self.as_printed, Iterable) and not isinstance(self.as_printed, str)
        names = list(self.as_printed) if is_list else [self.as_printed]
        for name in names:
            check_choice(self, "as_printed", name, ERRATA)
        object.__setattr__(self, "as_printed", tuple(name for name in ERRATA if name in names))

    def printed(self, erratum: str) -> bool:
        return erratum in self.as_printed

    def epsilon_at(self, objective: Objective, loss: float) -> float:
        """ε. By default it narrows near the loss's floor, so that a start goes on until its target is reached."""
        return float(objective.stopping_gap(loss)) if self.epsilon is None else self.epsilon

    def step_sizes(self, objective: Objective) -> tuple[float, float, float]:
        """The first γs, its minimum and its maximum, for one start."""
        # The paper's ε√n has the loss's units. It stands as printed only where the caller chose ε in those units.
        epsilon = float(objective.tol / objective.scale) if self.epsilon is None else self.epsilon
        floor = epsilon * (int(np.count_nonzero(objective.free)) or 1) ** 0.5
        if self.printed("step_bounds"):
            return min(max(self.step_size, self.neighbourhood), 1), min(self.neighbourhood, 1), min(floor, 1)
        max_step = self.max_step or max(min(self.neighbourhood, 1), self.min_step or 0)
        min_step = self.min_step or min(floor, max_step / 2)
        at_least = min_step if self.printed("first_step") else min(2 * min_step, max_step)
        return self.step_size if self.step_size > min_step else at_least, min_step, max_step
