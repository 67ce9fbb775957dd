"""RLOA's rows for one pattern N: a tangent for each trial inside Y(N), and a feasibility cut for each outside."""

import numpy as np
from jaxtyping import Bool

from ogojax.methods.ogo.cuts import Cuts, under_pattern
from ogojax.methods.ogo.farkas import Wiring, farkas_cut
from ogojax.methods.ogo.settings import Settings
from ogojax.methods.ogo.subproblems import Planes, Region, tangents
from ogojax.optimality.patterns import region_rows
from ogojax.problem.objective import Objective

# Farkas LPs for one RLOA, the latest trials first. Fewer cuts leave RLOA a lower bound, and keep a step short.
FARKAS_PROGRAMS = 4


def sort_trials(
    pattern: Bool[np.ndarray, " neurons"], region: Region | None, cuts: Cuts, best: Cuts
) -> tuple[Region, Cuts, Cuts]:
    """The pattern's rows so far, and the trials that they do not allow for yet: those in Y(N), and those outside."""
    if region is None or (region.pattern != pattern).any():
        nothing = Planes(np.zeros((0, len(best.point))), np.zeros(0), np.zeros(0, bool))
        region = Region(pattern, nothing, np.zeros(0, int))
    new = cuts[(cuts.number > region.seen) | ((cuts.number == best.number) & (best.number not in region.keys))]
    outside = ((new.pattern != pattern) & ~new.boundary).any(axis=1) & (new.number != best.number)
    return region._replace(seen=cuts.number[-1]), new[~outside], new[outside]


def tangent_cuts(objective: Objective, region: Region, inside: Cuts) -> tuple[Region, int]:
    """The region with the tangents at these trials, and the passes for those on a kink, which need ∇_N g."""
    if not len(inside):
        return region, 0
    loss, gradient = inside.loss.copy(), inside.gradient.copy()
    if (foreign := (inside.pattern != region.pattern).any(axis=1)).any():
        loss[foreign], gradient[foreign] = under_pattern(objective, inside.point[foreign], region.pattern)
    return region.plus(tangents(inside.point, loss, gradient), inside.number), int(foreign.sum())


def feasibility_cuts(
    objective: Objective, region: Region, inside: Cuts, outside: Cuts, wiring: Wiring | None, settings: Settings
) -> tuple[Region, int]:
    """The region with a wall between it and each trial outside, and the passes that this took."""
    pattern = region.pattern
    # A trial up to τ beyond a kink counts as inside. Without that wall, RLOA could return it for ever.
    wanted = (inside.pattern != pattern).any(axis=0)
    if wiring is None and len(outside):  # by forward propagation, and else from the Farkas LP
        # j^d, the first neuron that differs: up to it the trial follows N, so its row cuts the trial off.
        wanted[((outside.pattern != pattern) & ~outside.boundary).argmax(axis=1)] = True
    if settings.printed("feasibility_mask"):
        wanted &= pattern  # the printed Ŵ and b̂ include the neuron's own mask, which leaves 0 <= 0 if that is off
    wanted[-1 - region.keys[region.keys < 0]] = False
    if (neurons := np.flatnonzero(wanted)).size:
        A, b = region_rows(objective, pattern, neurons)
        region = region.plus(Planes(A, -b, np.ones(len(b), bool)), -1 - neurons)
    return region if wiring is None else _with_farkas_cuts(region, outside, wiring), len(neurons)


def _with_farkas_cuts(region: Region, outside: Cuts, wiring: Wiring) -> Region:
    most = len(region.keys) + FARKAS_PROGRAMS
    for k, x in zip(outside.number[::-1], outside.point[::-1], strict=True):
        slopes, offsets, is_feasibility = region.planes
        if len(offsets) < most and not (is_feasibility & (slopes @ x + offsets > 1e-8)).any():
            slope, offset = farkas_cut(wiring, region.pattern, x)
            region = region.plus(Planes(slope[None], np.array([offset]), np.ones(1, bool)), np.array([k]))
    return region
