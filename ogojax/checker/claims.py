"""Verify all that the rows of a result say: point, loss, gap, tolerance, certificate and status."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ogojax.checker.masks import bound, box_within, check

CERTIFYING = ("CERTIFIED", "TARGET_REACHED", "PLATEAU")
FAILURES = ("EMPTY_BOX", "LP_FAILED", "OVERFLOW")  # which may leave a row without a finite loss


@np.errstate(all="ignore")  # a NaN fails every comparison
def check_rows(
    structure: dict[str, Any],
    arrays: Any,
    rows: Mapping[str, Any],
    allowed: np.ndarray,
    function: Callable[..., Any] | None = None,
) -> np.ndarray:
    """For each row, the first of its claims that is false, in words, or "".

    Args:
        rows: the columns of a `Solution`, with statuses by name, `target` for each row's number of a target, and
            `probes[probes, rows, inputs]`: points close beside x, at one of which a plateau must show.
        allowed: the tolerance of the run, for each row.
    """
    x, loss, gap, tol, status = (rows[name] for name in ("x", "loss", "gap", "tol", "status"))
    certified, reached = rows["certified"].astype(bool), rows["reached"].astype(bool)
    given = {"target": rows["target"], "function": function, "bounds": rows["bounds"]}
    proof = check(structure, arrays, x, rows["masks"], rows["prices"], tol, **given, patterns=rows["patterns"])
    true = bound(structure, arrays, x, **given)
    violation = np.maximum(true.residual[:, len(arrays["b_eq"]) + len(arrays["b_ub"]) :], 0)
    violation = (violation / arrays["constraint_spread"]).sum(axis=1)

    size = np.abs(true.loss) + (arrays["scale"][rows["target"]] if "scale" in arrays else 1e5 * allowed)
    rounding = 1e-3 * allowed + 1e-13 * size
    infeasible, empty = status == "INFEASIBLE", status == "EMPTY_BOX"
    no_point = np.isin(status, FAILURES) & ~np.isfinite(loss) & ~(loss < 0)
    no_point |= ~np.isfinite(true.loss) & ~np.isfinite(loss)
    design = ~no_point & ~infeasible
    at_floor = true.loss - true.floor <= allowed * (1 + 1e-6)
    tests = {
        "The tolerance is not the run's.": np.isclose(tol, allowed, 1e-6, 0),
        "The status does not go with `certified`.": np.where(
            certified, design, ~np.isin(status, CERTIFYING) & ~reached
        ),
        "Only a search over discrete inputs gives this status.": status != "CERTIFIED_DISCRETE",
        "The box is not proved to miss the domain.": ~empty | (no_point & _empty(arrays, rows)),
        "The point is outside the bounds.": no_point | true.in_box,
        "The point breaks a constraint.": no_point | (true.on_rows & (infeasible | true.on_constraints)),
        "The point is called infeasible, but breaks no constraint.": ~infeasible | (violation > 0),
        "The violation is not the one claimed.": no_point
        | ~(abs(violation - rows["violation"]) > 1e-6 * (1 + violation)),
        "The loss is not the one claimed.": no_point
        | (np.abs(true.loss - loss) <= 1e-9 * np.abs(loss) + rounding) & np.isfinite(loss),
        "The gap is wider than claimed.": ~design
        | (gap == np.inf)
        | (proof.gap <= gap * (1 + 1e-6) + rounding) & (gap >= 0),
        "The gap claimed is above the tolerance.": ~certified | (gap <= tol),
        "The target is not reached.": ~(reached | (status == "TARGET_REACHED"))
        | (at_floor & _accepted(structure, arrays, true.y, rows["target"])),
        "The loss is not level beside the point.": (status != "PLATEAU")
        | _level(structure, arrays, rows, given, true.loss, size),
    }
    reason = np.select([~met for met in tests.values()], list(tests), "")
    return np.where(certified & ~proof.passed, proof.reason, reason)


def _accepted(structure: dict[str, Any], arrays: Any, y: np.ndarray, target: np.ndarray) -> Any:
    """Whether each output meets its target, where the run has the default tolerance and so says what that takes."""
    if "accepted_low" not in arrays:
        return True
    if structure["loss"] == "CrossEntropy":
        y = np.exp(y - np.logaddexp.reduce(y, axis=1, keepdims=True))
    elif structure["loss"] == "BinaryCrossEntropy":
        y = np.exp(-np.logaddexp(0, -y))
    rounding = 1e-13 * np.abs(y)
    return ((y + rounding >= arrays["accepted_low"][target]) & (y - rounding <= arrays["accepted_high"][target])).all(
        axis=1
    )


def _empty(arrays: Any, rows: Mapping[str, Any]) -> np.ndarray:
    """Whether each box lies beside the domain's bounds, or has prices p with p·(A x - b) > 0 throughout."""
    lower, upper = (np.broadcast_to(end, rows["x"].shape) for end in box_within(arrays, rows["bounds"]))
    A, b = np.vstack([arrays["A_eq"], arrays["A_ub"]]), np.append(arrays["b_eq"], arrays["b_ub"])
    prices = rows["prices"][:, : len(b)]
    least = np.minimum(prices @ A * lower, prices @ A * upper).sum(axis=1) - prices @ b
    return (lower > upper).any(axis=1) | ((least > 0) & (prices[:, len(arrays["b_eq"]) :] >= 0).all(axis=1))


def _level(
    structure: dict[str, Any],
    arrays: Any,
    rows: Mapping[str, Any],
    given: dict[str, Any],
    loss: np.ndarray,
    size: np.ndarray,
) -> np.ndarray:
    """Whether, at one of its probes, a point has its own loss and no slope along the way there."""
    level, width = np.zeros(len(loss), bool), arrays["upper"] - arrays["lower"]
    for probe in rows["probes"]:
        found, step = bound(structure, arrays, probe, **given), probe - rows["x"]
        length = np.abs(step / np.where(width > 0, width, 1)).max(axis=1)
        flat = np.abs((found.gradient * step).sum(axis=1)) <= 1e-8 * size * length
        level |= (length > 0) & flat & (np.abs(found.loss - loss) <= 2e-9 * size)
    return level
