"""A sequence of linear programs that differ in a few rows, as a cutting-plane method makes them.

HiGHS keeps its model and its basis from one program to the next. A new row goes in only once an answer breaks it (row
generation), and HiGHS does not run at all while the last answer stays optimal.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ogojax.numerics import highs
from ogojax.numerics.highs import Highs, Outcome, Program
from ogojax.numerics.lp import LARGEST_MISS, TOLERANCE, TOLERANCES, LinearSolution, solve_lp

OPTIONS = {
    **TOLERANCES,
    "presolve": "off",
    "simplex_scale_strategy": 0,  # callers scale their rows, and HiGHS would do it again after every change
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest edge, the default, stalls on degenerate programs
    # Near an optimum the reduced costs are as small as the perturbation, which then costs many pivots.
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
# Without the perturbation, a degenerate program can stall. A run ends after this many pivots for each column.
PIVOTS = 8


class _Optimum(NamedTuple):
    x: Float[np.ndarray, " columns"]
    keys: Int[np.ndarray, " held"]  # of the further rows that HiGHS holds, in its order
    prices: Float[np.ndarray, " held"]


class WarmProgram:
    """Minimise over a `fixed` program and further rows `A x <= b`, which change from one `solve` to the next.

    >>> from ogojax.numerics.lp import make_program
    >>> program = WarmProgram(make_program([-1, -2], [0, 0], [1, 1]))
    >>> program.solve(np.array([7]), np.array([[1.0, 1.0]]), np.array([1.5])).x
    array([0.5, 1. ])
    >>> program.solve(np.array([7, 8]), np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([1.5, 0.75])).x
    array([0.75, 0.75])
    """

    def __init__(self, fixed: Program, time_limit: float = np.inf) -> None:
        self._fixed, self._time_limit = fixed, time_limit
        self._highs: Highs | None = None
        self._last: _Optimum | None = None

    def free(self) -> None:
        """Give up HiGHS's model, which takes far more memory than its rows. The next begins at the last optimum."""
        self._highs = None

    def solve(
        self,
        keys: Int[np.ndarray, " rows"],
        A: Float[np.ndarray, "rows columns"],
        b: Float[np.ndarray, " rows"],
        cutoff: float = np.inf,
    ) -> LinearSolution:
        """The optimum, with prices for these rows alone. A key must stand for the same row in every call.

        Once the value is known to be above `cutoff`, the answer may be that of fewer rows: its value is a lower bound.
        """
        if highs.is_usable() and (solution := self._from_basis(keys, A, b, cutoff)):
            return solution
        # Anything but a clean optimum is decided afresh, with HiGHS's own defaults and all of `solve_lp`'s checks.
        guess, self._highs, self._last = self._last and self._last.x, None, None
        cost, lower, upper, matrix, limits, first, _ = self._fixed
        rows = np.vstack([A, matrix[:first]]), np.append(b, limits[:first]), matrix[first:], limits[first:]
        solution = solve_lp(cost, lower, upper, *rows, time_limit=self._time_limit, presolve=False, guess=guess)
        prices = solution.prices_ub[: len(b)]
        if solution.outcome is Outcome.OPTIMAL:
            self._last = _Optimum(solution.x, keys, prices)
        return solution._replace(prices_ub=prices, prices_eq=np.empty(0))

    def _from_basis(self, keys: np.ndarray, A: np.ndarray, b: np.ndarray, cutoff: float) -> LinearSolution | None:
        cost, first = self._fixed.cost, len(self._fixed.limits)
        x, held_keys, prices = self._last or (None, keys[:0], b[:0])
        place = dict(zip(keys.tolist(), range(len(keys)), strict=True))
        held = np.array([place.get(key, -1) for key in held_keys.tolist()], int)
        optimal = x is not None
        if (gone := held < 0).any():
            optimal = not prices[gone].any()  # the loss of slack rows leaves an optimum where it is
            held, prices = held[~gone], prices[~gone]
            if self._highs:
                self._highs.drop_rows(first + np.flatnonzero(gone))

        while True:
            miss = np.ones(len(b)) if x is None else A @ x - b
            if x is not None and not (np.isfinite(miss).all() and (miss[held] <= LARGEST_MISS).all()):
                return None
            miss[held] = 0
            broken = np.flatnonzero(miss > TOLERANCE)
            if x is not None and optimal and (not broken.size or cost @ x > cutoff):
                break
            held = np.concatenate([held, broken])
            if self._highs is None:
                self._highs = Highs(self._fixed, {**OPTIONS, "simplex_iteration_limit": PIVOTS * len(cost) + 50})
                self._highs.add_rows(A[held], b[held])
                if x is not None:
                    self._highs.start_from(x)
            elif broken.size:
                self._highs.add_rows(A[broken], b[broken])
            outcome = self._highs.run(self._time_limit)
            if outcome is Outcome.OPTIMAL:
                x, prices = self._highs.point_and_prices()
                optimal, prices = True, np.maximum(prices[first:], 0)
            elif outcome is Outcome.UNBOUNDED and len(held) < len(b):
                x = None  # then all rows go in
            else:
                return None

        self._last, all_prices = _Optimum(x, keys[held], prices), np.zeros(len(b))
        all_prices[held] = prices
        return LinearSolution(Outcome.OPTIMAL, x, float(cost @ x), all_prices, np.empty(0))
