"""OGO's settings, and its loop over starts: one batched pass for their trials, then each start's own LPs."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ogojax.methods.ogo.cuts import cuts_at
from ogojax.methods.ogo.farkas import wiring_of
from ogojax.methods.ogo.phases import advance
from ogojax.methods.ogo.search import Search, begin, take_in
from ogojax.methods.protocol import Progress
from ogojax.methods.ranges import check_choice, check_count, check_number
from ogojax.numerics.arrays import Array
from ogojax.numerics.threads import cores
from ogojax.problem.objective import Objective

# The places where the printed algorithm differs from this one. docs/paper-methods.md gives the reasons.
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
# Work is counted in matrix entries, not seconds, so that a run repeats exactly. An LP's set-up counts as LP_WORK.
LP_WORK = 2_000
STEP_WORK = 2_000_000
# Below this, an LP is mostly Python, and threads would only queue for the GIL.
THREADED_WORK = 4_000


class OGOState(NamedTuple):
    searches: tuple[Search, ...]  # one for each start
    turn: int = 0  # the start that the next step begins with


@dataclass(frozen=True, kw_only=True)
class OGO:
    """The paper's outer-approximation guided optimisation, Algorithm 3.1. Distances are in the unit box.

    Attributes:
        step_size: the first γs, the share of the way from x* to a subproblem's solution.
        neighbourhood: γc. DLOA takes the cuts made within this distance of x*.
        epsilon: ε, the gap that closes a pattern, in the loss's units. By default the tolerance of `solve`.
        min_step: γs's lower limit, where the dual phase begins. By default ε√n; a default ε is first divided by the
            problem's scale, so that units do not matter.
        max_step: γs's upper limit. By default γc.
        shrink, grow: ρc and ρe, the factors of γs after a worse and after a better trial.
        max_iterations: N, the limit on trials.
        boundary_tolerance: τ. A neuron within this distance of its kink is in B(x).
        feasibility_cuts: by "forward" propagation, or from the "farkas" LP.
        termination: examine "all" patterns of M(x*), or only the "visited" ones and then NOA, which proves nothing.
        max_patterns: how many of M(x*) to examine. Past it, the rule for visited patterns decides.
        precheck: examine first the patterns in which an earlier trial lies downhill.
        max_cuts: delete the oldest cuts, and RLOA's oldest slack rows, beyond this many. None keeps all.
        workers: threads for the LPs of different starts. By default one for each core. No result depends on it.
        as_printed: names from `ERRATA`, each of which undoes one correction to the paper.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> solution = ogojax.solve(ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [2])), [[1.5]], OGO())
    >>> solution.loss.round(4), solution.status[0]
    (array([1.]), Status.ALL_PATTERNS)
    """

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

    def init(self, objective: Objective, x: np.ndarray, key: Array) -> OGOState:
        """Evaluate the starts. OGO draws no random numbers."""
        searches, wiring = [], None
        for row, cut in enumerate(cuts_at(objective, x, [0] * len(x), self.boundary_tolerance)):
            own = objective.take(row)
            differs = objective.many_targets and objective.has_hinges  # the target is part of the network
            if self.feasibility_cuts == "farkas" and (wiring is None or differs):
                wiring = wiring_of(own.network)
            searches.append(begin(self, own, cut, wiring))
        return OGOState(tuple(searches))

    def step(self, objective: Objective, state: OGOState) -> tuple[OGOState, Progress]:
        """One iteration of every live start. Where that would take long, the starts take turns."""
        searches = list(state.searches)
        rows, work = _whose_turn(self, objective, state)
        workers = self.workers or (cores() if work >= THREADED_WORK * len(rows) else 1)

        def advanced(row: int) -> Search:
            return advance(self, objective.take(row), searches[row])

        if min(workers, len(rows)) > 1:
            with ThreadPoolExecutor(workers) as pool:  # HiGHS releases the GIL
                results = list(pool.map(advanced, rows))
        else:
            results = [advanced(row) for row in rows]
        for row, search in zip(rows, results, strict=True):
            searches[row] = search

        if trying := [row for row in rows if searches[row].trial is not None]:
            trials = np.array([searches[row].trial for row in trying])
            numbers = [searches[row].cuts[-1].number + 1 for row in trying]
            cuts = cuts_at(objective.take(np.array(trying)), trials, numbers, self.boundary_tolerance)
            for row, cut in zip(trying, cuts, strict=True):
                searches[row] = take_in(self, searches[row], cut)
        return OGOState(tuple(searches), rows[-1] + 1 if rows else 0), _report(searches)


def _whose_turn(method: OGO, objective: Objective, state: OGOState) -> tuple[list[int], int]:
    """The next live starts, as many as make a short step, and their work."""
    count, rows, work = len(state.searches), [], 0
    for row in [*range(state.turn, count), *range(state.turn)]:
        search = state.searches[row]
        if search.status is None and work < STEP_WORK:
            rows.append(row)
            planes = len(search.approximation.prices) if search.approximation else 1
            work += LP_WORK + (planes + objective.domain.rows) * objective.domain.inputs
            if search.examined and search.neighbours is None and method.termination == "all":
                kinks = int(search.best.boundary.sum())  # listing M(x*) takes an LP for each side that it tries
                work += 2 * LP_WORK * (kinks + min(2**kinks - 1, method.max_patterns))
            if search.dual and search.wiring is not None:
                work += 10 * (LP_WORK + search.wiring.on_neurons.nnz)
    return rows, work


def _report(searches: list[Search]) -> Progress:
    """As in the paper's figures, a start counts as dual from its first entry to that phase on."""
    return Progress(
        x=np.array([search.best.point for search in searches]),
        loss=np.array([search.best.loss for search in searches]),
        done=np.array([search.status is not None for search in searches]),
        phase=np.array(["dual" if search.has_been_dual else "primal" for search in searches]),
        evaluations=np.array([search.evaluations for search in searches]),
        status=np.array([search.status for search in searches]),
    )
