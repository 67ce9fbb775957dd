"""Inputs that cannot take every value within their bounds."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ogojax.numerics.lp import MixedSolution, Outcome, solve_milp
from ogojax.problem.constraints import narrowed
from ogojax.problem.names import Names, listed, shown
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem

EVEN = 1e-12  # values whose gaps differ by less than this share of their range have a step
NEAR_ENOUGH = 0.25  # the nearest point is only a start, so proving that it is the nearest is not worth the time
PROGRAM_SECONDS = 10.0


class Levels(NamedTuple):
    """An input with listed values, or with a step."""

    input: int
    values: Float[np.ndarray, " levels"]  # ascending, in the user's units


class Category(NamedTuple):
    """A choice of one label, which the model sees one-hot: the label's input is 1, and the others are 0."""

    name: str
    labels: tuple[str, ...]
    inputs: Int[np.ndarray, " labels"]


class Cardinality(NamedTuple):
    """At most `most` of these inputs leave their lower bound."""

    inputs: Int[np.ndarray, " members"]
    most: int


class Discrete(NamedTuple):
    """The steps, categories and limits on counts of a problem, whose own domain is their continuous relaxation."""

    levels: tuple[Levels, ...] = ()
    categories: tuple[Category, ...] = ()
    cardinalities: tuple[Cardinality, ...] = ()

    @property
    def restricts(self) -> bool:
        return any(self)

    @property
    def listed(self) -> tuple[Levels, ...]:
        """Every input that has finitely many values: those of `levels`, and each label's, which is 0 or 1."""
        labels = (int(place) for category in self.categories for place in category.inputs)
        return (*self.levels, *(Levels(place, np.array([0.0, 1.0])) for place in labels))


def nearest_by_program(
    domain: Polytope,
    discrete: Discrete,
    x: Float[np.ndarray, " inputs"],
    lower: Float[np.ndarray, " inputs"],
    upper: Float[np.ndarray, " inputs"],
) -> MixedSolution:
    """An allowed point of the domain in this box, near x in the L1 distance of the unit box, by HiGHS.

    The program's variables are the inputs in the unit box, their distances from x, and whole numbers: the count of an
    input's steps, a switch for each unevenly listed value, and a switch for each member of a cardinality limit. The
    answer holds the inputs alone, in the user's units, and is allowed within HiGHS's tolerances.
    """
    unit, n = domain.unit, domain.inputs
    ceilings: list[float] = []
    equalities = [(dict(enumerate(row)), bound) for row, bound in zip(unit.A_eq, unit.b_eq, strict=True)]
    inequalities = [(dict(enumerate(row)), bound) for row, bound in zip(unit.A_ub, unit.b_ub, strict=True)]

    def whole_numbers(count: int, ceiling: int = 1) -> range:
        ceilings.extend([ceiling] * count)
        return range(2 * n + len(ceilings) - count, 2 * n + len(ceilings))

    for place, wanted in enumerate(domain.to_unit(x)):
        inequalities += [({place: sign, n + place: -1.0}, sign * wanted) for sign in (1.0, -1.0)]
    for place, values in discrete.listed:
        values = (values - domain.lower[place]) / (domain.upper[place] - domain.lower[place] or 1.0)
        if len(values) > 1 and np.ptp(np.diff(values)) <= EVEN:
            (steps,) = whole_numbers(1, len(values) - 1)
            equalities.append(({place: 1.0, steps: -np.ptp(values) / (len(values) - 1)}, values[0]))
        else:
            switches = whole_numbers(len(values))
            equalities.append(({place: 1.0} | dict(zip(switches, -values, strict=True)), 0.0))
            equalities.append((dict.fromkeys(switches, 1.0), 1.0))
    for members, most in discrete.cardinalities:
        switches = whole_numbers(len(members))
        inequalities += [({place: 1.0, switch: -1.0}, 0.0) for place, switch in zip(members, switches, strict=True)]
        inequalities.append((dict.fromkeys(switches, 1.0), most))

    variables = np.arange(2 * n + len(ceilings))
    found = solve_milp(
        1.0 * ((variables >= n) & (variables < 2 * n)),
        np.append(domain.to_unit(lower), np.zeros(n + len(ceilings))),
        np.concatenate([domain.to_unit(upper), np.full(n, np.inf), ceilings]),
        *_matrix(inequalities, len(variables)),
        *_matrix(equalities, len(variables)),
        whole=variables >= 2 * n,
        gap=NEAR_ENOUGH,
        time_limit=PROGRAM_SECONDS,
    )
    return found if found.x is None else found._replace(x=domain.from_unit(found.x[:n]))


def _matrix(rows: list[tuple[dict[int, float], float]], columns: int) -> tuple[sparse.csr_array, np.ndarray]:
    matrix = sparse.lil_array((len(rows), columns))
    for number, (terms, _) in enumerate(rows):
        matrix[number, list(terms)] = list(terms.values())
    return sparse.csr_array(matrix), np.array([bound for _, bound in rows], np.float64)


def require_allowed_point(problem: Problem, discrete: Discrete) -> None:
    """Raise a `ValueError` that names the conflict, if HiGHS shows that no allowed point meets the rows on inputs."""
    box, size = (problem.domain.lower, problem.domain.upper), problem.domain.inputs

    def impossible(domain: Polytope, discrete: Discrete) -> bool:
        return nearest_by_program(domain, discrete, box[0], *box).outcome is Outcome.INFEASIBLE

    if not (discrete.restricts and problem.domain.rows and impossible(problem.domain, discrete)):
        return
    # Leave out each constraint and each restriction in turn, and keep it out if the rest still conflict.
    one_hot = np.reshape([np.isin(range(size), each.inputs) for each in discrete.categories], (-1, size))
    bare, names = Polytope(*box, one_hot, np.ones(len(one_hot))), Names(problem.input_names + problem.output_names)
    rows = [row for row in problem.constraints if not row.coefficients[size:].any()]
    domain = problem.domain
    if impossible(narrowed(bare, rows, names), discrete):  # else the conflict is in rows that have no text
        for row in list(rows):
            fewer = [other for other in rows if other is not row]
            rows = fewer if impossible(narrowed(bare, fewer, names), discrete) else rows
        domain = narrowed(bare, rows, names)
    for part in chain(*discrete):
        rest = Discrete._make(tuple(other for other in kind if other is not part) for kind in discrete)
        discrete = rest if impossible(domain, rest) else discrete
    culprits = " and ".join(shown(row.text) for row in rows) or "the constraints"
    raise ValueError(
        f"No allowed point meets {culprits}, given {' and '.join(_in_words(discrete, problem.input_names))}. "
        "Relax a constraint, or allow more values."
    )


def _in_words(discrete: Discrete, names: Sequence[str]) -> list[str]:
    stepped, categories = [names[each.input] for each in discrete.levels], [each.name for each in discrete.categories]
    words = [f"the allowed values of {listed(stepped + categories)}"] if stepped or categories else []
    return words + [
        f"at most {most} of {listed([names[place] for place in members])}" for members, most in discrete.cardinalities
    ]
