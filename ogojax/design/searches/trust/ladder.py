"""Anchors, which are the most promising rows of the data, and a ladder of ever wider boxes around each."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ogojax.design.reading.study import Study
from ogojax.design.searches.candidates import data_lengths
from ogojax.design.searches.discrete import nearest_allowed
from ogojax.design.searches.solver import Boxes
from ogojax.design.searches.trust.measurements import Measurements, spacing
from ogojax.design.searches.trust.witness import Interval
from ogojax.design.searches.trust.worst_case import Enclosure, enclose, loss_interval, objective_forms, worst_violation
from ogojax.problem.problem import Problem

RUNGS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # half-widths, in units of the data's spacing; then the whole domain
GOLDEN_RATIO = (1 + 5**0.5) / 2
BLOCK = 4096  # rows that pass through the network at once


class Rows(NamedTuple):
    """The data's rows as designs: each moved to its nearest allowed point."""

    x: Float[np.ndarray, "rows inputs"]
    moved: Float[np.ndarray, " rows"]  # how far, in the units of `data_distance`
    opinions: list[Enclosure]  # their outputs according to the model, and to the measurements


class Ladder(NamedTuple):
    rows: Rows
    half_widths: Float[np.ndarray, "rungs inputs"]
    lengths: Float[np.ndarray, " inputs"]  # what a `data_distance` of 1 is in each input
    radius: float
    optima: dict[int, Float[np.ndarray, " inputs"]]  # the model's best design for each target that has one


def make_ladder(study: Study, data: Measurements, optima: dict[int, np.ndarray], *, measured: bool) -> Ladder:
    """`measured` says whether the data's outputs can stand in for the model's."""
    assert study.trust is not None
    domain, lengths = study.problem.domain, data_lengths(data.x)
    blocks = np.array_split(data.x, -(-len(data.x) // BLOCK))
    blocks = [domain.from_unit(domain.unit.project(domain.to_unit(block) * domain.unit.upper)) for block in blocks]
    blocks = [nearest_allowed(study.problem, study.discrete, block) for block in blocks]
    x, y = np.concatenate(blocks), np.concatenate([study.predict(block) for block in blocks])
    values = [y, np.where(np.isnan(data.y), y, data.y)] if measured else [y]
    rows = Rows(x, np.linalg.norm((x - data.x) / lengths, axis=1), [enclose(study, x, Interval(v, v)) for v in values])

    adjustable = domain.upper > domain.lower
    for category in study.discrete.categories:  # another label is never near
        adjustable[category.inputs] = False
    return Ladder(rows, np.outer(RUNGS, spacing(data.x) * adjustable), lengths * adjustable, study.trust, optima)


def choose_anchors(study: Study, problem: Problem, ladder: Ladder, count: int) -> Int[np.ndarray, "anchors targets"]:
    """The best rows for each target of `problem`, in turn by the model and by the measurements, as either may err."""
    rows, count = ladder.rows, min(count, len(ladder.rows.x))
    violations = [worst_violation(problem, opinion) for opinion in rows.opinions]
    chosen = []
    for target in range(problem.targets):
        orders = []
        for opinion, violation in zip(rows.opinions, violations, strict=True):
            # A row that had to move far says little about where it now lies.
            standing = [rows.moved > 1, violation, rows.moved > ladder.radius]
            if study.goal.kind == "trade_off":
                loss = _off_front(opinion.of(objective_forms(study, problem)).high, ~np.any(standing, axis=0), count)
            else:
                loss = loss_interval(problem, opinion, target).high
            orders.append(np.lexsort([rows.moved, loss, *standing])[:count])
        in_turn = np.column_stack(orders).ravel()
        chosen.append(in_turn[np.sort(np.unique(in_turn, return_index=True)[1])][:count])
    return np.column_stack(chosen)


def _off_front(values: Float[np.ndarray, "rows objectives"], eligible: np.ndarray, count: int) -> np.ndarray:
    """False for `count` rows along the Pareto front: each has the least Chebyshev distance from a reference."""
    rows = np.flatnonzero(eligible) if eligible.any() else np.arange(len(values))
    shares = values[rows] - values[rows].min(axis=0)
    nadir = shares[shares.argmin(axis=0)].max(axis=0)
    shares /= np.where(nadir > 0, nadir, 1.0)
    # A Fibonacci lattice, folded onto the simplex of two or three objectives.
    lattice = np.column_stack([np.linspace(0, 1, count), np.arange(count) * GOLDEN_RATIO % 1])[:, : values.shape[1] - 1]
    off = np.ones(len(values), bool)
    for reference in np.diff(np.sort(lattice), prepend=0, append=1):
        off[rows[np.where(off[rows], (shares - reference).max(axis=1), np.inf).argmin()]] = False
    return off


def boxes(
    problem: Problem, ladder: Ladder, anchors: Int[np.ndarray, "anchors targets"]
) -> tuple[Float[np.ndarray, "starts inputs"], Boxes]:
    """A start and a box for every rung of every anchor. Start i belongs to target `i % targets`."""
    x, moved = ladder.rows.x[anchors.ravel()], ladder.rows.moved[anchors.ravel()]
    half_widths = [*ladder.half_widths, np.inf]
    if np.isfinite(ladder.radius):  # the widest box that is sure to stay within the radius
        room = np.maximum(ladder.radius - moved, 0) * (1 - 1e-9)
        half_widths.append(np.outer(room, ladder.lengths) / np.sqrt(np.count_nonzero(ladder.lengths) or 1))
    lower = np.concatenate([np.maximum(x - half, problem.domain.lower) for half in half_widths])
    upper = np.concatenate([np.minimum(x + half, problem.domain.upper) for half in half_widths])
    starts = np.tile(x, (len(half_widths), 1))
    # No search from a row may lead to the model's best design, so it replaces the last anchor in the whole domain.
    for target, optimum in ladder.optima.items():
        starts[(len(RUNGS) + 1) * len(x) - problem.targets + target] = optimum
    return starts, (lower, upper)
