"""The paper's three outer approximations. Each minimises v over x in X, with v above its cuts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.methods.ogo.cuts import Cuts
from ogojax.methods.ogo.settings import Settings
from ogojax.numerics.lp import Outcome, make_program
from ogojax.numerics.warm_start import WarmProgram
from ogojax.problem.objective import Objective

# Seconds after which one LP counts as failed. It is far above what any needs, and only keeps a run from hanging.
LP_TIME_LIMIT = 60.0
# A cut may pass above g(x*) by this share of the problem's scale: on one linear piece, only rounding decides.
ROUNDING = 1e-12


class LPFailure(ArithmeticError):
    """HiGHS gave no answer to a program that has one."""


class Planes(NamedTuple):
    """Rows `slopes · x + offsets <= v`, or `<= 0` for feasibility cuts."""

    slopes: Float[np.ndarray, "rows inputs"]
    offsets: Float[np.ndarray, " rows"]
    is_feasibility: Bool[np.ndarray, " rows"]


class Region(NamedTuple):
    """RLOA's rows for one pattern N. They are kept from one RLOA to the next, so a trial becomes a row only once."""

    pattern: Bool[np.ndarray, " neurons"]
    planes: Planes
    keys: Int[np.ndarray, " rows"]  # k for the row of trial k, and -1 - j for the kink of neuron j
    seen: int = -1  # the latest trial that the rows allow for

    def plus(self, planes: Planes, keys: Int[np.ndarray, " new"]) -> "Region":
        joined = Planes(*map(np.concatenate, zip(self.planes, planes, strict=True)))
        return self._replace(planes=joined, keys=np.append(self.keys, keys))

    def without_slack_rows(self, prices: Float[np.ndarray, " rows"], limit: int | None) -> "Region":
        """Drop the oldest rows without a price, down to the limit. RLOA's optimum stays, so its bound never falls."""
        if limit is None or len(prices) <= limit:
            return self
        kept = np.ones(len(prices), bool)
        kept[np.flatnonzero(prices == 0)[: len(prices) - limit]] = False
        return self._replace(planes=Planes(*(column[kept] for column in self.planes)), keys=self.keys[kept])


class Subproblem(NamedTuple):
    name: str
    planes: Planes
    keys: Int[np.ndarray, " rows"]  # by which HiGHS's model knows a row again
    pattern: bytes = b""  # under another pattern, the same key is another row


class Approximation(NamedTuple):
    """A subproblem's answer."""

    name: str
    x: Float[np.ndarray, " inputs"]  # x̂
    value: float  # v, or infinity where the feasibility cuts leave no point
    gap: float  # g(x*) - v
    planes: Planes
    prices: Float[np.ndarray, " rows"]  # of the planes


def DLOA(cuts: Cuts, best: Cuts, settings: Settings, scale: float) -> Subproblem:
    """The distance-localised outer approximation: the latest cut, and those within γc of x* that do not exclude it."""
    offsets = best.point - cuts.point
    excludes = cuts.loss + np.vecdot(cuts.gradient, offsets) > best.loss + ROUNDING * scale
    kept = (excludes == settings.printed("kept_cuts")) & (np.vecdot(offsets, offsets) <= settings.neighbourhood**2)
    kept[-1] = True
    return Subproblem("DLOA", tangents(cuts.point[kept], cuts.loss[kept], cuts.gradient[kept]), cuts.number[kept])


def NOA(cuts: Cuts, best: Cuts) -> Subproblem:
    """The cuts of all regions that touch x*. They belong to different convex functions, so v is no lower bound."""
    kept = cuts.touching(best)
    return Subproblem("NOA", tangents(cuts.point[kept], cuts.loss[kept], cuts.gradient[kept]), cuts.number[kept])


def RLOA(region: Region) -> Subproblem:
    """The region-localised outer approximation. Its v is a lower bound on g over X ∩ Y(N)."""
    return Subproblem("RLOA", region.planes, region.keys, region.pattern.tobytes())


def tangents(points: np.ndarray, losses: np.ndarray, gradients: np.ndarray) -> Planes:
    return Planes(gradients, losses - np.vecdot(gradients, points), np.zeros(len(losses), bool))


class Solver:
    """One start's HiGHS models, one for each subproblem. Their last variable, (v - g(x⁰)) / scale, has no units."""

    def __init__(self, objective: Objective, first_loss: float) -> None:
        self._objective, self._origin, self._scale = objective, first_loss, float(objective.scale)
        self._models: dict[str, tuple[bytes, WarmProgram]] = {}

    def __call__(self, subproblem: Subproblem, best: Cuts, epsilon: float = -np.inf) -> Approximation:
        """With `epsilon`, the search may end as soon as the gap is known to be smaller."""
        name, planes, keys, pattern = subproblem
        if name not in self._models or self._models[name][0] != pattern:
            self._models[name] = pattern, self._without_cuts()
        units = np.where(planes.is_feasibility, 1.0, self._scale)
        A = np.concatenate([planes.slopes, -self._scale * ~planes.is_feasibility[:, None]], axis=1)
        A *= 1 / units[:, None]
        b = (np.where(planes.is_feasibility, 0.0, self._origin) - planes.offsets) / units
        top = (best.loss - self._origin) / self._scale
        result = self._models[name][1].solve(keys, A, b, cutoff=top - epsilon / self._scale)
        if result.outcome is Outcome.INFEASIBLE and planes.is_feasibility.any():
            return Approximation(name, best.point, np.inf, -np.inf, planes, np.ones(len(b)))
        if result.outcome is not Outcome.OPTIMAL:
            raise LPFailure(f"{name}: {result.outcome.value}")
        x = result.x[:-1].clip(self._objective.lower, self._objective.upper)
        gap = (top - result.value) * self._scale
        return Approximation(name, x, best.loss - gap, gap, planes, result.prices_ub)

    def free(self) -> None:
        for _, model in self._models.values():
            model.free()

    def _without_cuts(self) -> WarmProgram:
        domain = self._objective.domain
        A_ub, A_eq = (np.column_stack([A, np.zeros(len(A))]) for A in (domain.A_ub, domain.A_eq))
        bounds = np.append(self._objective.lower, -np.inf), np.append(self._objective.upper, np.inf)
        cost = np.append(np.zeros(domain.inputs), 1.0)
        return WarmProgram(make_program(cost, *bounds, A_ub, domain.b_ub, A_eq, domain.b_eq), LP_TIME_LIMIT)
