"""Refusals, and the place in the model where each one arose."""

from collections.abc import Iterator
from contextlib import contextmanager

# What NumPy and the format libraries raise when a model's parts do not fit together.
MISFITS = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)

# Functions that keep their input's shape, by their names in any format, in lower case and without underscores.
SMOOTH = frozenset(
    {
        *("sigmoid", "logistic", "logsigmoid", "softmax", "logsoftmax", "softmin", "softplus", "softsign", "tanh"),
        *("elu", "selu", "celu", "gelu", "silu", "swish", "mish", "hardswish", "hardsilu", "erf", "exp", "expm1"),
        *("exponential", "log", "log1p", "sqrt", "rsqrt", "reciprocal", "pow", "power", "square", "squareplus"),
        *("sin", "cos", "tan", "atan", "arctan", "sinh", "cosh", "tanhshrink", "sparseplus", "normalize"),
        *("layernorm", "layernormalization", "groupnorm", "groupnormalization", "instancenorm", "rmsnorm"),
        *("instancenormalization", "rmsnormalization", "unitnormalization", "lpnormalization", "lrn"),
    }
)


class ModelError(ValueError):
    """A model that cannot be read, or that is not made of affine maps and ReLUs."""


def is_smooth(name: str) -> bool:
    """Whether a name is that of a smooth function which keeps its input's shape."""
    return name.lower().replace("_", "") in SMOOTH


def not_piecewise_linear(name: str) -> ModelError:
    return ModelError(
        f"{name} is not piecewise linear. Train the model with ReLU, leaky ReLU, PReLU, clip or abs in its place."
    )


def unsupported(name: str) -> ModelError:
    """The refusal of an operator, a layer or an activation."""
    if is_smooth(name) or name.lower() == "glu":
        return not_piecewise_linear(name)
    return ModelError(f"{name} is not supported. Rebuild it from the layers that docs/models.md lists.")


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place before any refusal from inside, and turn a misfit into a refusal."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from error.__cause__
    except MISFITS as error:
        raise ModelError(
            f"{place}: the model is corrupt or malformed here ({type(error).__name__}: {error}). Check that it runs "
            "in the tool that made it, and save it again."
        ) from error
