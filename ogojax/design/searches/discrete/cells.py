"""Cells: the boxes in which every discrete choice is fixed, and how a point gets into one.

A point is *allowed* if each listed input has one of its values, and each cardinality limit holds. The members of a
limit that are above their lower bound are its *support*. The cell of an allowed point fixes the listed inputs, and the
members outside the support, and leaves the other inputs free.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.design.searches.solver import Boxes
from ogojax.numerics.lp import Outcome
from ogojax.problem.boxes import project_within
from ogojax.problem.discrete import Discrete, nearest_by_program
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem


class Lanes(NamedTuple):
    """Points in the user's units, each with the box that its search must keep to, and the number of its target."""

    x: Float[np.ndarray, "lanes inputs"]
    lower: Float[np.ndarray, "lanes inputs"]
    upper: Float[np.ndarray, "lanes inputs"]
    target: Int[np.ndarray, " lanes"]

    def take(self, rows: np.ndarray | list[int]) -> "Lanes":
        return Lanes._make(column[rows] for column in self)


def lanes_of(problem: Problem, x: Float[np.ndarray, "lanes inputs"], bounds: Boxes | None = None) -> Lanes:
    """Starts as a solver takes them: start i aims at target `i % problem.targets`."""
    domain = problem.domain
    lower, upper = (np.broadcast_to(corner, np.shape(x)) for corner in bounds or (domain.lower, domain.upper))
    lower, upper = np.maximum(lower, domain.lower), np.minimum(upper, domain.upper)
    return Lanes(np.array(x, np.float64), lower, upper, np.arange(len(x)) % problem.targets)


def joined(*parts: Lanes) -> Lanes:
    return Lanes._make(map(np.concatenate, zip(*parts, strict=True)))


def barely_used(domain: Polytope) -> Float[np.ndarray, " inputs"]:
    """An amount that puts an input in the support, and changes no output."""
    return domain.lower + np.maximum(1e-12 * (domain.upper - domain.lower), np.spacing(np.abs(domain.lower)))


def fixed_inputs(
    domain: Polytope, discrete: Discrete, x: Float[np.ndarray, "lanes inputs"]
) -> Bool[np.ndarray, "lanes inputs"]:
    """Which inputs the cell of each point fixes."""
    fixed = np.zeros(x.shape, bool)
    for members, _ in discrete.cardinalities:
        fixed[:, members] = x[:, members] == domain.lower[members]
    fixed[:, [place for place, _ in discrete.listed]] = True
    return fixed


def held(problem: Problem, discrete: Discrete, x: Float[np.ndarray, "designs inputs"]) -> Boxes:
    """The cell of each allowed point, as a box."""
    fixed = fixed_inputs(problem.domain, discrete, x)
    return np.where(fixed, x, problem.domain.lower), np.where(fixed, x, problem.domain.upper)


def within_limits(domain: Polytope, discrete: Discrete, lanes: Lanes) -> Bool[np.ndarray, " lanes"]:
    """Whether each point is in its box, and keeps every cardinality limit."""
    within = np.asarray(((lanes.x >= lanes.lower) & (lanes.x <= lanes.upper)).all(axis=1))
    for members, most in discrete.cardinalities:
        within &= (lanes.x[:, members] > domain.lower[members]).sum(axis=1) <= most
    return within


def rounded(domain: Polytope, discrete: Discrete, lanes: Lanes, rng: np.random.Generator | None = None) -> Lanes:
    """The points on allowed values, within their boxes where those hold any. The domain's rows are not heeded.

    With `rng` the rounding is random, and a value, a label or a member is the likelier, the nearer the point is to it.
    """
    x = np.clip(lanes.x, lanes.lower, lanes.upper)
    # The k largest of log(amount) plus Gumbel noise are a sample of k, without replacement, in proportion to amount.
    score = np.log(np.maximum(domain.to_unit(x), 1e-30)) + (0 if rng is None else rng.gumbel(size=x.shape))
    score[lanes.lower > domain.lower] = np.inf
    for members, most in discrete.cardinalities:
        used = np.where(x[:, members] > domain.lower[members], score[:, members], -np.inf)
        np.put_along_axis(x, left_out := members[np.argsort(-used, kind="stable")[:, most:]], domain.lower[left_out], 1)
    for place, values in discrete.levels:
        position = np.interp(x[:, place], values, np.arange(len(values)))
        index = np.floor(position + (0.5 if rng is None else rng.random(len(x)))).astype(int)
        first = np.searchsorted(values, lanes.lower[:, place])
        last = np.searchsorted(values, lanes.upper[:, place], side="right") - 1
        x[:, place] = values[np.clip(index, first, last)]
    for _, _, labels in discrete.categories:
        offered = np.where(lanes.upper[:, labels] < 1, -np.inf, score[:, labels])
        chosen = np.where(lanes.lower[:, labels] > 0, np.inf, offered).argmax(axis=1)
        x[:, labels] = np.eye(len(labels))[chosen]
    return lanes._replace(x=x)


def in_cells(domain: Polytope, discrete: Discrete, lanes: Lanes) -> tuple[Lanes, Bool[np.ndarray, " lanes"]]:
    """Rounded points with their boxes narrowed to their cells and projected on the rows there, and which could be."""
    fixed = fixed_inputs(domain, discrete, lanes.x)
    x, lower, upper = lanes.x.copy(), np.where(fixed, lanes.x, lanes.lower), np.where(fixed, lanes.x, lanes.upper)
    found = within_limits(domain, discrete, lanes)
    rows = np.flatnonzero(found)
    x[rows], found[rows] = project_within(domain, x[rows], lower[rows], upper[rows])
    return Lanes(x, lower, upper, lanes.target), found


def made_allowed(
    domain: Polytope, discrete: Discrete, lanes: Lanes, rng: np.random.Generator | None = None, *, repairs: int
) -> tuple[Lanes, Bool[np.ndarray, " lanes"]]:
    """An allowed point of the domain near each point and in its box, and where one was found.

    Rounding may leave a cell that misses the domain's rows. Up to `repairs` such points go to a mixed-integer program.
    """
    cells, found = in_cells(domain, discrete, rounded(domain, discrete, lanes, rng))
    x = cells.x
    for row in np.flatnonzero(~found)[:repairs]:
        outcome, near, _ = nearest_by_program(domain, discrete, lanes.x[row], lanes.lower[row], lanes.upper[row])
        if near is not None:
            cell, met = in_cells(domain, discrete, rounded(domain, discrete, lanes.take([row])._replace(x=near[None])))
            x[row], found[row] = cell.x[0], met[0]
        if outcome is Outcome.LIMIT:  # the others would take as long, or the user has stopped the run
            break
    return lanes._replace(x=x), found


def nearest_allowed(
    problem: Problem, discrete: Discrete, x: Float[np.ndarray, "rows inputs"]
) -> Float[np.ndarray, "rows inputs"]:
    """Each point on its nearest allowed values, and on the domain's rows if its cell meets them."""
    return made_allowed(problem.domain, discrete, lanes_of(problem, x), repairs=0)[0].x


def every_cell(domain: Polytope, discrete: Discrete, most: int) -> Float[np.ndarray, "cells inputs"] | None:
    """The fixed values of every cell, with NaN for its free inputs, or None if there are more than `most` cells."""
    listed = [place for place, _ in discrete.listed]
    members = sorted({int(place) for limit in discrete.cardinalities for place in limit.inputs} - set(listed))
    choices = [([place], values[:, None]) for place, values in discrete.levels]
    choices += [(list(labels), np.eye(len(labels))) for _, _, labels in discrete.categories]
    choices += [([place], np.array([[domain.lower[place]], [np.nan]])) for place in members]
    cells, decided = np.full((1, domain.inputs), np.nan), np.zeros(domain.inputs, bool)
    for places, options in choices:
        options = options[~((options < domain.lower[places]) | (options > domain.upper[places])).any(axis=1)]
        if len(cells) * len(options) > 4 * most:  # the limits below seldom remove more than this share
            return None
        cells = np.repeat(cells, len(options), axis=0)
        cells[:, places], decided[places] = np.resize(options, (len(cells), len(places))), True
        for inputs, limit in discrete.cardinalities:
            cells = cells[(decided & (cells != domain.lower))[:, inputs].sum(axis=1) <= limit]
    return cells if len(cells) <= most else None
