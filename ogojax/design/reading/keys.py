"""Every key of a problem file, declared once. Validation, the JSON Schema and the manual's table come from here."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field
from pydantic.json_schema import GenerateJsonSchema

from ogojax.design.reading.entry import Entry, plain_key
from ogojax.design.reading.method_keys import METHOD_KEYS, ChosenMethod
from ogojax.design.reading.records import ByShape, Placed, Record, Spelled, one_or_many, read
from ogojax.design.reading.values import (
    Count,
    Ends,
    Label,
    Labels,
    NotNegative,
    Numbers,
    Shape,
    Size,
    Source,
    Step,
    Text,
    Tolerance,
    Truth,
    Whole,
    whole,
)
from ogojax.problem.names import Names, nearest, shown

GOALS = ("target", "maximize", "minimize", "trade_off", "nearest")
# Words from other tools. They are answered with ours, and not read as ours, since their values may differ too.
MEANT = {"bounds": "inputs", "features": "inputs", "network": "model", "scaler": "scaling", "dataset": "data"}
MEANT |= {"objectives": "trade_off", "pareto": "trade_off", "tolerance": "tol", "timeout": "time_limit"}


def _key(meaning: str, default: Any = None, otherwise: str = "") -> Any:
    """A key with its row in the manual. `otherwise` says in words what holds where it is left out."""
    return Field(default, description=meaning, json_schema_extra={"x-default": otherwise} if otherwise else None)


class InputKeys(Record):
    """An input that cannot take every value."""

    range: Ends = _key("`[low, high]`", (None, None), "the data's")
    step: Step | None = _key("The input is `low`, `low + step`, and so on. Whole numbers have the step 1")
    values: Labels | None = _key("The only numbers that it may take, or the only labels of its `categories`")
    categories: Labels | None = _key(
        "Its labels, one for each of the model's next inputs", otherwise="a pipeline's own"
    )

    def check(self) -> None:
        for key, other in (("step", "values"), ("step", "categories"), ("range", "categories")):
            if self.has(key) and self.has(other):
                raise self.at(key).error(f"an input with {other} has no {key}. Remove one of the two.")


# Whether an input's short form is a range or labels depends on the model, which may bring its own categories.
ShortInput = Annotated[Any, read(lambda entry: entry, written=float | str | list[float | str | None] | None)]
Input = Annotated[InputKeys | ShortInput, ByShape(dict)]
Inputs = Annotated[
    dict[str, Placed[Input]], read(Entry.names, written=dict[str, Input] | list[Label | dict[str, Input]] | str)
]
NameList = Annotated[dict[str, Placed[Any]], read(Entry.names, written=list[Label] | str)]

Rule = Annotated[Literal["standard", "minmax", "none"], Spelled()]


class OffsetsAndFactors(Record):
    """The model works on (value - offset) / factor."""

    aliases: ClassVar = {"offset": "offsets", "factor": "factors"}
    offsets: Numbers = _key("One number for all, a list, or some by name", 0.0)
    factors: Numbers = _key("One number for all, a list, or some by name", 1.0)


Side = Annotated[OffsetsAndFactors | Rule, ByShape(dict)]


class ScalingKeys(OffsetsAndFactors):
    """Offsets and factors for the inputs and then the outputs, or a scaling for each side."""

    inputs: Side = _key("How the inputs were scaled", "none")
    outputs: Side = _key("How the outputs were scaled", "none")
    one_hot: Truth | None = _key("Whether `standard` covers one-hot inputs too", otherwise="whichever fits the data")

    def check(self) -> None:
        if (self.has("offsets") or self.has("factors")) and (self.has("inputs") or self.has("outputs")):
            raise self.at().error(
                "scaling has both sides and numbers. Put offsets and factors under `inputs` or `outputs`."
            )


Members = Annotated[list[Placed[Source]], Field(min_length=1), one_or_many(Source, "Give at least one model.")]


class ModelKeys(Record):
    """One of several models over shared inputs."""

    model: Members | None = _key("An `.onnx`, `.nnet`, `.keras` or `.h5` file, or a list of such for an ensemble")
    input_shape: Shape | None = _key(
        "Such as `[1, 28, 28]`, or a list of such for several inputs, if the model leaves its shape open"
    )
    keep_outputs: Labels | None = _key(
        "The outputs to keep, by their tensors' names or their positions from 0", otherwise="all"
    )
    inputs: NameList | None = _key("Its inputs' names, in its own order", otherwise="all of the file's")
    outputs: NameList | None = _key("Its outputs' names, in its own order", otherwise="`y0`, `y1`, ...")
    scaling: Annotated[ScalingKeys | Rule, ByShape(dict)] = _key(
        "How the data was scaled for training: `standard`, `minmax`, or offsets and factors", "none"
    )
    ddof: Annotated[int, Field(ge=0, le=1), whole(0, 1)] = _key("`standard` divides by n − ddof", 1)


class ObjectiveKeys(Record):
    """One objective of a trade-off."""

    aliases: ClassVar = {"maximise": "maximize", "minimise": "minimize"}
    maximize: Text | None = _key("An output, or a linear expression of inputs and outputs")
    minimize: Text | None = _key("An output, or a linear expression of inputs and outputs")


class StartKeys(Record):
    """Where the starts are, and how many for each target."""

    random: Count | None = _key("Spread over the domain")
    closest: Count | None = _key("At the data's rows with the least loss")
    clusters: Count | None = _key("At the centres of the data's clusters")

    def check(self) -> None:
        if len(self.model_fields_set) != 1:
            raise self.at().refusal("Give a count, or one of {closest: count} and {clusters: count}.")


class TrustKeys(Record):
    """A limit on how far recommended designs may lie from the data."""

    radius: NotNegative = Field(description="The largest `data_distance` of a recommended design")


def _each_target(entry: Entry) -> list[Entry]:
    """A list of mappings, or of lists for several outputs, holds many targets. A list of numbers is one."""
    many = entry.items() and all(isinstance(item.value, dict | list) for item in entry.items())
    return entry.items() if many else [entry]


def _each_objective(entry: Entry) -> list[Entry]:
    """`{minimize: cost, maximize: strength}` holds two objectives, as the list of its pairs does."""
    items = [item.mapping() if isinstance(item.value, dict) else None for item in entry.items()]
    if None in items:
        raise entry.refusal("Say what to do with each objective, as in [{minimize: cost}, {maximize: strength}].")
    return [Entry({key: part}, part.place, "trade_off") for item in items for key, part in (item or {}).items()]


def _comparisons(entry: Entry) -> list[Entry]:
    """Between YAML's brackets, the commas of `at most 2 of (a, b, c)` part it into items. Join them again."""
    found: list[Entry] = []
    for item in entry.items():
        if not isinstance(item.value, str):
            raise item.refusal("Give a list of comparisons such as `- a <= 2 * b`, in quotes if one holds a colon.")
        before = found[-1].text() if found else ""
        if plain_key(before).startswith("atmost") and before.count("(") > before.count(")"):
            item = Entry(f"{before}, {item.value}", found.pop().place, item.key)
        found.append(item)
    return found


Target = Annotated[
    Annotated[dict[str, Placed[Ends]], read(Entry.mapping)]
    | Annotated[list[Placed[Ends]], read(lambda entry: entry.value)]
    | Label,
    ByShape(dict, list),
]
Objectives = Annotated[
    list[ObjectiveKeys],
    Field(min_length=2, max_length=3),
    read(_each_objective, "Give two or three objectives. For one, use maximize or minimize."),
]
Weight = Annotated[float, Field(ge=0), read(Entry.number, "Give a weight of at least 0.")]
Weights = Annotated[
    Annotated[dict[str, Placed[Weight]], read(Entry.mapping)] | Annotated[Literal["equal"], Spelled()], ByShape(dict)
]
Recipe = Annotated[
    dict[str, Placed[Label]], Field(min_length=1), read(Entry.mapping, "Name some inputs, as in {cement: 300}.")
]
Trust = Annotated[TrustKeys | Annotated[Literal["auto", "none"], Spelled(true="auto", false="none")], ByShape(dict)]
Models = Annotated[list[ModelKeys], Field(min_length=1), read(Entry.items, "Give at least one model.")]
LossName = Annotated[Literal["squares", "l1", "cross-entropy"], Spelled(mse="squares", absolute="l1")]


class ProblemKeys(ModelKeys):
    """A problem file of ogojax: a model, its inputs, a goal and constraints."""

    aliases: ClassVar = {**ObjectiveKeys.aliases, "targets": "target"}

    inputs: Inputs | None = _key(
        "Names in the model's order, each with a range, a value, a step, values or categories",
        otherwise="`x0`, `x1`, ...",
    )
    outputs: NameList | None = _key("Names, in the model's order", otherwise="`y0`, `y1`, ...")
    ensemble: Annotated[Literal["mean", "worst"], Spelled()] = _key(
        "`mean`, or `worst` to put the goal and the constraints on an ensemble's worst member", "mean"
    )
    models: Models | None = _key(
        "Instead of `model`: several over shared inputs, each with its own `model`, `inputs`, `outputs` and `scaling`"
    )
    task: Annotated[Literal["regression", "classification"], Spelled()] | None = _key(
        "`regression` or `classification`, for a model whose outputs all end in a sigmoid", otherwise="detected"
    )
    data: Source | None = _key("A table of training data: text such as `.csv`, or `.xlsx`")
    sheet: Label | None = _key("The workbook's sheet", otherwise="the first that has the columns")
    decimal: Annotated[Literal["point", "comma"], Spelled(**{".": "point", ",": "comma"})] | None = _key(
        "`point` or `comma`, for a table that leaves it in doubt", otherwise="detected"
    )
    target: Annotated[list[Placed[Target]], read(_each_target, written=Target | list[Target])] | None = _key(
        "A goal: values or ranges for some outputs, a class, or a list of such targets"
    )
    maximize: Text | None = _key("A goal: an output, or a linear expression of inputs and outputs")
    minimize: Text | None = _key("A goal: an output, or a linear expression of inputs and outputs")
    trade_off: Objectives | None = _key("A goal: the front of two or three objectives, each `maximize` or `minimize`")
    nearest: Recipe | None = _key("A goal: the least change from these values of inputs that meets the constraints")
    loss: LossName | None = _key(
        "For a target: `squares`, `l1` or `cross-entropy`", otherwise="`squares`; `cross-entropy` for a classifier"
    )
    weights: Weights | None = _key("For a target: `equal`, or a weight for each name", otherwise="by spread")
    constraints: Annotated[list[Placed[Text]], read(_comparisons, written=str | list[str | None])] | None = _key(
        "A list of linear comparisons, and of `at most k of (...)`"
    )
    trust: Trust = _key("`auto`, `none` or `{radius: r}`: how designs are recommended from measured data", "auto")
    prove: NotNegative | None = _key("Seconds for a proof of the global optimum")
    starts: Annotated[StartKeys | Count, ByShape(dict)] = _key(
        "A count, `{closest: count}` or `{clusters: count}`", 256
    )
    method: ChosenMethod | None = _key(
        "`batched`, `ogo` or `pgo`, or with settings, `{name: ogo, max_iterations: 200}`", otherwise="`batched`"
    )
    tol: Tolerance | None = _key(
        "The gap that counts as optimal, in the loss's units", otherwise="follows the problem's scale"
    )
    seed: Whole = _key("A whole number", 0)
    time_limit: NotNegative | None = _key("Seconds of search, after which the result is partial")
    chunk_size: Size | None = _key("Starts in memory at once", otherwise="automatic")
    masks: Truth = _key("`false` stores no certificates, so `check` cannot run", True)
    merge: NotNegative = _key("Points this close in every input, as a share of its range, are one design", 0.01)
    out: Annotated[Any, read(Entry.path, written=str)] | None = _key(
        "The result's folder", otherwise="`runs/` and the file's name, in the current folder"
    )
    overwrite: Truth = _key(
        "`true` discards the result that the folder holds, unless it is this same run, unfinished", False
    )

    def check(self) -> None:
        if not (models := self.chosen("model", "models")):
            raise self.at().error("there is no model. Add a line such as `model: strength.onnx`.")
        if len(models) > 1:
            raise self.at("models").error("there is both model and models. Keep one.")
        if len(goals := self.chosen(*GOALS)) != 1:
            found = " and ".join(goals) or "no goal"
            raise self.at().error(f"there is {found}. Give exactly one of {', '.join(GOALS[:-1])} and {GOALS[-1]}.")
        for key in ("loss", "weights"):
            if self.has(key) and not self.has("target"):
                raise self.at(key).error(f"{key} belongs to a target, and has no effect on {goals[0]}. Remove it.")
        if isinstance(self.trust, TrustKeys) and not self.has("data"):
            raise self.at("trust").error("a radius is a distance from the data. Give `data`, or remove it.")

    @classmethod
    def advice(cls, written: str, entry: Entry) -> str:
        """An unknown key is often an output's or an input's name, or a key of the level below."""
        is_argument = entry.mapping()[written].override
        outputs: list[str] = []
        for key, value in entry.mapping().items():
            outputs += value.names() if plain_key(key) == "outputs" else ()
        homes: dict[str, type[Record]] = {"starts": StartKeys, "trust": TrustKeys, "scaling": ScalingKeys}
        homes["inputs.NAME"] = InputKeys
        above = [key for key, record in homes.items() if record.key(written)]
        above += ["target"] * (Names(outputs).find(written) is not None)
        above += ["method" for record in METHOD_KEYS.values() if record.key(written)]
        if above:
            return f"Write {above[0]}.{written}=..." if is_argument else f"Put it under {above[0]}."
        if meant := MEANT.get(plain_key(written)) or nearest(written, cls.model_fields):
            advice = f"Did you mean {shown(meant)}?"
        else:
            advice = f"The keys are {', '.join(cls.model_fields)}."
        return f"{advice} For an input, write inputs.{written}=..." if is_argument else advice


class _Schema(GenerateJsonSchema):
    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        """An editor cannot call `ByShape`, and any of the forms will do for it."""
        return self.get_flattened_anyof([self.generate_inner(choice) for choice in schema["choices"].values()])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def problem_schema() -> dict[str, Any]:
    """The JSON Schema of a problem file, with which an editor completes and checks its keys."""
    schema = ProblemKeys.model_json_schema(schema_generator=_Schema)
    schema["properties"] |= {alias: schema["properties"][key] for alias, key in ProblemKeys.aliases.items()}
    return {"$schema": _Schema.schema_dialect, **schema, "title": "ogojax problem file"}


def key_table(record: type[Record]) -> str:
    """The manual's table of a record's keys, in Markdown."""
    lines = ["| Key | Value | Default |", "|---|---|---|"]
    for key, field in record.model_fields.items():
        words = field.json_schema_extra.get("x-default") if isinstance(field.json_schema_extra, dict) else None
        default = words or ("" if field.default is None else f"`{str(field.default).lower()}`")
        lines.append(f"| `{key}` | {field.description} | {default} |")
    return "\n".join(lines)
