"""Values that replace a problem file's: `key=value` on the command line, and keyword arguments in Python."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ogojax.design.reading.document import DEEPEST, NULLS, parse
from ogojax.design.reading.entry import Entry, Live, plain_key
from ogojax.design.reading.keys import InputKeys, ProblemKeys
from ogojax.problem.names import Names, shown


def overridden(document: Entry, arguments: Sequence[str], keys: Mapping[str, Any]) -> Entry:
    """The document with each `key=value` or `key.name=value` put in, and then each of Python's `keys`."""
    for new in (*map(_argument, arguments), *_keywords(keys)):
        document = _put(document, _path(document, new.key), new, ProblemKeys.aliases)
    return document


def _argument(argument: str) -> Entry:
    """Values are YAML, and paths start from the current folder."""
    key, equals, value = argument.partition("=")
    origin = Entry(None, f"the argument {shown(argument)}", key.strip().lstrip("+-"), override=True)
    if not equals or not origin.key:
        raise origin.error("this is not of the form key=value. Write it as in starts=500 or inputs.age=56.")
    is_path = plain_key(origin.key) in ("out", "model", "data") and value not in NULLS
    is_ensemble = plain_key(origin.key) == "model" and value.startswith("[") and value.endswith("]")
    return replace(origin, value=value) if is_path and not is_ensemble else parse(value, origin)  # a path may hold #


def _keywords(keys: Mapping[str, Any]) -> Iterator[Entry]:
    for key, value in keys.items():
        yield _from_python(value, Entry(None, f"the argument {key}", key, Path(), override=True), 0)


def _from_python(value: Any, here: Entry, depth: int) -> Entry:
    """The entry that a file would give for the same value. Numbers keep every digit as text."""
    if depth > DEEPEST:
        raise here.error(f"values are nested more than {DEEPEST} deep. No setting needs that: flatten them.")
    if isinstance(value, str | os.PathLike | Real | np.bool_):
        value = value.item() if isinstance(value, np.generic) else value
        return replace(here, value=str(value).strip() or None)
    if type(value).__name__ == "Series":  # one row of a data frame, or one number for each of its columns
        value = value.to_dict() if all(isinstance(label, str) for label in value.index) else value.tolist()
    if isinstance(value, Mapping):
        parts = {str(key): _from_python(part, replace(here, key=str(key)), depth + 1) for key, part in value.items()}
        return replace(here, value=parts)
    if hasattr(value, "tolist"):  # arrays, and the names of a data frame's columns
        return _from_python(value.tolist(), here, depth + 1)
    if isinstance(value, list | tuple | range):
        return replace(here, value=[_from_python(item, here, depth + 1) for item in value])
    return replace(here, value=None if value is None else Live(value))


def _path(document: Entry, key: str) -> list[str]:
    """The keys that lead to a value. A name may hold dots, and an input's name needs no `inputs.` before it."""
    first, _, rest = key.partition(".")
    name, _, last = (key if ProblemKeys.key(first) is None else rest).rpartition(".")
    inputs = Names(_listed(document, "inputs"))
    if ProblemKeys.key(first) in (None, "inputs") and InputKeys.key(last) and inputs.find(name) is not None:
        return ["inputs", name, last]
    if ProblemKeys.key(first) is not None:
        return [first, rest] if rest else [first]
    return ["inputs", key] if inputs.find(key) is not None else [key]


def _listed(document: Entry, key: str) -> list[str]:
    entries = [entry for written, entry in _parts(document, document).items() if plain_key(written) == key]
    return [name for entry in entries for name in entry.names()]


def _put(parent: Entry, path: Sequence[str], new: Entry, aliases: Mapping[str, str]) -> Entry:
    pairs = _parts(parent, new)

    def meaning(key: str) -> str:
        return plain_key(aliases.get(plain_key(key), key))

    place = Names(pairs).find(path[0])
    same = [list(pairs)[place]] if place is not None else [key for key in pairs if meaning(key) == meaning(path[0])]
    key = same[0] if len(same) == 1 else path[0]
    old = pairs.get(key, replace(new, value=None, key=key))
    if len(path) == 1 and _chooses_labels(old, new):
        path = [key, "values"]
    elif len(path) == 2 and plain_key(parent.key) == "inputs" and isinstance(old.value, str | list):
        old = replace(old, value={"range": old})
    pairs[key] = _put(old, path[1:], new, {}) if path[1:] else new
    return replace(parent, value=pairs)


def _chooses_labels(old: Entry, new: Entry) -> bool:
    """`inputs.binder=slag` picks among the categories, which the model needs all the same."""
    is_category = isinstance(old.value, dict) and "categories" in map(InputKeys.key, old.value)
    return is_category and plain_key(old.key) != "inputs" and isinstance(new.value, str | list)


def _parts(parent: Entry, new: Entry) -> dict[str, Entry]:
    """A value in the long form that has parts to override."""
    key = plain_key(parent.key)
    if isinstance(parent.value, dict):
        return dict(parent.value)
    if parent.value is None or key in ("starts", "trust"):
        return {}
    if key == "method" and isinstance(parent.value, str):
        return {"name": parent}
    if key == "inputs":
        return parent.names()
    raise new.error(f"{parent.key} has no named parts in the file. Give all of it, as {parent.key}=...")
