"""The dual phase's way through M(x*), the patterns around the best point: the paper's notes on line 33."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool

from ogojax.methods.ogo.cuts import Cuts, under_pattern
from ogojax.methods.ogo.settings import Settings
from ogojax.optimality.patterns import each_neighbour
from ogojax.problem.objective import Objective


class PatternRecord:
    """The patterns around one x* in which RLOA has left no gap."""

    def __init__(self, settings: Settings, objective: Objective, best: Cuts) -> None:
        self._settings, self._objective, self._best = settings, objective, best
        self._listed = self._list()
        self.open: np.ndarray | None = None
        self.closed: set[bytes] = set()
        self.complete = False  # whether all of M(x*) has been listed

    def open_patterns(self, cuts: Cuts) -> Iterator[tuple[Bool[np.ndarray, " neurons"], int]]:
        """Each pattern that is not on the record, with the passes that choosing it took. Asking for the next closes it.

        One that was left open comes first, then those that trials have visited, then the rest of M(x*).
        """
        while True:
            passes = 0
            if self.open is None:
                self.open, passes = self._visited(cuts)
            if self.open is None:
                self.open = next((pattern for pattern in self._listed if pattern.tobytes() not in self.closed), None)
            if self.open is None:
                return
            yield self.open, passes
            self.closed.add(self.open.tobytes())
            self.open = None

    def _visited(self, cuts: Cuts) -> tuple[np.ndarray | None, int]:
        best, near = self._best, cuts.touching(self._best)
        patterns = np.where(best.boundary, cuts.pattern[near], best.pattern)  # each holds both its trial and x*
        is_open = np.array([pattern.tobytes() not in self.closed for pattern in patterns])
        patterns, points = patterns[is_open], cuts.point[near][is_open]
        if self._settings.precheck and (patterns != patterns[:1]).any():
            # The pre-check: ∇_N g(x*)·(x^k - x*) < 0 for a trial in Y(N). The steepest pattern goes first.
            _, first, which = np.unique(patterns[:, best.boundary], True, True, axis=0)
            _, gradients = under_pattern(self._objective, np.tile(best.point, (len(first), 1)), patterns[first])
            slopes = np.vecdot(gradients[which.ravel()], points - best.point)
            return patterns[slopes.argmin() if slopes.min() < 0 else 0], len(first)
        return next(iter(patterns), None), 0

    def _list(self) -> Iterator[np.ndarray]:
        """M(x*) up to the cap. Each pattern costs LPs, so it is found only when it is needed."""
        if self._settings.termination == "all":
            patterns = each_neighbour(self._objective, self._best.point, self._settings.boundary_tolerance)
            yield from (pattern for _, pattern in zip(range(self._settings.max_patterns), patterns, strict=False))
            self.complete = next(patterns, None) is None
