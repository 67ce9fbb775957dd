"""The `method` of a problem file: a name, perhaps with settings."""

from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import create_model

from ogojax.design.reading.entry import Entry, Live, plain_key
from ogojax.design.reading.records import Record, Spelled, read
from ogojax.design.reading.values import Number, Text, Truth, Whole
from ogojax.methods.batched import BatchedOGO
from ogojax.methods.ogo import OGO
from ogojax.methods.pgo import PGO
from ogojax.methods.protocol import Method

METHODS: dict[str, Any] = {"batched": BatchedOGO, "ogo": OGO, "pgo": PGO}
MethodName = Annotated[Literal["batched", "ogo", "pgo"], Spelled(BatchedOGO="batched")]


class _MethodName(Record):
    name: MethodName = "batched"


def _method_keys(kind: Any) -> type[Record]:
    """A method's keys are the fields of its dataclass, so that the two cannot drift apart."""
    texts = Annotated[tuple[Text, ...], read(Entry.items, written=str | list[str])]
    types = {"bool": Truth, "float": Number, "Iterable": texts, "Literal": Text, "int": Whole, "str": Text}
    plain = [field for field in fields(kind) if not hasattr(field.default, "_fields")]  # records are for Python alone
    found = {field.name: [types[word] for word in types if word in str(field.type)] for field in plain}
    settings: dict[str, Any] = {name: (matches[0] | None, None) for name, matches in found.items() if matches}
    return create_model(
        f"{kind.__name__}Keys", __base__=_MethodName, __doc__=f"Settings of {kind.__name__}.", **settings
    )


METHOD_KEYS = {name: _method_keys(kind) for name, kind in METHODS.items()}


def _method(entry: Entry) -> Method:
    if isinstance(entry.value, Live):
        return entry.value.content
    given = entry.value if isinstance(entry.value, dict) else {"name": entry}
    name = _MethodName.read(Entry({key: given[key] for key in given if plain_key(key) == "name"}, entry.place)).name
    settings = METHOD_KEYS[name].read(Entry(given, entry.place))
    with entry.blame():
        return METHODS[name](**{key: getattr(settings, key) for key in settings.model_fields_set - {"name"}})


_WRITTEN: Any = MethodName | METHOD_KEYS["batched"] | METHOD_KEYS["ogo"] | METHOD_KEYS["pgo"]
ChosenMethod = Annotated[Any, read(_method, written=_WRITTEN)]
