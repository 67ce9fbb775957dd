"""One round of each phase: run it on the live starts, enter the results in the ledger, and retire what is done."""

import threading
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from ogojax.methods.batched import finish, glide
from ogojax.methods.batched.blocks import NARROW, Blocks
from ogojax.methods.batched.explore import Explorer, Schedule, explore
from ogojax.methods.batched.ledger import MARGIN, Ledger, certified, entered, improved, retired
from ogojax.methods.batched.settle import Settler, settle
from ogojax.methods.protocol import Status
from ogojax.network.passes import flatten
from ogojax.numerics.threads import in_slices, take
from ogojax.problem.objective import Objective
from ogojax.problem.polytope import FEASIBILITY

ROUND = 50  # steps between two looks at the gaps
MOST_REFUSALS = 6
HOST_STARTS = 12  # for so few, NumPy is quicker than a compiled block with its padding
HOST_VALUES = 2**22  # the size of the largest array in a block of the finish that NumPy runs


class Setup(NamedTuple):
    """What stays fixed during a run."""

    folded: Objective
    factor: np.ndarray  # a loss of `folded`, times this and plus `offset`, is the user's
    offset: np.ndarray
    coarse: Blocks  # in float32
    fine: Blocks | None  # in float64, where compiling the finish pays
    schedule: Schedule
    steps: dict[str, int]


def _users_loss(setup: Setup, live: np.ndarray, loss: np.ndarray) -> np.ndarray:
    return loss * setup.factor + setup.offset[live]


def _enter(setup: Setup, ledger: Ledger, live: np.ndarray, x: np.ndarray, loss: np.ndarray, passes: int) -> Ledger:
    return improved(ledger, live, x, _users_loss(setup, live, loss), passes)


def explore_round(
    objective: Objective, setup: Setup, ledger: Ledger, live: np.ndarray, work: Explorer, taken: int
) -> tuple[Ledger, Explorer, int]:
    total, folded = setup.steps["explore"], setup.folded.take(live)
    last = min(taken + ROUND, total)
    work = setup.coarse.run(explore, live, work, taken, last, setup.schedule)
    ledger = _enter(setup, ledger, live, work.best, work.best_loss, last - taken)
    reached = work.best_loss - folded.loss.floor <= MARGIN * folded.floor_tol
    return certified(objective, ledger, live[reached], work.best[reached], None, 0 * work.prices[reached]), work, last


def glide_round(
    objective: Objective, setup: Setup, ledger: Ledger, live: np.ndarray, work: np.ndarray, taken: int
) -> tuple[Ledger, np.ndarray, int]:
    near = np.flatnonzero((ledger.loss - objective.loss.floor <= glide.NEAR_FLOOR * objective.scale)[live])
    if not near.size:
        return ledger, work, setup.steps["glide"]
    rows, x = live[near], work[near]

    def stepped(part: slice, seen: glide.Tangent) -> tuple[np.ndarray, np.ndarray]:
        return seen.loss, glide.glide(setup.folded.take(rows[part]), x[part], seen, taken)

    loss, moved = _in_blocks(setup, glide.tangent, glide.compiled_tangent, rows, x, stepped)
    work = work.copy()
    work[near] = moved
    return _enter(setup, ledger, rows, x, loss, finish_passes(setup.folded)), work, taken + 1


def settle_round(
    objective: Objective, setup: Setup, ledger: Ledger, live: np.ndarray, work: Settler, taken: int
) -> tuple[Ledger, Settler, int]:
    steps = min(ROUND, setup.steps["settle"] - taken)
    work = setup.coarse.run(settle, live, work, taken, steps)
    ledger = _enter(setup, ledger, live, work.x, work.loss, steps + 3)
    closed = work.gap <= MARGIN * setup.folded.take(live).stopping_gap(work.loss)
    part, rows = take(work, closed), live[closed]
    prices = part.prices * objective.take(rows).scale[..., None]
    return certified(objective, ledger, rows, part.x, flatten(part.masks, part.x), prices), work, taken + steps


def finish_round(
    objective: Objective, setup: Setup, ledger: Ledger, live: np.ndarray, work: finish.Finisher, taken: int
) -> tuple[Ledger, finish.Finisher, int]:
    folded, before = setup.folded.take(live), work.point
    seen, work = _look_and_advance(setup, live, work)
    loss = _users_loss(setup, live, seen.loss)
    ledger = improved(ledger, live, before.x, loss, finish_passes(folded))
    closed = seen.gap <= MARGIN * folded.stopping_gap(seen.loss)
    prices = before.prices * setup.factor
    # `look` has done the verdict's work in float64. It is asked here only where something else could make it refuse.
    plain = closed & seen.clear & (loss < ledger.start_loss[live] - objective.take(live).tol)
    plain &= (objective.domain.excess(before.x) <= 0.1 * FEASIBILITY).all(axis=1)
    ledger = retired(ledger, *take((live, before.x, loss, seen.masks, prices), plain))
    ledger = certified(objective, ledger, *take((live, before.x, seen.masks, prices), closed & ~plain))

    refused = closed & ~ledger.done[live]
    astray = refused & (seen.loss > work.best_loss + folded.tol)
    if astray.any():
        work = finish.retreat(work, astray)
    jammed = work.stale >= finish.STALE
    if (stuck := ~astray & (jammed | (refused & seen.stationary))).any():
        somewhere = folded.project(
            folded.lower + np.random.default_rng(taken).random(objective.domain.inputs) * (folded.upper - folded.lower)
        )
        work = finish.shake(work, stuck, somewhere)
    # Beyond an output constraint, a stationary point needs a heavier penalty, which `solve` gives.
    ended = ~ledger.done[live] & ((work.refusals > MOST_REFUSALS) | (seen.stationary & ~closed))
    ledger = entered(ledger, live[ended], status=Status.UNDECIDED, done=True)
    return ledger, work, taken + 1


def finish_passes(objective: Objective) -> int:
    """The pairs of forward and backward passes that one step of the finish is worth."""
    return 1 + min(objective.domain.inputs, finish.hinge_count(objective) + objective.network.outputs) // 2


def _look_and_advance(setup: Setup, live: np.ndarray, work: finish.Finisher) -> tuple[finish.Look, finish.Finisher]:
    # Small QPs take microseconds, and two threads at them would do little but hand over the interpreter's lock.
    turns = threading.Lock() if setup.folded.domain.inputs <= NARROW else nullcontext()

    def advanced(rows: slice, seen: finish.Look) -> tuple[finish.Look, finish.Finisher]:
        with turns:
            state = finish.advance(setup.folded.take(live[rows]), take(work, rows), seen)
        return seen._replace(model=take(seen.model, np.arange(0))), state  # the model is spent, and may be large

    return _in_blocks(setup, finish.look, finish.compiled_look, live, work.point, advanced)


def _in_blocks(setup: Setup, look: Any, compiled: Any, live: np.ndarray, points: Any, then: Any) -> Any:
    """`then(part, look(objective, points))` for each block of starts: compiled where that pays, and else in NumPy."""
    if setup.fine is not None and len(live) > HOST_STARTS:
        return setup.fine.run(compiled, live, points, then=then)
    folded = setup.folded
    size = max(HOST_VALUES // (2 * finish_passes(folded) * sum(folded.model.sizes)), 1)
    size = size if folded.domain.inputs <= NARROW else min(size, -(-len(live) // 2))
    return in_slices(lambda part: then(part, look(folded.take(live[part]), take(points, part))), len(live), size)
