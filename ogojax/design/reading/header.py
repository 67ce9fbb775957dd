"""The names of a table's columns, which may carry a unit: `water (kg/m3)` or `water [kg/m3]`."""

import re
from collections.abc import Iterable

from ogojax.problem.names import LONGEST_NAME, Names, folded

_BRACKETS = str.maketrans("（）［］【】", "()[][]")  # from East Asian keyboards
_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:\(((?:[^()]|\([^()]*\))+)\)|\[([^\[\]]+)\])")


def split_unit(title: str) -> tuple[str, str]:
    """A column's name and its unit, which may be empty.

    >>> split_unit("k (W/(m K))"), split_unit("water [kg/m3]"), split_unit("age")
    (('k', 'W/(m K)'), ('water', 'kg/m3'), ('age', ''))
    """
    match = _WITH_UNIT.fullmatch(title.translate(_BRACKETS)) if len(title) <= LONGEST_NAME else None
    return (title[: match.end(1)], (match[2] or match[3]).strip()) if match else (title, "")


class Header:
    """Columns, found by their whole title or else by their title without its unit."""

    def __init__(self, titles: Iterable[str]) -> None:
        self.titles = tuple(" ".join(title.split()) for title in titles)
        self._whole, self._bare = Names(self.titles), Names(split_unit(title)[0] for title in self.titles)

    def find(self, name: str) -> int | None:
        return (self._whole if self.spells_out(name) else self._bare).find(name)

    def is_ambiguous(self, name: str) -> bool:
        return (self._whole if self.spells_out(name) else self._bare).is_ambiguous(name)

    def spells_out(self, name: str) -> bool:
        """Whether the name is a whole title."""
        return self._whole.find(name) is not None or self._whole.is_ambiguous(name)

    def unit(self, name: str) -> str:
        """The unit that the title adds to the name."""
        place = self.find(name)
        return "" if place is None or self.spells_out(name) else split_unit(self.titles[place])[1]


def hits(titles: Iterable[str], wanted: set[str]) -> int:
    """How many of the `wanted` names, which are folded, these titles hold."""
    return len(wanted.intersection(folded(name) for title in titles for name in (title, split_unit(title)[0])))
