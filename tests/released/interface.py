"""What a program can see of a released name: its parameters, fields, members and methods."""

import dataclasses
import enum
import inspect
import pkgutil


def parameters(function):
    """Each parameter as [name, kind, default]. A default that is no plain value is only marked as present."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [[each.name, each.kind.name, _default(each.default)] for each in found if not each.name.startswith("_")]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if value is None or isinstance(value, int | float | str | tuple) else "optional"


def describe(name):
    thing = pkgutil.resolve_name(name)
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing) if callable(thing) else []}
    if issubclass(thing, enum.Enum):
        return {"attributes": list(thing.__members__)}
    members = {key: value for key, value in vars(thing).items() if not key.startswith("_")}
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return {
        "parameters": parameters(thing),
        "attributes": sorted(key for key in {*dir(thing), *fields} if not key.startswith("_")),
        "methods": {key: parameters(value) for key, value in members.items() if inspect.isfunction(value)},
    }
