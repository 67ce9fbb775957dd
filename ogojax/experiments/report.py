"""What an experiment returns, and its Markdown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Report:
    """What an experiment returns."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each becomes NAME.csv; the index is left out
    notes: Sequence[str] = ()  # paragraphs, with the measured numbers in them
    figures: Mapping[str, Any] = field(default_factory=dict)  # Matplotlib figures; each becomes NAME.png
    data: Any = None  # for an experiment that builds on this one


def cell(value: Any, column: str = "") -> str:
    """A value for a reader. Columns of losses keep more digits, since methods differ little there."""
    if value is None or (isinstance(value, Real) and value != value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        digits = 5 if "loss" in column else 4 if "%" in column else 3
        return f"{value:,.0f}" if 10**digits - 0.5 <= abs(float(value)) < 1e9 else f"{value:.{digits}g}"
    return str(value)


def cells(table: pd.DataFrame) -> list[list[str]]:
    columns = [str(column) for column in table.columns]
    return [list(map(cell, row, columns)) for row in table.itertuples(index=False)]


def markdown_table(table: pd.DataFrame) -> str:
    rule = ["---:" if pd.api.types.is_numeric_dtype(kind) else "---" for kind in table.dtypes]
    rows = [[str(column) for column in table.columns], rule, *cells(table)]
    return "\n".join("| " + " | ".join(text.replace("|", r"\|") for text in row) + " |" for row in rows)


def markdown(report: Report, figure_prefix: str = "") -> str:
    pictures = [f"![{name}]({figure_prefix}{name}.png)" for name in report.figures]
    return "\n\n".join([*map(markdown_table, report.tables.values()), *report.notes, *pictures]) + "\n"
