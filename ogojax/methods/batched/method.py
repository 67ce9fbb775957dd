"""The default method: which phases a problem gets, and the loop on the host that takes its starts through them."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ogojax.methods.batched.adam import ProjectedAdam
from ogojax.methods.batched.blocks import Blocks, for_each_start, on_devices
from ogojax.methods.batched.fold import Folded, fold
from ogojax.methods.batched.gauss_newton import GaussNewton, passes
from ogojax.methods.batched.levenberg_marquardt import LevenbergMarquardt
from ogojax.methods.batched.phase import FEW_INPUTS, Incumbent, Phase, first_clock, first_incumbent
from ogojax.methods.batched.primal_dual import PrimalDual
from ogojax.methods.batched.stopping import StoppingTest, Tested
from ogojax.methods.protocol import Progress, Status
from ogojax.methods.ranges import check_count, check_number
from ogojax.network.graph import multiply_adds
from ogojax.numerics.arrays import Array
from ogojax.numerics.threads import in_parallel, in_slices, slice_size, take
from ogojax.problem.losses import Linear
from ogojax.problem.objective import Objective

# What `Solution.history` calls each phase.
NAMES = {ProjectedAdam: "explore", LevenbergMarquardt: "explore", PrimalDual: "settle", GaussNewton: "finish"}
COMPILED_FROM = 100  # starts; with fewer, the phases that solve QPs run sooner on NumPy arrays than they would compile
STRAGGLERS = 0.01  # the share of the starts that `solve` does not wait for in the primal-dual phase
FACTORISATIONS = 16  # a straggler's QPs take about as long as so many products of their matrices, at float32's rate


class State(NamedTuple):
    """The host's side of a run. Its arrays are updated in place."""

    folded: Folded
    waiting: tuple[Blocks, ...]  # the present phase, and those to come
    name: str
    least: Float[np.ndarray, " starts"]  # the least loss seen; a certified point may lie above it
    status: np.ndarray  # for a start that ends without a certificate
    rows: Any  # the present phase's state


@dataclass(frozen=True)
class BatchedOGO:
    """A primal and a dual phase, as in the paper, but by algorithms that take all starts at once.

    A setting left as None follows the problem, and 0 steps switch a phase off.

    Attributes:
        explore_steps: steps of projected Adam. With 0, there are no Levenberg-Marquardt steps either.
        settle_steps: the most primal-dual steps. By default, problems with up to 32 inputs take none, unless they
            take no Gauss-Newton steps.
        finish_steps: the most Gauss-Newton steps. By default, none where one start's slopes exceed 2²⁵ values.
        reach: the length of Adam's longest step, as a share of each input's range. By default it grows from 0.045
            for one free input to 0.4 for four and 0.8 for more than 32, and is 0.02 for starts that come from data.
        adam: that phase's other settings.
        levenberg_marquardt: likewise. With over 32 inputs it follows the primal-dual phase, and takes the starts that
            this hands on: `primal_dual.close_to_floor` then stands in for its `near_floor`.
        primal_dual: likewise.
        gauss_newton: likewise.
    """

    explore_steps: int | None = None
    settle_steps: int | None = None
    finish_steps: int | None = None
    reach: float | None = None
    _: KW_ONLY
    adam: ProjectedAdam = field(default=ProjectedAdam(), repr=False)
    levenberg_marquardt: LevenbergMarquardt = field(default=LevenbergMarquardt(), repr=False)
    primal_dual: PrimalDual = field(default=PrimalDual(), repr=False)
    gauss_newton: GaussNewton = field(default=GaussNewton(), repr=False)

    def __post_init__(self) -> None:
        for name in ("explore_steps", "settle_steps", "finish_steps"):
            if getattr(self, name) is not None:
                check_count(self, name, 0)
        if self.reach is not None:
            check_number(self, "reach")

    def phases(self, objective: Objective, free_inputs: int) -> tuple[Phase, ...]:
        """The phases for an objective, in order. Of its arrays only the shapes count."""
        few, model = objective.domain.inputs <= FEW_INPUTS, objective.model
        # Each Gauss-Newton step pays for a QP whatever the network's size, so a small network gets more of Adam's.
        explore = int(np.clip(2.5e6 // (1 + multiply_adds(model)), 16, 200)) if few else self.adam.steps
        # The starts themselves cover one or two inputs, where leaps would only herd them into fewer optima.
        reach = self.adam.reach if free_inputs > FEW_INPUTS else min(0.4, 0.02 + 0.025 * free_inputs**2)
        adam = self.adam._replace(
            steps=_either(self.explore_steps, explore),
            reach=float(self.reach or (0.02 if objective.stay_near else reach)),
            local_share=self.adam.local_share * few,
        )
        slopes = 2 * passes(objective, self.gauss_newton.kinks(objective)) * sum(model.sizes)  # that one QP needs
        affordable = slopes <= 2**25
        newton = self.gauss_newton._replace(steps=_either(self.finish_steps, self.gauss_newton.steps * affordable))
        settle = 0 if few and newton.steps else self.primal_dual.steps
        primal_dual = self.primal_dual._replace(steps=_either(self.settle_steps, settle))
        if not newton.steps:  # there is nothing to hand a start on to
            primal_dual = primal_dual._replace(patience=primal_dual.steps, close_to_floor=0.0)
        valleys = self.levenberg_marquardt
        if not (affordable and adam.steps and (few or newton.steps)) or isinstance(objective.loss, Linear):
            valleys = valleys._replace(steps=0)
        test = StoppingTest(int(primal_dual.steps > 0 or not newton.steps))
        phases: list[Phase] = [adam, valleys, primal_dual, test, newton]
        if not few:  # primal-dual steps then follow a valley at less cost, all but its last stretch
            phases[1:3] = primal_dual, valleys._replace(near_floor=primal_dual.close_to_floor)
        return tuple(phase for phase in phases if phase.steps)

    def init(self, objective: Objective, x: np.ndarray, key: Array) -> State:
        """Fold the network, put it on the devices, and compile every phase. The method needs no `key`."""
        folded = fold(objective, np.array_equal(*objective.target))
        host = for_each_start(folded.objective, len(x))
        free_inputs = np.count_nonzero(objective.domain.upper > objective.domain.lower)
        phases, placed = self.phases(folded.objective, int(free_inputs)), on_devices(host)
        waiting = tuple(_blocks(phase, host, placed, objective.retry_of or len(x)) for phase in phases)
        x = np.array(x, np.float64)
        best = in_slices(lambda rows: first_incumbent(host.take(rows), x[rows]), len(x), slice_size(host.model.sizes))
        one = host.take([0]), take(best, [0])
        jobs = [job for blocks in waiting[::-1] for job in blocks.compilations(lambda phase: phase.init(*one))]
        list(in_parallel(lambda job: job(), jobs))
        status = np.full(len(x), Status.UNDECIDED)
        return _begin(State(folded._replace(objective=host), waiting, "explore", best.loss.copy(), status, None), best)

    def step(self, objective: Objective, state: State) -> tuple[State, Progress]:
        """One visit to the devices for every start in the present phase. The next step overwrites the masks."""
        (best, clock), name, (_, factor, offset) = state.rows[:2], state.name, state.folded
        if state.waiting:
            blocks = state.waiting[0]
            blocks.advance(state.rows)
            if not isinstance(blocks.phase, StoppingTest):
                state.status[clock.taken > 0] = Status.UNDECIDED
                state.status[clock.taken >= blocks.phase.steps] = Status.ITERATION_LIMIT
            if clock.ended.all() or _only_stragglers(state):
                state = _begin(state._replace(waiting=state.waiting[1:]), best)
        least = np.fmin(state.least, best.loss, out=state.least) * factor + offset
        done, proof = best.certified | (not state.waiting), (best.masks, best.multipliers * factor)
        return state, Progress(best.x.copy(), least, done, name, best.evaluations.copy(), state.status.copy(), *proof)


def _either(given: int | None, default: int) -> int:
    return default if given is None else int(given)


def _only_stragglers(state: State) -> bool:
    """Whether few starts are left in the primal-dual phase, and their steps have cost as much as their QPs would."""
    present, last, clock = state.waiting[0].phase, state.waiting[-1].phase, state.rows.clock
    if not (isinstance(present, PrimalDual) and isinstance(last, GaussNewton)):
        return False
    objective, model = state.folded.objective, state.folded.objective.model
    of_qps = FACTORISATIONS * (last.kinks(objective) + min(model.outputs, model.inputs)) ** 2 * model.inputs
    few_left = np.sum(~clock.ended) <= STRAGGLERS * len(state.least)
    return bool(few_left and int(clock.taken.max()) * multiply_adds(model) >= of_qps)


def _begin(state: State, best: Incumbent) -> State:
    """The state at the beginning of the next phase that has any work."""
    if not state.waiting or best.certified.all():
        return state._replace(waiting=(), rows=Tested(best, first_clock(best)))
    phase = state.waiting[0].phase
    rows = phase.init(state.folded.objective, best)
    if rows.clock.ended.all():
        return _begin(state._replace(waiting=state.waiting[1:]), best)
    # Each array is written to, so no two may be the same.
    rows = type(rows)(rows.best, *jax.tree.map(np.array, rows[1:]))
    return state._replace(name=NAMES.get(type(phase), state.name), rows=rows)


def _blocks(phase: Phase, host: Objective, placed: Objective, starts: int) -> Blocks:
    """Unless starts are few, sizes follow the network alone, so that another call compiles nothing."""
    few, on_cpu = host.domain.inputs <= FEW_INPUTS, jax.default_backend() == "cpu"
    in_float32, work = isinstance(phase, ProjectedAdam | PrimalDual), multiply_adds(host.model)
    if not in_float32 and on_cpu and starts < COMPILED_FROM:
        return Blocks(phase, host, (), 4 if few else 1)
    most_calls = 1 if in_float32 else 16 if few else int(np.clip(2**20 // (1 + work), 1, 8))
    # The last few starts of a long phase get a smaller block, unless the network is too small to repay compiling it.
    dwindles = work > 5000 and (isinstance(phase, PrimalDual) or (isinstance(phase, GaussNewton) and few))
    values = sum(host.model.sizes)
    if isinstance(phase, LevenbergMarquardt):
        most, values = 32, math.ceil(values * (host.domain.inputs if few else min(host.model.outputs, 100)) / 4)
    elif isinstance(phase, GaussNewton):
        # With many inputs, one start's QP fills the cache, and none should wait for another's iterations.
        most, values = 32 if few else 1, math.ceil(values * min(host.domain.inputs, 100) / 4)
    else:
        most = 128 if few or dwindles else 64
    large = min(most, 2 ** int(np.log2(max(2**19 / values, 2)))) * (1 if on_cpu else 32)
    small = max(min(large // 4, 32 if few else 16) if on_cpu else large // 16, 1)
    sizes = (large, small) if dwindles else (large,)
    if work > 20_000 and starts <= (large if dwindles else 2 * small):
        sizes = (small,)
    on_all_devices = tuple(size * jax.local_device_count() for size in sizes)
    return Blocks(phase, placed, on_all_devices, most_calls, optimised=not isinstance(phase, StoppingTest))
