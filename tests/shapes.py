"""The type checker that jaxtyping's import hook applies to the core: it checks arrays, and leaves the rest to mypy."""

from beartype import beartype
from jaxtyping import AbstractArray


def is_array(annotation):
    return isinstance(annotation, type) and issubclass(annotation, AbstractArray)


def arrays_only(function):
    function.__annotations__ = {name: each for name, each in function.__annotations__.items() if is_array(each)}
    return beartype(function)
