"""Checks of a method's settings. Each error names the setting and says what it may be."""

import difflib
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from ogojax.numerics.arrays import whole_number


def check_number(
    method: Any, name: str, above: float = 0, *, below: float = math.inf, at_most: float = math.inf
) -> None:
    value = getattr(method, name)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and above < value < below and value <= at_most):
        ceiling = f" and below {below:g}" if below < math.inf else f" and at most {at_most:g}" * (at_most < math.inf)
        raise ValueError(f"{type(method).__name__}'s {name} is {value!r}. Give a number above {above:g}{ceiling}.")


def check_count(method: Any, name: str, least: int = 1) -> None:
    whole_number(getattr(method, name), f"{type(method).__name__}'s {name}", least)


def check_choice(method: Any, name: str, value: Any, choices: Sequence[Any]) -> None:
    if value not in choices:
        close = difflib.get_close_matches(str(value).lower(), [str(choice) for choice in choices], 1)
        hint = f" Did you mean {close[0]}?" if close else ""
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{type(method).__name__}'s {name} cannot be {value!r}. Choose from {listed}.{hint}")
