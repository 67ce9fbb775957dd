"""A layer's entry in a Keras config, and one call of that layer as its reader sees it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ogojax.importers.errors import ModelError
from ogojax.importers.tensors import Operand, Tensor, Trace
from ogojax.importers.tensors.trace import finite

Entry: TypeAlias = dict[str, Any]  # "class_name", "config" and so on as Keras writes them, and our own "weights"

MODELS = ("Sequential", "Functional", "Model")
PACKAGES = ("keras", "tf_keras", "tensorflow")


def kind_of(entry: Entry) -> str:
    """The name of Keras's own class. A custom class gets a name that matches none, even if it shadows one."""
    own = str(entry.get("module", "keras")).partition(".")[0] in PACKAGES
    return entry["class_name"] if own else f"the custom class {entry['class_name']}"


def name_of(entry: Entry) -> str:
    return entry.get("name") or entry["config"].get("name", entry["class_name"])


def members(model: Entry) -> list[Entry]:
    """The layers of a model, or none for any other entry."""
    if kind_of(model) not in MODELS:
        return []
    config = model["config"]
    if not isinstance(config, list) and "layers" not in config:
        raise ModelError("it is a subclassed model, whose layers are not recorded. Use the functional API, or ONNX.")
    return config if isinstance(config, list) else config["layers"]  # a bare list until Keras 2.2.2


def wrapped(entry: Entry) -> dict[str, Entry]:
    """The layers within a layer, by the setting that holds them: its activation, or what it distributes over time."""
    found = {key: entry["config"].get(key) for key in ("layer", "activation") if isinstance(entry["config"], dict)}
    return {key: inner for key, inner in found.items() if isinstance(inner, dict) and inner["class_name"] != "function"}


def plain(value: Any) -> Any:
    """A config value without the wrappers that JSON needs for tuples, arrays and slices."""
    if isinstance(value, list):
        return [plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    match value.get("class_name", value.get("type")):
        case "__tuple__":
            return tuple(plain(value["items"] if "items" in value else value["config"]["value"]))
        case "__numpy__" | "__tensor__":
            return np.asarray(value["config"]["value"], value["config"]["dtype"])
        case "ndarray":
            return np.asarray(value["value"])
        case "__slice__":
            return slice(*(plain(value["config"][end]) for end in ("start", "stop", "step")))
        case "__ellipsis__":
            return ...
    return value


@dataclass(frozen=True)
class Call:
    trace: Trace
    version: int  # Keras's major version
    image_format: str | None  # Keras's global setting, which no file records, where it is known
    config: dict[str, Any]
    inputs: list[Operand]
    weights: list[np.ndarray]  # readers take them from the front; whatever is left is refused
    unread: set[str] = field(default_factory=set)  # likewise for settings

    @property
    def x(self) -> Tensor:
        [x] = self.inputs
        return x

    def get(self, name: str, default: Any = None) -> Any:
        self.unread.discard(name)
        value = plain(self.config.get(name))
        return default if value is None else value

    def ignore(self, *names: str) -> None:
        self.unread.difference_update(names)

    def weight(self, present: bool = True, default: Any = None) -> Any:
        if not present:
            return default
        if not self.weights:
            raise ModelError("its weights are missing. Build or train the model, and save it again with model.save.")
        return finite(self.weights.pop(0))


Reader: TypeAlias = Callable[[Call], Operand | list[Operand]]
