"""The kinds of value that many keys share: texts, numbers, ranges and lists."""

from typing import Annotated, Any

from pydantic import Field, WrapValidator

from ogojax.design.reading.entry import Entry
from ogojax.design.reading.records import ByShape, Placed, one_or_many, read

MOST_STARTS = 10**8


def whole(least: int, most: int = 2**53) -> WrapValidator:
    return read(Entry.whole, f"Give a whole number from {least} to {most:,}.")


Text = Annotated[str, read(Entry.text)]
Label = Annotated[str, read(Entry.text, written=str | float | bool)]
Truth = Annotated[bool, read(Entry.truth)]
Number = Annotated[float, read(Entry.number)]
NotNegative = Annotated[float, Field(ge=0), read(Entry.number, "Give a number of at least 0.")]
Step = Annotated[float, Field(gt=0), read(Entry.number, "Give a number above 0. Whole numbers have the step 1.")]
Tolerance = Annotated[
    float, Field(gt=0), read(Entry.number, "Give a number above 0, in the loss's units, or leave it out.")
]
Whole = Annotated[int, Field(ge=0, le=2**53), whole(0)]
Size = Annotated[int, Field(ge=1, le=2**53), whole(1)]
Count = Annotated[int, Field(ge=1, le=MOST_STARTS), whole(1, MOST_STARTS)]
Interval = tuple[float | None, float | None]  # None is an open end
Ends = Annotated[Interval, read(Entry.ends, written=float | Interval | None)]
Source = Annotated[Any, read(Entry.source, written=str)]  # a path, or from Python the object itself
Labels = Annotated[
    list[Placed[Label]], Field(min_length=1), one_or_many(Label, "List at least one, or leave the key out.")
]
NumbersByName = Annotated[dict[str, Placed[Number]], read(Entry.mapping)]
NumberList = Annotated[list[Number], read(lambda entry: entry.value)]
Numbers = Annotated[NumbersByName | NumberList | Number, ByShape(dict, list)]
Lengths = Annotated[list[Size], read(Entry.items)]
Shape = Annotated[
    list[Annotated[Lengths | Size, ByShape(list)]], read(Entry.items, written=int | list[int | list[int]])
]
