"""Checks on an experiment's settings, made before any solving."""

from collections.abc import Collection, Sequence
from math import inf
from typing import Any

from ogojax.numerics.arrays import whole_number


def whole(value: Any, name: str, least: int = 1) -> int:
    return whole_number(value, name, least)


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < inf:
        raise ValueError(f"{name} is {value!r}. Give a number above 0.")
    return float(value)


def chosen(names: Any, known: Collection[str], setting: str) -> list[str]:
    """The names that a setting selects: one, a list, or all the known ones for None."""
    if names is None:
        return list(known)
    names = names if isinstance(names, Sequence) and not isinstance(names, str) else [names]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise ValueError(f"{setting} names {name!r}. Choose among {', '.join(known)}.")
    return list(dict.fromkeys(names))
