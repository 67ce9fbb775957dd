"""A value of a problem file that knows where it was written, so that every refusal can point there."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ogojax.problem.names import folded, shown, suggestion

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class EntryError(ValueError):
    """Bad input, with the file and the line or the argument that holds it."""


class Live(NamedTuple):
    """An object from Python that no file could hold: a model, a data frame or a method."""

    content: Any


@dataclass(frozen=True)
class Entry:
    """Scalars stay text until they are asked for as something: 1e-3 is a number, and NO may be nitric oxide."""

    value: "str | list[Entry] | dict[str, Entry] | Live | None"
    place: str
    key: str = ""  # the nearest key above it
    folder: Path = Path()  # what its paths are relative to
    override: bool = False  # given beside the file, as an argument

    def error(self, message: str) -> EntryError:
        return EntryError(f"{self.place}: {message}")

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Put this entry's place before any refusal from inside."""
        try:
            yield
        except EntryError:
            raise
        except ValueError as error:
            raise self.error(str(error)) from None

    def refusal(self, advice: str) -> EntryError:
        """Say what this entry is, and what to give instead."""
        if isinstance(self.value, str):
            found = shown(self.value)
        elif isinstance(self.value, list):
            found = f"a list of {len(self.value)}"
        elif isinstance(self.value, Live):
            found = f"of the type {type(self.value.content).__name__}"
        else:
            found = "empty" if self.value is None else "a mapping"
        return self.error(f"{self.key or 'the file'} is {found}. {advice}")

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.refusal("Give one piece of text, in quotes if it holds a colon or a bracket.")
        return self.value

    def path(self) -> Path:
        """Backslashes and `~` are understood on every system."""
        try:
            return self.folder / Path(self.text().replace("\\", "/")).expanduser()
        except RuntimeError:
            raise self.refusal("That home folder is unknown. Give the whole path.") from None

    def source(self) -> Any:
        """A path, or the object that was given in its place."""
        return self.value.content if isinstance(self.value, Live) else self.path()

    def number(self, *, infinite: bool = False) -> float:
        spelled = self.value.lower().replace("−", "-") if isinstance(self.value, str) else ""
        try:
            number = float(re.sub(r"\.(?=inf|nan)", "", spelled))  # YAML writes .inf
        except ValueError:
            comma = re.fullmatch(r"[-+\d.' ]*[,' ][-+\d.,e' ]+", spelled[:50])
            advice = "with a decimal point and no separators, and a range as [low, high]" if comma else "with no unit"
            raise self.refusal(slip(self.key, self) or f"Give a number, {advice}.") from None
        if math.isnan(number) or (math.isinf(number) and not infinite):
            raise self.refusal("Give a finite number.")
        return number

    def whole(self) -> float:
        """A number that is meant to be whole."""
        if isinstance(self.value, str) and re.fullmatch(r"\d{1,3}\.000", self.value):
            raise self.refusal("That may be a decimal point or a separator of thousands. Give digits alone.")
        return self.number()

    def truth(self) -> bool:
        return _TRUTHS[self.choice(list(_TRUTHS))]

    def choice(self, options: Sequence[str]) -> str:
        for option in options:
            if isinstance(self.value, str) and plain_key(option) == plain_key(self.value):
                return option
        raise self.refusal(suggestion(self.value if isinstance(self.value, str) else "", options))

    def ends(self) -> tuple[float | None, float | None]:
        """A range, or a number as both its ends. An end that is left empty or infinite is None."""
        if self.value is None:
            return None, None
        if isinstance(self.value, str):
            if re.match(r"[<>≤≥]|[-+]?[\d.]+ *(-|–|\.\.|to) *[\d.]+$", self.value[:50]):
                raise self.refusal("Write a range as [low, high], with null for an open end, as in [60, null].")
            return self.number(), self.number()
        if not isinstance(self.value, list) or len(self.value) != 2:
            raise self.refusal("Give a number or a range [low, high]. Write decimal points: a comma parts two numbers.")
        low, high = (
            open_end if end.value is None else end.number(infinite=True)
            for end, open_end in zip(self.value, (-math.inf, math.inf), strict=True)
        )
        if low > high or low == math.inf or high == -math.inf:
            raise self.error(f"the range of {self.key}, from {low:g} to {high:g}, is empty. Give the lower end first.")
        return None if math.isinf(low) else low, None if math.isinf(high) else high

    def items(self) -> "list[Entry]":
        """A list. One value stands for a list of one, and empty items are passed over."""
        return [item for item in (self.value if isinstance(self.value, list) else [self]) if item.value is not None]

    def mapping(self) -> "dict[str, Entry]":
        if not isinstance(self.value, dict):
            raise self.refusal("Give pairs such as `name: value`, with a space after each colon.")
        return self.value

    def names(self) -> "dict[str, Entry]":
        """A mapping, or a list of names and of mappings. A name by itself has an empty value."""
        found: dict[str, Entry] = {}
        for item in self.items():
            alone = not isinstance(item.value, dict)
            for name, entry in ({item.text(): replace(item, value=None)} if alone else item.mapping()).items():
                if name in found:
                    raise entry.error(f"{shown(name)} is given twice. Give each its own name.")
                found[name] = entry
        return found

    def settings(
        self, known: Sequence[str], aliases: Mapping[str, str], advise: Callable[[str], str]
    ) -> "dict[str, Entry]":
        """The values that are not empty, under their keys as `known` spells them. `advise` answers any other key."""
        spellings = {plain_key(key): key for key in known} | dict(aliases)
        found: dict[str, Entry] = {}
        for written, entry in self.mapping().items():
            if (key := spellings.get(plain_key(written))) is None:
                raise entry.error(f"{shown(written)} is not a key here. {slip(written, entry) or advise(written)}")
            if key in found:
                raise entry.error(f"{key} is given twice. Keep one.")
            found[key] = entry
        return {key: entry for key, entry in found.items() if entry.value is not None}


def plain_key(key: str) -> str:
    return re.sub("[-_ ]", "", folded(key))


def slip(key: str, entry: Entry) -> str | None:
    """The remedy, if a slip in typing has made a key of what was meant as a value."""
    if entry.value is not None:
        return None
    if ":" in key:
        return "Put a space after the colon."
    return "Write decimal points: a comma begins a new entry." if key.isdigit() else None
