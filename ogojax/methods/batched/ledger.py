"""Each start's best point so far, and its retirement. `solve` judges every retired point again."""

from typing import Annotated, NamedTuple

import numpy as np

from ogojax.methods.protocol import Status
from ogojax.network.passes import flatten, forward
from ogojax.numerics.threads import in_slices, take
from ogojax.optimality.verdict import judge
from ogojax.problem.objective import Objective

# Retire a little inside the tolerance, so that rounding on the way to the user's units cannot undo a certificate.
MARGIN = 0.98
SLICE = 32


class Ledger(NamedTuple):
    x: Annotated[np.ndarray, "starts inputs"]
    loss: Annotated[np.ndarray, "starts"]  # the least seen; a certified x may lie above it
    masks: Annotated[np.ndarray, "starts neurons"]
    prices: Annotated[np.ndarray, "starts rows"]
    status: Annotated[np.ndarray, "starts"]
    done: Annotated[np.ndarray, "starts"]
    evaluations: Annotated[np.ndarray, "starts"]
    start: Annotated[np.ndarray, "starts inputs"]
    start_loss: Annotated[np.ndarray, "starts"]  # infinite for a start beyond an output constraint


def open_ledger(objective: Objective, x: np.ndarray) -> Ledger:
    output, z = forward(objective.network, x)
    loss, count = objective.value(output), len(x)
    masks, prices = 1.0 * (flatten(z, x) > 0), np.zeros((count, objective.domain.rows))
    to_beat = np.where(objective.violation(z, loss) > 0, np.inf, loss)
    status = np.full(count, Status.ITERATION_LIMIT)
    return Ledger(x, loss, masks, prices, status, np.zeros(count, bool), np.zeros(count, int), x, to_beat)


def entered(ledger: Ledger, rows: np.ndarray, **columns: object) -> Ledger:
    """A ledger with new values in these rows."""
    if not rows.size:
        return ledger
    changed = {name: getattr(ledger, name).copy() for name in columns}
    for name, values in columns.items():
        changed[name][rows] = values
    return ledger._replace(**changed)


def improved(ledger: Ledger, rows: np.ndarray, x: np.ndarray, loss: np.ndarray, evaluations: int) -> Ledger:
    better = loss < ledger.loss[rows]
    ledger = entered(ledger, rows, evaluations=ledger.evaluations[rows] + evaluations)
    return entered(ledger, rows[better], x=x[better], loss=loss[better])


def certified(
    objective: Objective, ledger: Ledger, rows: np.ndarray, x: np.ndarray, masks: np.ndarray | None, prices: np.ndarray
) -> Ledger:
    """Retire those of these points that the float64 verdict accepts, and that are no worse than their starts."""
    if not rows.size:
        return ledger

    def judged(part: slice) -> tuple[np.ndarray, ...]:
        own, points, proof = (
            objective.take(rows[part]),
            objective.take(rows[part]).feasible(x[part]),
            take((masks, prices), part),
        )
        verdict = judge(own, points, *proof)
        if (worse := verdict.loss > ledger.start_loss[rows[part]]).any():  # the start may be the same optimum
            points[worse] = ledger.start[rows[part][worse]]
            verdict = judge(own, points, *proof)
        good = verdict.certified & (verdict.gap <= MARGIN * own.stopping_gap(verdict.loss))
        return take((rows[part], points, verdict.cut.loss, verdict.masks, verdict.prices), good)

    return retired(ledger, *in_slices(judged, len(rows), SLICE))


def retired(
    ledger: Ledger, rows: np.ndarray, x: np.ndarray, loss: np.ndarray, masks: np.ndarray, prices: np.ndarray
) -> Ledger:
    # Masks are too many to copy at every step. Earlier ledgers share them, and any masks are safe for a live start.
    ledger.masks[rows] = masks
    loss = np.minimum(ledger.loss[rows], loss)
    return entered(ledger, rows, x=x, loss=loss, prices=prices, status=Status.CERTIFIED, done=True)
