"""`first..last` names many inputs or outputs at once."""

import re

from ogojax.design.reading.header import split_unit
from ogojax.design.reading.table import Table
from ogojax.problem.names import shown

_SPAN = re.compile(r"(.*?[^.\s])\s*\.\.\s*([^.\s].*)")
_NUMBERED = re.compile(r"(.*?)([0-9]{1,9})")


def span_ends(name: str) -> list[str]:
    """The first and the last name of a span, or the name itself."""
    return list(span.groups()) if (span := _SPAN.fullmatch(name)) else [name]


def is_span(name: str, table: Table | None) -> bool:
    return len(span_ends(name)) == 2 and not (table and table.header.find(name) is not None)


def span_members(name: str, table: Table | None, most: int) -> list[str]:
    """`p0..p9` counts. Any other `first..last` runs through the data's columns.

    >>> span_members("p08..p10", None, 5)
    ['p08', 'p09', 'p10']
    """
    ends = span_ends(name)
    first, last = (_NUMBERED.fullmatch(end) for end in ends)
    if first and last and first[1] == last[1] and 0 <= int(last[2]) - int(first[2]) < most:
        counted = [f"{first[1]}{number:0{len(first[2])}}" for number in range(int(first[2]), int(last[2]) + 1)]
        if not table or None not in map(table.header.find, counted) or None in map(table.header.find, ends):
            return counted
    if table:
        start, stop = map(table.header.find, ends)
        if start is None or stop is None:
            raise ValueError(table.missing(ends[start is not None]))
        if start <= stop:
            titles = table.header.titles[start : stop + 1]
            keeps_units = any(split_unit(end)[1] for end in ends)  # the names between follow the user's own
            return [title if keeps_units else split_unit(title)[0] for title in titles]
    raise ValueError(
        f"{shown(name)} is no span of at most {most} names. Count upwards, as in x0..x{most - 1}, "
        "or give the first and the last of the data's columns."
    )
