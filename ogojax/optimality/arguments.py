"""Checks of the arguments that `certify`, `solve_global` and `Regions` share."""

from numbers import Integral
from typing import Any

import numpy as np

from ogojax.numerics.arrays import as_floats
from ogojax.problem.objective import Objective
from ogojax.problem.problem import Problem


def one_objective(problem: Problem, tol: float | None, target: Any) -> Objective:
    """The objective of the problem's only target, or of the one numbered `target`."""
    if not isinstance(problem, Problem):
        raise ValueError(f"problem is a {type(problem).__name__}. Give an ogojax.Problem(network, target, domain).")
    if target is None and problem.targets > 1:
        raise ValueError(f"The problem has {problem.targets} targets. Say which one with target=, counted from 0.")
    target = 0 if target is None else target
    if isinstance(target, bool) or not isinstance(target, Integral) or not 0 <= int(target) < problem.targets:
        raise ValueError(f"target is {target!r}. Give the number of a target, from 0 to {problem.targets - 1}.")
    return problem.objective(tol).take(int(target))


def one_point(problem: Problem, x: Any) -> np.ndarray:
    point, inputs = as_floats(x, "x"), problem.network.inputs
    if point.shape not in ((inputs,), (1, inputs)) and (point.shape, inputs) != ((), 1):
        raise ValueError(f"x has shape {point.shape}, but the network has {inputs} inputs. Give one point, [{inputs}].")
    return point.ravel()
