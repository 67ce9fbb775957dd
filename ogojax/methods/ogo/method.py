"""`OGO`: Algorithm 3.1 for many starts side by side, with one pass of the network for all their trials."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.methods.ogo.algorithm import Run, Search, algorithm
from ogojax.methods.ogo.cuts import Cuts, cuts_at
from ogojax.methods.ogo.farkas import wiring_of
from ogojax.methods.ogo.settings import Settings
from ogojax.methods.ogo.subproblems import LPFailure, Solver
from ogojax.methods.protocol import Progress, Status
from ogojax.numerics.arrays import Array
from ogojax.numerics.interrupts import reason_to_stop
from ogojax.numerics.threads import cores
from ogojax.problem.objective import Objective

# With fewer inputs an LP is mostly Python, and threads would only queue for the GIL.
THREADED_INPUTS = 200
# HiGHS takes some 200 bytes for each entry of an LP. Starts keep their models until these could hold this many entries.
KEPT_ENTRIES = 2**22


class Start(NamedTuple):
    search: Search
    solver: Solver
    run: Run  # which changes both

    def resume(self, cut: Cuts | None = None) -> Float[np.ndarray, " inputs"] | None:
        """Run on to the next trial, pause or end."""
        try:
            return self.run.send(cut)
        except StopIteration as end:
            self.search.status = end.value
        except LPFailure:
            self.search.status = reason_to_stop() or Status.LP_FAILED
        return None


class OGOState(NamedTuple):
    searches: tuple[Search, ...]  # each start's variables as this step left them, which later steps do not change
    starts: tuple[Start, ...]


@dataclass(frozen=True, kw_only=True)
class OGO(Settings):
    r"""The paper's outer-approximation guided optimisation, Algorithm 3.1. Distances are in the unit box.

    Each trial $x^k$ leaves a cut, and a linear program over some of the cuts gives the next trial:

    $$\hat x, v = \operatorname{argmin} \{v : x \in X,\ v \ge g(x^k) + \nabla g(x^k)^T (x - x^k)\}, \qquad
    x^{k+1} = x^* + \gamma^s (\hat x - x^*).$$

    Here $g$ is the loss, $X$ the domain and $x^*$ the best point so far. The primal phase takes the cuts made near
    $x^*$ (DLOA, the distance-localised outer approximation) or in the linear regions that touch it (NOA). The dual
    phase takes those of one such region at a time (RLOA), until none leaves a gap $g(x^*) - v$ of $\epsilon$.

    Args:
        step_size: the first $\gamma^s$, the share of the way from $x^*$ to a subproblem's solution.
        neighbourhood: $\gamma^c$. DLOA takes the cuts made within this distance of $x^*$.
        epsilon: $\epsilon$, the gap that closes a program, in the loss's units. By default the tolerance of `solve`,
            which narrows near the loss's floor, so that a start goes on until its target is reached.
        min_step: $\gamma^s_{\min}$, where the dual phase begins. By default $\epsilon \sqrt n$ for $n$ inputs that are
            not fixed, and at most half of `max_step`. A default $\epsilon$ is first divided by the problem's scale, so
            that units do not matter.
        max_step: $\gamma^s_{\max}$, at most 1. By default $\gamma^c$.
        shrink: $\rho^c$, the factor of $\gamma^s$ after a trial that is no better.
        grow: $\rho^e$, its factor after a better one.
        max_iterations: $N$, the limit on trials.
        boundary_tolerance: $\tau$. A neuron within this distance of its kink is on it. The paper bounds the neuron's
            value instead, which depends on the layer's scale.
        feasibility_cuts: by "forward" propagation, or from the "farkas" LP, which is much slower: each RLOA gets at
            most four new cuts from it.
        termination: examine "all" patterns around $x^*$, or only the "visited" ones and then NOA, which proves nothing.
        max_patterns: how many patterns around $x^*$ to list. Past it, the rule for visited patterns decides.
        precheck: examine first the patterns in which an earlier trial lies downhill.
        max_cuts: delete the oldest cuts, and RLOA's oldest slack rows, beyond this many. None keeps all, as the paper
            does.
        workers: threads for the LPs of different starts. By default one for each core, but one in all for under 200
            inputs. No result depends on it.
        as_printed: names from `ERRATA`, each of which undoes one correction to the paper.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> solution = ogojax.solve(ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [2])), [[1.5]], OGO())
    >>> solution.loss.round(4), solution.status[0]
    (array([1.]), Status.ALL_PATTERNS)
    """

    def init(self, objective: Objective, x: Float[np.ndarray, "starts inputs"], key: Array) -> OGOState:
        """Evaluate the starts. OGO draws no random numbers."""
        starts, wiring, cuts = [], None, cuts_at(objective, x, self.boundary_tolerance)
        for row in range(len(x)):
            own, search = objective.take(row), Search(cuts[row], cuts[row : row + 1])
            differs = objective.many_targets and objective.has_hinges  # the target is part of the network
            if self.feasibility_cuts == "farkas" and (wiring is None or differs):
                wiring = wiring_of(own.network)
            solver = Solver(own, search.best.loss)
            starts.append(Start(search, solver, algorithm(self, own, search, solver, wiring)))
            starts[-1].resume()
        return OGOState(tuple(copy(start.search) for start in starts), tuple(starts))

    def step(self, objective: Objective, state: OGOState) -> tuple[OGOState, Progress]:
        """One trial, or one closed pattern, for every live start. The starts keep their LPs, so a state steps once."""
        starts, searches = state.starts, list(state.searches)
        live = [row for row, search in enumerate(searches) if search.status is None]
        proposed = self._propose([starts[row] for row in live], objective.domain.inputs)
        if trials := {row: x for row, x in zip(live, proposed, strict=True) if x is not None}:
            rows = np.array(list(trials))
            cuts = cuts_at(objective.take(rows), np.array(list(trials.values())), self.boundary_tolerance)
            for index, row in enumerate(trials):
                starts[row].resume(cuts[index])
        for row in live:
            searches[row] = copy(starts[row].search)
            if searches[row].status is not None:
                starts[row].solver.free()
        return OGOState(tuple(searches), starts), Progress(
            x=np.array([search.best.point for search in searches]),
            loss=np.array([search.best.loss for search in searches]),
            done=np.array([search.status is not None for search in searches]),
            # As in the paper's figures, a start counts as dual from its first entry to that phase on.
            phase=np.array(["dual" if search.has_been_dual else "primal" for search in searches]),
            evaluations=np.array([search.evaluations for search in searches]),
            status=np.array([search.status for search in searches]),
        )

    def _propose(self, starts: list[Start], inputs: int) -> list[np.ndarray | None]:
        """Each start's next trial. Once there is a reason to stop, the others are passed over."""
        keeping = max(KEPT_ENTRIES // (inputs * (self.max_cuts or self.max_iterations)), 1)
        workers = self.workers or (cores() if inputs >= THREADED_INPUTS else 1)

        def trial(rank: int) -> np.ndarray | None:
            x = None if reason_to_stop() else starts[rank].resume()
            if rank >= keeping:
                starts[rank].solver.free()
            return x

        if min(workers, len(starts)) <= 1:
            return [trial(rank) for rank in range(len(starts))]
        pool, context = ThreadPoolExecutor(workers), copy_context()  # HiGHS releases the GIL
        try:
            return list(pool.map(lambda rank: context.copy().run(trial, rank), range(len(starts))))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C waits for no LP
