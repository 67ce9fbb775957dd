"""Which constraints and bounds the designs lie on."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ogojax.design.reading.study import Study
from ogojax.design.report.formats import figure

TIGHT = 1e-4  # a limit is active within this share of its left side's spread
LISTED = 40


class Limit(NamedTuple):
    text: str
    designs: int  # how many lie on it
    room: float | None  # what the first design has left; None where it lies on it


def slacks(
    study: Study, x: Float[np.ndarray, "points inputs"]
) -> tuple[Float[np.ndarray, "points constraints"], Bool[np.ndarray, "points constraints"]]:
    """The room left under each written constraint, and whether that is as good as none."""
    problem = study.problem
    room, sampled = study.room(x), study.room(problem.domain.from_unit(problem.scaled.samples))
    kept = np.array([row.equality and not row.coefficients[x.shape[1] :].any() for row in study.constraints], bool)
    return room, kept | (np.abs(room) <= TIGHT * np.ptp(sampled, axis=0) + 1e-12 * np.abs(sampled).max(axis=0))


def limits(study: Study, x: Float[np.ndarray, "designs inputs"], first: int) -> list[Limit]:
    """Every written constraint, and the bounds that designs lie on most often."""

    def limit(text: str, room: np.ndarray, tight: np.ndarray) -> Limit:
        return Limit(text, int(tight.sum()), None if tight[first] else room[first])

    domain, names, (room, tight) = study.problem.domain, study.problem.input_names, slacks(study, x)
    written = [limit(row.text, room[:, place], tight[:, place]) for place, row in enumerate(study.constraints)]
    for inputs, most in study.discrete.cardinalities:
        spare = most - (x[:, inputs] > domain.lower[inputs]).sum(axis=1)
        written.append(limit(f"at most {most} of ({', '.join(names[place] for place in inputs)})", spare, spare == 0))

    width, bounds = domain.upper - domain.lower, []
    for category in study.discrete.categories:  # a label always lies on its bounds
        width[category.inputs] = 0
    for sign, ends in ((">=", domain.lower), ("<=", domain.upper)):
        gaps = np.abs(x - ends)
        on = (gaps <= TIGHT * width) & (width > 0)
        for place in np.flatnonzero(on.any(axis=0)):
            bounds.append(limit(f"{names[place]} {sign} {figure(ends[place])}", gaps[:, place], on[:, place]))
    return written + sorted(bounds, key=lambda each: -each.designs)[: max(LISTED - len(written), 0)]
