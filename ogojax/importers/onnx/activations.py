"""Recognise the smooth activations that exporters write as several nodes, so that a refusal can name them."""

from collections.abc import Mapping

import onnx

# What an activation is, by the operators between x and the node that joins x with their result.
GATES = {
    ("Mul", "Sigmoid"): "SiLU (swish)",
    ("Mul", "Erf"): "GELU",
    ("Mul", "Erfc"): "GELU",
    ("Mul", "Tanh", "Pow"): "GELU",
    ("Mul", "Tanh", "Mul"): "GELU",
    ("Mul", "Tanh", "Softplus"): "Mish",
    ("Mul", "HardSigmoid"): "Hardswish",
    ("Mul", "Clip"): "Hardswish",
    ("Div", "Abs"): "Softsign",
    ("Sub", "Tanh"): "Tanhshrink",
    ("Div", "Sqrt", "ReduceMean", "Pow"): "layer or RMS normalisation",
}
SINGLE = {"Gelu": "GELU", "Swish": "SiLU (swish)", "HardSwish": "Hardswish"}
ARITHMETIC = ("Add", "Sub", "Mul", "Div", "Neg", "Cast", "Identity")
PARTS = {operator for operators in GATES for operator in operators[1:]}
DEEPEST = 12  # nodes from an activation's input to its result


def written_as(
    node: onnx.NodeProto, makers: Mapping[str, onnx.NodeProto], variables: dict[str, object]
) -> tuple[str, str] | None:
    """The activation that ends at this node, and the name of its input. `variables` depend on the model's input."""
    sides = [name for name in node.input if name in variables]
    if node.op_type in SINGLE and sides:
        return SINGLE[node.op_type], sides[0]
    if node.op_type not in ("Mul", "Div", "Sub") or len(sides) != 2:
        return None
    # Go back from both sides, always at the latest value, until they meet. `variables` are in the order of making.
    frontier = set(sides)
    operators: list[str] = []
    for _ in range(DEEPEST):
        if len(frontier) == 1:
            name = GATES.get((node.op_type, *dict.fromkeys(operators)))
            return (name, frontier.pop()) if name else None
        latest = next(name for name in reversed(variables) if name in frontier)
        if (maker := makers.get(latest)) is None or maker.op_type not in {*ARITHMETIC, *PARTS}:
            return None
        sources = [name for name in maker.input if name in variables]
        if maker.op_type not in ARITHMETIC or (maker.op_type == "Mul" and len(sources) == 2):
            operators.append(maker.op_type)
        frontier = frontier - {latest} | set(sources)
    return None
