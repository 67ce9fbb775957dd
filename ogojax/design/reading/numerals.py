"""Numbers as spreadsheets write them: with either decimal mark, and perhaps with separators of thousands."""

import math
import re
from collections.abc import Iterable

_ASCII = str.maketrans("−－＋．，", "--+.,")
_GROUPS = {".": "[, '’]", ",": "[. '’]"}
_SPELLINGS = {
    mark: re.compile(rf"[-+]?([1-9]\d{{0,2}}({group}\d{{3}})+|\d*)({re.escape(mark)}\d*)?([eE][-+]?\d+)?")
    for mark, group in _GROUPS.items()
}


def read_number(cell: str, mark: str) -> float | None:
    """The finite number in a cell whose decimal mark is `mark`, if there is one.

    >>> read_number("1.234,5", ","), read_number("1,234.5", "."), read_number("1,5", ".")
    (1234.5, 1234.5, None)
    """
    cell = cell.strip().lstrip("'").translate(_ASCII)
    if not _SPELLINGS[mark].fullmatch(cell):
        return None
    try:
        number = float(re.sub(_GROUPS[mark], "", cell).replace(mark, "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def read_row(cells: list[str], mark: str) -> list[float] | None:
    """The numbers in all the cells, or None if one holds something else."""
    joined = "".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):  # Python's own reading is then right, and far faster
        try:
            plain = list(map(float, cells if mark == "." else (cell.replace(",", ".") for cell in cells)))
            if math.isfinite(sum(plain)):
                return plain
        except ValueError:
            pass
    numbers = [number for cell in cells if (number := read_number(cell, mark)) is not None]
    return numbers if len(numbers) == len(cells) else None


def decimal_mark(rows: Iterable[tuple[int, list[str]]], usual: str) -> str:
    """The mark of the first cell that can be read in only one way, or else the `usual` one. `rows` are numbered."""
    doubt = None
    for line, cells in rows:
        if "." not in (joined := "".join(cells)) and "," not in joined:
            continue
        for cell in cells:
            marks = [mark for mark in ".," if read_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and usual not in cell and ("." in cell or "," in cell):
                doubt = doubt or f"line {line} has {cell.strip()!r}"
    if doubt:
        raise ValueError(
            f"{doubt}, which may hold a decimal mark or a separator of thousands, and no other cell tells which. "
            "Add `decimal: point` or `decimal: comma` to the problem file."
        )
    return usual
