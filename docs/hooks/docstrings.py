"""A Griffe extension, which shows in the reference what the source says in its own short forms."""

import ast
import re
from typing import Any

import griffe

DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class ShortForms(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """A doctest needs no heading to be shown as code."""
        if obj.docstring:
            obj.docstring.value = DOCTEST.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)

    def on_class_members(self, *, node: ast.ClassDef, cls: griffe.Class, **_: Any) -> None:
        marks = {*map(str, cls.bases), *(str(decorator.value) for decorator in cls.decorators)}
        if "Explained" in marks:
            _append(cls, _sentences(node))
            return
        fields = [cls[line.target.id] for line in node.body if isinstance(line, ast.AnnAssign)]
        if marks & {"NamedTuple", "pytree"}:
            cls.set_member("__init__", _constructor(fields))
        comments = {field.name: field.lines[-1].partition("  # ")[2] for field in fields}
        if lines := [f"    {name}: {comment}" for name, comment in comments.items() if comment]:
            _append(cls, "\n".join(["Attributes:", *lines]))


def _sentences(enumeration: ast.ClassDef) -> str:
    """A table of the members, whose values are their explanations."""
    members = [line for line in enumeration.body if isinstance(line, ast.Assign)]
    rows = [f"| `{line.targets[0].id}` | {ast.literal_eval(line.value)} |" for line in members]
    return "\n".join(["| Member | Its `message` |", "|---|---|", *rows])


def _constructor(fields: list[griffe.Attribute]) -> griffe.Function:
    """The signature of a record, which Griffe derives by itself only for a dataclass."""
    kind = griffe.ParameterKind.positional_or_keyword
    parameters = [
        griffe.Parameter(field.name, annotation=field.annotation, kind=kind, default=_default(field.value))
        for field in fields
    ]
    return griffe.Function("__init__", parameters=griffe.Parameters(griffe.Parameter("self", kind=kind), *parameters))


def _default(value: str | griffe.Expr | None) -> str | griffe.Expr | None:
    if isinstance(value, griffe.ExprCall) and str(value.function) == "static":
        return next((keyword.value for keyword in value.arguments if keyword.name == "default"), None)
    return value


def _append(cls: griffe.Class, section: str) -> None:
    if cls.docstring:
        cls.docstring.value += f"\n\n{section}"
