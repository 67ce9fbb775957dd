"""The default method's settings, and the order of its phases."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ogojax.methods.batched import glide, phases
from ogojax.methods.batched.blocks import NARROW, place, single
from ogojax.methods.batched.explore import LOCAL_REACH, Explorer, Schedule, begin_exploring, explore
from ogojax.methods.batched.finish import begin_finishing, compiled_look
from ogojax.methods.batched.fold import fold
from ogojax.methods.batched.ledger import Ledger, entered, open_ledger
from ogojax.methods.batched.settle import Settler, begin_settling, settle
from ogojax.methods.protocol import Progress
from ogojax.methods.ranges import check_count, check_number
from ogojax.network.graph import multiply_adds
from ogojax.network.passes import flatten
from ogojax.numerics.arrays import Array
from ogojax.numerics.threads import in_parallel, take
from ogojax.problem.objective import Objective

ROUNDS: dict[str, Any] = {
    "explore": phases.explore_round,
    "glide": phases.glide_round,
    "settle": phases.settle_round,
    "finish": phases.finish_round,
}
NARROW_REACH, WIDE_REACH, NEAR_REACH = 0.4, 0.7, 0.02
# With few inputs the finish does most of the descent, and each of its steps pays for a QP whatever the network's
# size. So explore gets a budget of multiply-adds: a small network explores for longer than a large one.
NARROW_EXPLORE_BUDGET = 2.5e6
COMPILED_FINISH = 100  # starts from which compiling the finish repays its cost
FINISH_VALUES = 2**25  # a finish whose slopes would take more values than this, for one start, is left out
# Once settle has had this many steps and only this share of starts is left, the finish is the cheaper way.
HANDOVER_STEPS, HANDOVER_SHARE = 500, 0.01


class State(NamedTuple):
    setup: phases.Setup
    ledger: Ledger
    phase: str
    taken: int  # steps in this phase
    live: np.ndarray  # the starts that are not done
    work: Any  # the phase's own record, with a row for each live start


@dataclass(frozen=True)
class BatchedOGO:
    """Explore, settle and finish. A setting left as None follows the problem, and 0 steps switch a phase off.

    Attributes:
        explore_steps: steps of projected Adam. With up to 32 inputs, starts near the loss's floor then glide.
        settle_steps: the most primal-dual steps. By default, problems with up to 32 inputs take none.
        finish_steps: the most Gauss-Newton steps.
        reach: the length of explore's longest step, as a share of each input's range. By default it grows from 0.05
            for one input to 0.4 for four and 0.7 for more than 32, and is 0.02 for starts that come from data.
    """

    explore_steps: int | None = None
    settle_steps: int | None = None
    finish_steps: int | None = None
    reach: float | None = None

    def __post_init__(self) -> None:
        for name in ("explore_steps", "settle_steps", "finish_steps"):
            if getattr(self, name) is not None:
                check_count(self, name, 0)
        if self.reach is not None:
            check_number(self, "reach")

    def init(self, objective: Objective, x: np.ndarray, key: Array) -> State:
        """Fold the network, put it on the devices, and compile every phase. The method draws no random numbers."""
        box = {name: np.broadcast_to(getattr(objective, name), x.shape) for name in ("lower", "upper")}
        objective = replace(objective, **box)
        x, folded = np.asarray(x, np.float64), fold(objective)
        ledger, factor = open_ledger(objective, x), np.mean(objective.scale / folded.scale)
        offset = ledger.loss - factor * folded(x) if np.isinf(objective.loss.floor) else np.zeros(len(x))
        narrow = objective.domain.inputs <= NARROW
        fine = place(folded) if narrow and len(x) >= COMPILED_FINISH else None
        steps = self._steps(folded)
        reach = float(self.reach or _default_reach(objective))
        schedule = Schedule(steps["explore"] // 4 if narrow and reach > LOCAL_REACH else 0, steps["explore"], reach)
        setup = phases.Setup(folded, factor, offset, place(single(folded)), fine, schedule, steps)
        _compile(setup, x)
        return _begin(State(setup, ledger, "explore", 0, np.arange(len(x)), None), "explore")

    def step(self, objective: Objective, state: State) -> tuple[State, Progress]:
        """One round of the present phase: 50 steps of explore or settle, or one of glide or the finish."""
        setup, ledger, phase, taken, live, work = state
        if live.size and taken < setup.steps[phase]:
            ledger, work, taken = ROUNDS[phase](objective, setup, ledger, live, work, taken)
            if (retired := ledger.done[live]).any():
                live, work = live[~retired], take(work, ~retired)
        state = State(setup, ledger, phase, taken, live, work)
        if live.size and _phase_is_over(state):
            state = _next_phase(state)
        ledger, phase = state.ledger, "explore" if phase == "glide" else phase
        report = Progress(ledger.x, ledger.loss, ledger.done, phase, ledger.evaluations, ledger.status)
        return state, report._replace(masks=ledger.masks, prices=ledger.prices)

    def _steps(self, objective: Objective) -> dict[str, int]:
        narrow = objective.domain.inputs <= NARROW
        explore_steps = (
            np.clip(NARROW_EXPLORE_BUDGET // (1 + multiply_adds(objective.model)), 24, 200) if narrow else 250
        )
        affordable = 2 * phases.finish_passes(objective) * sum(objective.model.sizes) <= FINISH_VALUES
        finish_steps = _either(self.finish_steps, 300 if affordable else 0)
        return {
            "explore": _either(self.explore_steps, int(explore_steps)),
            "glide": glide.STEPS if narrow and affordable and self.explore_steps != 0 else 0,
            "settle": _either(self.settle_steps, 0 if narrow and finish_steps else 4000),
            "finish": finish_steps,
        }


def _default_reach(objective: Objective) -> float:
    if objective.stay_near:
        return NEAR_REACH
    # The starts themselves cover one or two inputs, where leaps would only herd them into fewer optima.
    free = objective.domain.upper.sum()
    return WIDE_REACH if free > NARROW else min(NARROW_REACH, NEAR_REACH + 0.025 * free**2)


def _either(given: int | None, default: int) -> int:
    return default if given is None else int(given)


def _compile(setup: phases.Setup, x: np.ndarray) -> None:
    """Compile all that the run could need, so that a later problem of the same shape compiles nothing."""
    folded, steps, first = setup.folded, setup.steps, begin_exploring(setup.folded, x[:1])
    jobs = []
    if steps["finish"] and setup.fine:
        jobs += setup.fine.compilations(compiled_look, len(x), begin_finishing(folded, x[:1]).point)
    if steps["glide"] and setup.fine:
        jobs += setup.fine.compilations(glide.compiled_tangent, len(x), x[:1])
    if steps["settle"]:
        jobs += setup.coarse.compilations(
            settle, len(x), begin_settling(folded, first.x, first.best_loss, first.prices), 1, 1
        )
    if steps["explore"]:
        jobs += setup.coarse.compilations(explore, len(x), first, 0, 1, setup.schedule)
    list(in_parallel(lambda job: job(), jobs))


def _phase_is_over(state: State) -> bool:
    steps = state.setup.steps
    few = state.taken >= HANDOVER_STEPS and len(state.live) <= max(1, HANDOVER_SHARE * len(state.ledger.x))
    return state.taken >= steps[state.phase] or (state.phase == "settle" and few and steps["finish"] > 0)


def _next_phase(state: State) -> State:
    if state.phase == "finish":
        return state._replace(ledger=entered(state.ledger, state.live, done=True), live=state.live[:0])
    return _begin(state, list(ROUNDS)[list(ROUNDS).index(state.phase) + 1])


def _begin(state: State, phase: str) -> State:
    """The state at the beginning of this phase, or of the next one that has any steps."""
    folded, work, x = state.setup.folded, state.work, state.ledger.x[state.live]
    if not state.setup.steps[phase]:
        return _next_phase(state._replace(phase=phase, taken=0))
    if phase == "explore":
        work = begin_exploring(folded, x)
    elif phase == "glide":
        work = folded.take(state.live).feasible(x)
    elif phase == "settle":
        explored = work if isinstance(work, Explorer) else begin_exploring(folded, x)
        loss = (state.ledger.loss - state.setup.offset)[state.live] / state.setup.factor
        work = begin_settling(folded, explored.best, single(loss), explored.prices)
    else:
        masks = flatten(work.masks, x) if isinstance(work, Settler) else None
        x, start = folded.take(state.live).feasible(x if masks is None else work.x), state.ledger.start[state.live]
        live = folded.take(state.live)
        work = begin_finishing(folded, np.where((live(x) <= live(start))[:, None], x, start), masks)
    return state._replace(phase=phase, taken=0, work=work)
