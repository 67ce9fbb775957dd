"""The paper's objects for a `Problem`, in the user's units, to explore in a notebook."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from ogojax.optimality import patterns
from ogojax.optimality.arguments import one_objective, one_point
from ogojax.optimality.patterns import PATTERN_CAP, Neighbours, OptimalityCheck
from ogojax.optimality.verdict import KINK_DISTANCE
from ogojax.problem.geometry import EmptyDomainError
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem


class Regions:
    """N(x), B(x), M(x), Y(N) and OC. A pattern says which neurons are on, layer by layer.

    The kinks of an L1 loss and of output constraints follow the network's neurons. A `distance` is measured with every
    input scaled to [0, 1].

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> regions = Regions(ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [1])))
    >>> regions.boundary([0.0]), regions.neighbours([0.0]).patterns.tolist()
    (array([0, 1]), [[False, True], [True, False]])
    """

    def __init__(self, problem: Problem, *, target: int | None = None) -> None:
        self._objective, self._problem = one_objective(problem, None, target), problem

    def pattern(self, x: Any) -> Bool[np.ndarray, " neurons"]:
        """N(x): which neurons are on."""
        return patterns.pattern_at(self._objective, self._unit(x))

    def boundary(self, x: Any, distance: float = KINK_DISTANCE) -> Int[np.ndarray, " kinks"]:
        """B(x): the numbers of the neurons on their kinks."""
        return patterns.boundary(self._objective, self._unit(x), distance)

    def neighbours(self, x: Any, distance: float = KINK_DISTANCE, cap: int = PATTERN_CAP) -> Neighbours:
        """M(x): the patterns whose regions surround a point of the domain, up to `cap`, and whether these are all."""
        if not self._problem.domain.contains(one_point(self._problem, x)):
            raise ValueError("x is outside the domain. `problem.domain.project(x)` gives the nearest point inside.")
        return patterns.neighbours(self._objective, self._unit(x), distance, cap)

    def region(self, pattern: Any) -> Polytope:
        """Y(N) within the domain: the domain's own rows, then an inequality for each neuron."""
        domain, (A, b) = self._problem.domain, patterns.region_rows(self._objective, self._checked(pattern))
        A = A / np.where(domain.upper > domain.lower, domain.upper - domain.lower, np.inf)
        rows = np.vstack([domain.A_ub, A]), np.append(domain.b_ub, b + A @ domain.lower)
        try:
            return Polytope(domain.lower, domain.upper, domain.A_eq, domain.b_eq, *rows)
        except EmptyDomainError:
            raise ValueError("No point of the domain has this pattern. Take one from pattern or neighbours.") from None

    def oc(self, x: Any, pattern: Any) -> OptimalityCheck:
        """OC(N): the `gap` by which the tangent at x falls within the region, and the `x` where it is lowest."""
        gap, lowest = patterns.solve_oc(self._objective, self._unit(x), self._checked(pattern))
        return OptimalityCheck(gap, self._problem.domain.from_unit(lowest))

    def _unit(self, x: Any) -> np.ndarray:
        return self._problem.domain.to_unit(one_point(self._problem, x))

    def _checked(self, pattern: Any) -> np.ndarray:
        pattern, neurons = np.asarray(pattern), self._objective.network.neurons
        if pattern.shape != (neurons,) or not np.isin(pattern, (0, 1)).all():
            raise ValueError(f"A pattern holds True or False for each of the {neurons} neurons, in a flat list.")
        return pattern.astype(bool)
