"""Numbers, tables and templates as the terminal and the page show them."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import jinja2
import numpy as np
from jaxtyping import Float, Shaped
from markupsafe import Markup

from ogojax.problem.problem import Problem


class Column(NamedTuple):
    """One quantity of every design, under the user's name. The values are numbers, truths or text."""

    name: str
    values: Shaped[np.ndarray, " designs"]
    unit: str = ""


def figure(number: float | str, digits: int = 5) -> str:
    """A number in a few digits. A label stays as it is.

    >>> figure(101325.2), figure(0.331754), figure(-0.0), figure(1.5e-9, 2), figure("fly ash"), figure(np.nan)
    ('101325', '0.33175', '0', '1.5e-09', 'fly ash', '-')
    """
    if isinstance(number, str):
        return number
    if np.isnan(number):
        return "-"
    return f"{number:.0f}" if 10**digits <= abs(number) < 1e9 else f"{number + 0.0:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def without_dust(problem: Problem, x: Float[np.ndarray, "designs inputs"]) -> Float[np.ndarray, "designs inputs"]:
    """For display: an input that is zero but for rounding shows as 0."""
    return np.where(np.abs(x) < 1e-9 * (problem.domain.upper - problem.domain.lower), 0.0, x)


def text_table(columns: Sequence[Column]) -> str:
    """Columns for a terminal: numbers to the right, text to the left, and any units in a row below the names.

    >>> print(text_table([Column("age", np.array([7.0, 28.0]), "days"), Column("binder", np.array(["slag", "ash"]))]))
     age  binder
    days
       7  slag
      28  ash
    """
    with_units, aligned = any(column.unit for column in columns), []
    for name, values, unit in columns:
        cells = [" ".join(cell.split()) for cell in (name, *[unit] * with_units, *map(figure, values))]
        pad = str.ljust if values.dtype.kind in "OU" else str.rjust
        aligned.append([pad(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*aligned, strict=True))


def render(template: str, **values: Any) -> Markup:
    """A file of `templates/`, filled in. All text is escaped, but for what `render` itself has made."""
    return Markup(_environment().get_template(template).render(**values))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ogojax.design.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = figure
    return environment
