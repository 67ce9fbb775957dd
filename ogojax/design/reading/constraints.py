"""The `constraints` of a problem file: linear comparisons, and `at most k of (...)`."""

import re
from typing import NamedTuple

import numpy as np

from ogojax.design.reading.goal import Criterion, Goal
from ogojax.design.reading.keys import ProblemKeys
from ogojax.design.reading.quantities import Quantities, beyond_head, raw_value
from ogojax.design.reading.spans import span_ends, span_members
from ogojax.design.reading.surrogate import Surrogate
from ogojax.design.reading.variables import Variables
from ogojax.problem.discrete import Cardinality
from ogojax.problem.expressions import Row, parse_constraint, parse_expression
from ogojax.problem.names import Names, shown

_AT_MOST = re.compile(r"at[\s_-]*most\s+(\d{1,9})\s+of\s*(?:\((.*)\)|\[(.*)\]|([^(\[].*))", re.IGNORECASE | re.DOTALL)
_COUNTING = re.compile(r"(at[\s_-]*(most|least)|exactly)\s+\S+\s+(of\b|\()", re.IGNORECASE)
_LISTED = re.compile(r"\s*(?:`([^`]*)`|'([^']*)'|\"([^\"]*)\"|([^,]*))\s*(?:,|$)")


class Constraints(NamedTuple):
    """Rows have a coefficient for each input and each of the user's outputs. A raw one may go on to added ones."""

    stated: tuple[Row, ...]  # in the user's units
    raw: tuple[Row, ...]  # on the raw outputs, without those that a head's range always meets
    cardinalities: tuple[Cardinality, ...]


def read_constraints(keys: ProblemKeys, goal: Goal, variables: Variables, surrogate: Surrogate) -> Constraints:
    quantities, stated, raw, cardinalities = Quantities(variables, surrogate), [], [], []
    added = [each for each in goal.objectives if each.added]
    names = Names([*quantities.names.names, *(each.name for each in added)])
    for text in keys.constraints or ():
        with text.entry.blame():
            if _COUNTING.match(text.value):
                cardinality = _cardinality(text.value, variables)
                cardinalities += [cardinality] * (cardinality.most < len(cardinality.inputs))
                continue
            for written in parse_constraint(text.value, names):
                row = _spelled_out(written, added, quantities)
                mapped = _before_head(row, quantities)
                uncertain = mapped.coefficients[quantities.inputs :][surrogate.has_members].any()
                if row.equality and uncertain and keys.ensemble == "worst":
                    raise ValueError(
                        f"{shown(row.text)} cannot hold for every member of the ensemble, since they differ. Give a "
                        "range, as in `59 <= y <= 61`."
                    )
                direct = None if keys.ensemble == "worst" else _on_added_outputs(written, added, quantities)
                raw += [direct or mapped] * bool(np.isfinite(mapped.bound))
                folded = np.bincount(quantities.places, row.coefficients)  # P(y) is y, unless y is a logit
                in_logits = surrogate.classifier and row.coefficients[len(quantities.plain) :].any()
                stated += (
                    [mapped] * bool(np.isfinite(mapped.bound)) if in_logits else [row._replace(coefficients=folded)]
                )
    return Constraints(tuple(stated), tuple(raw), tuple(cardinalities))


def _spelled_out(row: Row, added: list[Criterion], quantities: Quantities) -> Row:
    """With each objective's expression in place of its name."""
    (own, factors), bound = np.split(row.coefficients, [len(quantities.places)]), row.bound
    for factor, objective in zip(factors, added, strict=True):
        if factor:
            coefficients, constant = parse_expression(objective.text, quantities.names)
            own, bound = own + factor * coefficients, bound - factor * constant
    return row._replace(coefficients=own, bound=bound)


def _on_added_outputs(row: Row, added: list[Criterion], quantities: Quantities) -> Row | None:
    """A row that names an objective and no head, on that objective's own output. Runs of 0.1 are hashed this way."""
    own, factors = np.split(row.coefficients, [len(quantities.places)])
    heads = [*quantities.heads, *(each.quantity.head for each in added)]
    if not factors.any() or any(heads[place] for place in np.flatnonzero(row.coefficients)):
        return None
    return row._replace(coefficients=np.append(own[: len(quantities.plain)], factors))


def _before_head(row: Row, quantities: Quantities) -> Row:
    """A head increases, so a limit on what comes out of it is a limit on what goes in."""
    quantity = quantities.quantity(row.coefficients)
    bound = raw_value(quantity.head, row.bound)
    if bound == -np.inf or (row.equality and bound == np.inf):
        place = np.flatnonzero(row.coefficients)[0]
        head = quantities.heads[place]
        assert head is not None  # nothing else makes a bound infinite
        reason = beyond_head(quantities.names.names[place], head)
        raise ValueError(f"{shown(row.text)} can never hold: {reason}. Give a limit within that range.")
    return row._replace(coefficients=quantity.coefficients, bound=bound)


def _cardinality(text: str, variables: Variables) -> Cardinality:
    if not (match := _AT_MOST.fullmatch(text)):
        raise ValueError(
            f"{shown(text)} is no limit on a count that can be read. Write it as in `at most 2 of (a, b, c)`, with a "
            "whole number. There is no `at least` and no `exactly`."
        )
    names, places = Names(variables.inputs), []
    for item in _LISTED.finditer(match[2] or match[3] or match[4] or ""):
        if name := "".join(item.groups("")).strip():
            places += _inputs(name, names, variables)
    for place in (place for count, place in enumerate(places) if place in places[:count]):
        raise ValueError(f"{shown(names.names[place])} is listed twice in {shown(text)}. Keep one.")
    if not places:
        raise ValueError(f"{shown(text)} lists no input. Write it as in `at most 2 of (a, b, c)`.")
    return Cardinality(np.array(places), int(match[1]))


def _inputs(name: str, names: Names, variables: Variables) -> list[int]:
    """The place of a name, or those of a span, which counts or else runs through the inputs."""
    if names.find(name) is None and len(ends := span_ends(name)) == 2:
        first, last = (names.index(end, "an input") for end in ends)
        try:
            return [names.index(member, "an input") for member in span_members(name, None, len(names.names))]
        except ValueError:
            return list(range(min(first, last), max(first, last) + 1))
    if names.find(name) is None and Names(each.name for each in variables.each).find(name) is not None:
        raise ValueError(f"{shown(name)} is a category, which has no lower bound to stay at. List amounts alone.")
    return [names.index(name, "an input")]
