"""How pydantic reads entries. Each type takes an `Entry`, so each refusal has its line, its cause and a remedy."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, GetCoreSchemaHandler, ValidationError, WrapValidator, model_validator
from pydantic_core import CoreSchema, PydanticUndefined, core_schema

from ogojax.design.reading.entry import Entry, EntryError, plain_key, slip
from ogojax.problem.names import Names, shown, suggestion

Value = TypeVar("Value")


def read(how: Callable[[Entry], Any], advice: str = "", written: Any = PydanticUndefined) -> WrapValidator:
    """An annotation: `how` takes the value out of an entry, and `advice` answers one that breaks the type's limits.

    `written` is the type for the JSON Schema, where a file may hold other forms than the result has.
    """

    def validate(entry: Entry, check: Callable[[Any], Any]) -> Any:
        try:
            return check(how(entry))
        except ValidationError as error:
            raise _refusal(error, entry, advice) from None

    return WrapValidator(validate, json_schema_input_type=written)


def one_or_many(item: Any, advice: str) -> WrapValidator:
    """An annotation for a list that is not empty, where one item by itself stands for a list of one."""
    return read(Entry.items, advice, item | Annotated[list[item], Field(min_length=1)])


def _refusal(error: ValidationError, entry: Entry, advice: str = "") -> EntryError:
    first = error.errors()[0]
    if isinstance(inner := first.get("ctx", {}).get("error"), EntryError):
        return inner
    if first["type"] == "missing":
        return entry.error(f"{first['loc'][0]} is missing here. Add it.")
    return entry.refusal(advice or f"{first['msg']}.")


class Spelled:
    """An annotation for a `Literal`, whatever its letter case and spacing, or under one of its other names."""

    def __init__(self, **aliases: str) -> None:
        self.aliases = aliases

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        def meant(entry: Entry) -> str:
            return self.aliases.get(word := entry.choice([*get_args(source), *self.aliases]), word)

        return core_schema.no_info_before_validator_function(meant, handler(source))


class ByShape:
    """An annotation for a union: its members take entries of these shapes in turn, and the last takes all others.

    The shape picks one member, so a refusal speaks of the form that the user chose, and not of every form.
    """

    def __init__(self, *shapes: type) -> None:
        self.shapes = (*shapes, object)

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        def member(entry: Entry) -> int:
            return [isinstance(entry.value, shape) for shape in self.shapes].index(True)

        return core_schema.tagged_union_schema(dict(enumerate(map(handler.generate_schema, get_args(source)))), member)


class Placed(Generic[Value]):
    """A value with its entry, for what can be checked only once the model and the data are known."""

    def __init__(self, value: Value, entry: Entry) -> None:
        self.value, self.entry = value, entry

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        inner = handler.generate_schema(get_args(source)[0])
        return core_schema.no_info_wrap_validator_function(lambda entry, check: cls(check(entry), entry), inner)


def by_place(given: Mapping[str, Placed[Value]], names: Names, kind: str) -> dict[int, Placed[Value]]:
    """The values under the places of their names. `kind` completes the refusal "... is not"."""
    found: dict[int, Placed[Value]] = {}
    for name, placed in given.items():
        if names.find(name) is None and (remedy := slip(name, placed.entry)):
            raise placed.entry.error(f"{shown(name)} is not {kind}. {remedy}")
        with placed.entry.blame():
            place = names.index(name, kind)
        if place in found:
            raise placed.entry.error(f"{shown(names.names[place])} is given twice. Keep one.")
        found[place] = placed
    return found


class Record(BaseModel):
    """A mapping with known keys. Their letter case and spacing do not matter, and an empty one counts as left out."""

    model_config = ConfigDict(extra="forbid", defer_build=True)
    aliases: ClassVar[Mapping[str, str]] = {}
    _entry: Entry
    _given: dict[str, Entry]

    @model_validator(mode="wrap")
    @classmethod
    def _from_entry(cls, entry: Entry, check: Callable[[Any], Self]) -> Self:
        given = entry.settings(list(cls.model_fields), cls.aliases, lambda key: cls.advice(key, entry))
        try:
            record = check(given)
        except ValidationError as error:
            raise _refusal(error, entry) from None
        record._entry, record._given = entry, given
        record.check()
        return record

    @classmethod
    def read(cls, entry: Entry) -> Self:
        """Raises an `EntryError` for the first fault."""
        try:
            return cls.model_validate(entry)
        except ValidationError as error:
            raise _refusal(error, entry) from None

    @classmethod
    def key(cls, written: str) -> str | None:
        """The key that is spelled so, if there is one."""
        return ({plain_key(key): key for key in cls.model_fields} | dict(cls.aliases)).get(plain_key(written))

    @classmethod
    def advice(cls, written: str, entry: Entry) -> str:
        """What to write in place of an unknown key of `entry`."""
        return suggestion(written, list(cls.model_fields))

    def check(self) -> None:
        """Refuse keys that do not go together."""

    def has(self, key: str) -> bool:
        return key in self._given

    def at(self, key: str = "") -> Entry:
        """The entry of a key, or the record's own if that key is left out."""
        return self._given.get(key, self._entry)

    def chosen(self, *rivals: str) -> list[str]:
        """Those of these keys that are given. An override replaces its rivals in the file."""
        given = [key for key in rivals if self.has(key)]
        return [key for key in given if self.at(key).override] or given
