"""Load what `model` or `models` names. A single model is a list of one, and so is a model that is no ensemble."""

from pathlib import Path
from typing import Any, NamedTuple

from ogojax.design.reading.keys import ModelKeys, ProblemKeys
from ogojax.importers import load
from ogojax.network.graph import Network

_SHARED = ("input_shape", "keep_outputs", "scaling", "ddof")  # the file's own hold for each model that has none


class Model(NamedTuple):
    keys: ModelKeys
    owners: dict[str, ModelKeys]  # of each key that may be shared: the model's own keys, or the file's
    sources: list[Any]  # paths, or objects
    members: list[Network]  # as they were trained, without scaling

    def __str__(self) -> str:
        names = ", ".join(each.name if isinstance(each, Path) else type(each).__name__ for each in self.sources)
        first, neurons = self.members[0], sum(member.neurons for member in self.members)
        sizes = (first.inputs, "input"), (neurons, "neuron"), (first.outputs, "output")
        return f"{names}: {', '.join(f'{count} {noun}' + 's' * (count != 1) for count, noun in sizes)}."


def load_models(keys: ProblemKeys) -> list[Model]:
    several = keys.models if keys.chosen("model", "models") == ["models"] else None
    models = [_load(own, keys) for own in several or [keys]]
    if keys.ensemble == "worst" and all(len(model.members) == 1 for model in models):
        raise keys.at("ensemble").error("there is no ensemble. List its members, as in `model: [a.onnx, b.onnx]`.")
    return models


def _load(own: ModelKeys, file: ProblemKeys) -> Model:
    if own.model is None:
        raise own.at().error("this item of models has no model. Add one, as in `model: strength.onnx`.")
    owners = {key: own if own.has(key) else file for key in _SHARED}
    kept = owners["keep_outputs"].keep_outputs
    outputs = [int(each.value) if each.value.isdecimal() else each.value for each in kept] if kept else None
    members: list[Network] = []
    for source in own.model:
        with source.entry.blame():
            members.append(load(source.value, input_shape=owners["input_shape"].input_shape, outputs=outputs))
        first, last = members[0], members[-1]
        if (last.inputs, last.outputs) != (first.inputs, first.outputs):
            raise source.entry.error(
                f"member {len(members)} of the ensemble has {last.inputs} inputs and {last.outputs} outputs, but the "
                f"first has {first.inputs} and {first.outputs}. For models of different things, use `models`."
            )
        if last.heads != first.heads:
            raise source.entry.error(
                f"member {len(members)} of the ensemble does not end in the same sigmoid, tanh or softmax as the "
                "first, with the same scaling. Give members that end alike."
            )
    return Model(own, owners, [source.value for source in own.model], members)
