"""Local search over cells: solve each neighbouring cell from the design's own point, and move while one is better.

All neighbours of all designs form one batch. A design is finished by a round in which none of them is better by more
than the tolerance, and only a finished design gets the status `CERTIFIED_DISCRETE`. Two further trials a round save
rounds: the end of a descent with the continuous inputs held, and a leap over many steps. The first leap comes from a
relaxation of the steps. Later ones are the pattern move of Hooke and Jeeves (1961): the last move again, twice as far.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.design.searches.discrete.cells import Lanes, fixed_inputs, in_cells, joined, lanes_of, made_allowed, rounded
from ogojax.design.searches.discrete.moves import ROUNDING, best_of_each, held_descent, merit, most_moves, single_moves
from ogojax.design.searches.solver import Boxes, Solver, cut_short, rank_within, reached, with_rows
from ogojax.methods.protocol import Status
from ogojax.problem.discrete import Discrete
from ogojax.problem.objective import SHARE_OF_HEIGHT
from ogojax.problem.problem import Problem
from ogojax.problem.starts import DataStarts
from ogojax.solving.solution import Solution

ROUNDS = 40
LEAST_GAIN = 0.1  # of the tolerance. On a front, a gain in one objective alone moves the loss very little.
PAIRS = 2**16  # pairs of moves are tried where all designs together have no more than these
FEW_VALUES = 3  # with no more, single steps reach every value as soon as a leap would
SAME = 0.01  # designs in one cell that round to the same multiples of this, in the unit box, share their moves


def on_allowed_values(solver: Solver, discrete: Discrete, *, rounds: int = ROUNDS) -> Solver:
    """A solver whose rows lie on allowed values, and have been improved by moves until none helps.

    Each start is rounded within its box. A box without an allowed point gives the status `INFEASIBLE`, and a design
    that is still improving after `rounds` rounds of moves gives `ITERATION_LIMIT`.
    """
    return partial(_solve, solver, discrete, rounds) if discrete.restricts else solver


def _solve(
    solver: Solver,
    discrete: Discrete,
    rounds: int,
    name: str,
    problem: Problem,
    starts: int | Float[np.ndarray, "starts inputs"],
    bounds: Boxes | None = None,
) -> Solution:
    solver = staying_near(solver) if isinstance(starts, DataStarts) else solver
    given = lanes_of(problem, starts if isinstance(starts, np.ndarray) else problem.domain.sample(starts), bounds)
    lanes, found = made_allowed(problem.domain, discrete, given, repairs=len(given.x))
    lanes.x[found] = held_descent(problem, discrete, lanes.take(found)).x
    cells = in_cells(problem.domain, discrete, lanes)[0]
    # A start without an allowed point still needs its row. The relaxation gives one, which is no design.
    for column, relaxed in zip(cells, given, strict=True):
        column[~found] = relaxed[~found]
    solution = solve_lanes(solver, name, problem, cells)
    loss, arrived = np.where(found, solution.loss, np.inf), found & reached(solution)
    solution = replace(_with_status(solution, ~found, Status.INFEASIBLE), loss=loss, reached=arrived)
    return improve(solver, name, problem, discrete, lanes, solution, rounds)


def staying_near(solver: Solver) -> Solver:
    """The solver, told that all its starts derive from data."""

    def near(name: str, problem: Problem, starts: int | np.ndarray, bounds: Boxes | None = None) -> Solution:
        return solver(name, problem, starts.view(DataStarts) if isinstance(starts, np.ndarray) else starts, bounds)

    return near


def improve(
    solver: Solver,
    name: str,
    problem: Problem,
    discrete: Discrete,
    lanes: Lanes,
    solution: Solution,
    rounds: int = ROUNDS,
) -> Solution:
    """Rounds of moves from the solution's rows, each within its lane's box and towards its lane's target."""
    finished, previous, last = ~np.isfinite(solution.loss), solution.x, solution
    for number in range(1, rounds + 1):
        finished |= reached(solution)  # no point at all is better
        if cut_short(last) or finished.all():
            break
        rows = np.flatnonzero(~finished)
        designs = lanes._replace(x=solution.x).take(rows)
        leaders, follows = distinct(problem, discrete, designs)
        designs, source = designs.take(leaders), np.arange(len(solution))
        source[rows] = rows[leaders][follows]
        leaps = designs.x + 2 * (designs.x - previous[rows[leaders]])
        if number == 1 and any(len(values) > FEW_VALUES for _, values in discrete.levels):
            leaps = _between_steps(solver, f"{name}-between-steps", problem, discrete, designs)
        trials, parent = _trials(problem, discrete, designs, leaps)
        improved, previous = np.zeros(len(solution), bool), solution.x[source]
        if len(parent):
            last = solve_lanes(solver, f"{name}-moves-{number}", problem, trials)
            best = _improvements(problem, designs, trials._replace(x=last.x), parent, last)
            winners = rows[leaders][parent[best]]
            solution, improved[winners] = with_rows(solution, winners, last.take(best)), True
        solution = solution.take(source)
        if not cut_short(last):
            finished[rows] = ~improved[source[rows]]
    return _named(solution, finished, last)


def _between_steps(solver: Solver, name: str, problem: Problem, discrete: Discrete, designs: Lanes) -> np.ndarray:
    """For each design, the best point of its own cell and of those one label or swap away, with the steps relaxed.

    Another label may pay only with a dose that is many steps off, which no chain of improving moves leads to.
    """
    others = discrete._replace(levels=())
    neighbours, parent = single_moves(problem.domain, others, designs)
    trials, found = in_cells(problem.domain, others, joined(designs, neighbours))
    trials, parent = trials.take(found), np.append(np.arange(len(designs.x)), parent)[found]
    ends, leaps = trials._replace(x=solve_lanes(solver, name, problem, trials).x), designs.x.copy()
    best = best_of_each(parent, merit(problem, ends))
    leaps[parent[best]] = ends.x[best]
    return leaps


def _trials(problem: Problem, discrete: Discrete, designs: Lanes, leaps: np.ndarray) -> tuple[Lanes, np.ndarray]:
    """The cells to solve for these designs, and the design that each belongs to."""
    domain, own = problem.domain, np.arange(len(designs.x))
    neighbours, parent = single_moves(domain, discrete, designs)
    descended = held_descent(problem, discrete, designs, 2 if len(own) * most_moves(discrete) ** 2 <= PAIRS else 1)
    further, again = joined(descended, rounded(domain, discrete, designs._replace(x=leaps))), np.tile(own, 2)
    elsewhere = (_cell_keys(problem, discrete, further) != _cell_keys(problem, discrete, designs)[again]).any(axis=1)
    trials, found = in_cells(domain, discrete, joined(neighbours, further.take(elsewhere)))
    return trials.take(found), np.append(parent, again[elsewhere])[found]


def _improvements(problem: Problem, designs: Lanes, ends: Lanes, parent: np.ndarray, solved: Solution) -> np.ndarray:
    """For each design that one of its trials beats, the row of the best."""
    values = np.where(reached(solved), -np.inf, merit(problem, ends))
    best = best_of_each(parent, values)
    # Near its floor, a loss within the tolerance may still miss the target, so there smaller gains count.
    margin = np.fmin(LEAST_GAIN * solved.tol, SHARE_OF_HEIGHT * (solved.loss - problem.loss.floor))[best]
    margin = margin / problem.objective().take(ends.target[best]).scale
    # Between two infeasible points, the merit is a million times the violation, and so is its rounding.
    margin = np.where(solved.feasible[best], np.maximum(margin, ROUNDING), 1.0)
    return best[values[best] < merit(problem, designs)[parent[best]] - margin]


def _named(solution: Solution, finished: Bool[np.ndarray, " rows"], last: Solution) -> Solution:
    """The solver's statuses speak of one cell. These speak of its neighbours too."""
    solution = replace(solution, status=np.where(reached(solution), np.array(Status.TARGET_REACHED), solution.status))
    settled = reached(solution) | (solution.status == Status.INFEASIBLE)
    solution = _with_status(solution, finished & ~settled & solution.certified, Status.CERTIFIED_DISCRETE)
    reason = next((stop for stop in (Status.INTERRUPTED, Status.TIME_LIMIT) if (last.status == stop).any()), None)
    return _with_status(solution, ~finished & ~settled, reason or Status.ITERATION_LIMIT)


def _with_status(solution: Solution, rows: Bool[np.ndarray, " rows"], status: Status) -> Solution:
    certified = np.where(rows, status is Status.CERTIFIED_DISCRETE, solution.certified)
    return replace(solution, status=np.where(rows, np.array(status), solution.status), certified=certified)


def _cell_keys(problem: Problem, discrete: Discrete, lanes: Lanes) -> Float[np.ndarray, "lanes inputs"]:
    return np.where(fixed_inputs(problem.domain, discrete, lanes.x), lanes.x, np.inf)


def distinct(
    problem: Problem, discrete: Discrete, lanes: Lanes, resolution: float = SAME
) -> tuple[Int[np.ndarray, " leaders"], Int[np.ndarray, " lanes"]]:
    """The best lane of each set with one target, box, cell and place in it, and the number of each lane's set."""
    place = np.floor(problem.domain.to_unit(lanes.x) / resolution + 0.5)
    follows = _numbered(lanes._replace(x=np.hstack([_cell_keys(problem, discrete, lanes), place])))
    return best_of_each(follows, merit(problem, lanes)), follows


def _numbered(lanes: Lanes) -> Int[np.ndarray, " lanes"]:
    """A number for each lane, which equal lanes share, in the order of their first appearance."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(key.tobytes(), len(numbers)) for key in np.column_stack(lanes)], int)


def solve_lanes(solver: Solver, name: str, problem: Problem, lanes: Lanes) -> Solution:
    """A row for each lane. Equal lanes are solved once.

    A solver aims start i at target `i % targets`, so the lanes are dealt into that order, and repeats fill the gaps.
    """
    follows = _numbered(lanes)
    lanes = lanes.take(np.unique(follows, return_index=True)[1])
    slots = rank_within(lanes.target) * problem.targets + lanes.target
    dealt = np.zeros((slots.max() // problem.targets + 1) * problem.targets, int)
    dealt[slots] = np.arange(len(slots))
    x, lower, upper, _ = lanes.take(dealt)
    return solver(name, problem, x, (lower, upper)).take(slots[follows])
