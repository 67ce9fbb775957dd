"""Put written constraints where they belong: rows of inputs alone in the polytope, the others behind the network."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ogojax.numerics.arrays import as_floats
from ogojax.problem.expressions import Row, parse_constraint
from ogojax.problem.geometry import EmptyDomainError
from ogojax.problem.names import LISTED, Names, shown
from ogojax.problem.objective import OutputRows
from ogojax.problem.polytope import Polytope


class ConflictError(EmptyDomainError):
    """An empty domain, told in the words of the user's constraints."""

    message = ""

    def __str__(self) -> str:
        return self.message


def parse_rows(constraints: Any, names: Names) -> tuple[Row, ...]:
    if constraints is None or isinstance(constraints, OutputRows):
        return ()
    texts = (
        constraints if isinstance(constraints, Iterable) and not isinstance(constraints, str | Row) else [constraints]
    )
    return tuple(row for text in texts for row in ([text] if isinstance(text, Row) else parse_constraint(text, names)))


def narrowed(domain: Polytope, rows: Sequence[Row], names: Names) -> Polytope:
    """The domain with those rows added that involve no output. They follow its own rows of the same kind."""
    size = domain.inputs
    added = [row for row in rows if not row.coefficients[size:].any()]
    if not added:
        return domain
    equalities = _own_rows(domain.A_eq, domain.b_eq, True) + [row for row in added if row.equality]
    inequalities = _own_rows(domain.A_ub, domain.b_ub, False) + [row for row in added if not row.equality]
    try:
        return Polytope(domain.lower, domain.upper, *_stacked(equalities, size), *_stacked(inequalities, size))
    except EmptyDomainError as error:
        conflict = ConflictError(error.equalities, error.inequalities)
        culprits = [equalities[row] for row in error.equalities] + [inequalities[row] for row in error.inequalities]
        conflict.message = _conflict_message(culprits, domain, names) if culprits else str(error)
        raise conflict from None


def output_rows(constraints: Any, rows: Sequence[Row], inputs: int, outputs: int) -> OutputRows:
    """The rows that involve outputs. An equality becomes two inequalities, one after the other."""
    if isinstance(constraints, OutputRows):
        given = OutputRows(*(as_floats(part, f"constraints.{name}") for name, part in constraints._asdict().items()))
        count, shapes = given.bound.size, [part.shape for part in given]
        if shapes != [(count, inputs), (count, outputs), (count,)]:
            raise ValueError(f"The rows have shapes {shapes}. Give [rows, {inputs}], [rows, {outputs}] and [rows].")
        return given
    sided = [
        row._replace(coefficients=sign * row.coefficients, bound=sign * row.bound)
        for row in rows
        if row.coefficients[inputs:].any()
        for sign in ((1, -1) if row.equality else (1,))
    ]
    matrix, bound = _stacked(sided, inputs + outputs)
    return OutputRows(matrix[:, :inputs], matrix[:, inputs:], bound)


def _own_rows(matrix: np.ndarray, bounds: np.ndarray, equality: bool) -> list[Row]:
    name = "A_eq" if equality else "A_ub"
    return [Row(matrix[place], bound, equality, f"{name}[{place}]") for place, bound in enumerate(bounds)]


def _stacked(rows: Sequence[Row], width: int) -> tuple[np.ndarray, np.ndarray]:
    matrix = np.reshape([row.coefficients[:width] for row in rows], (len(rows), width))
    return matrix, np.array([row.bound for row in rows], np.float64)


def _conflict_message(culprits: Sequence[Row], domain: Polytope, names: Names) -> str:
    involved = np.flatnonzero(_stacked(culprits, domain.inputs)[0].any(axis=0))
    ends = [(names.names[place], domain.lower[place], domain.upper[place]) for place in involved[:LISTED]]
    bounds = [f"{name} = {low:g}" if low == high else f"{name} in [{low:g}, {high:g}]" for name, low, high in ends]
    together = " together" if len(culprits) > 1 else ""
    return (
        f"The domain is empty: no point meets {' and '.join(shown(row.text) for row in culprits)}{together}, "
        f"with {', '.join(bounds)}{', ...' if len(involved) > LISTED else ''}. Relax a constraint or a bound."
    )
