import gzip
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ogojax.bounding import vnnlib
from ogojax.bounding.vnnlib import PropertyError, parse, read_text

HEAD = """; Two inputs, größer als null, and two outputs.
(declare-const X_0 Real)
(declare-const X_1 Real)
(declare-const Y_0 Real)
(declare-const Y_1 Real)
(assert (>= X_0 -2)) (assert (<= X_0 2))
(assert (and (<= -2 X_1) (>= 2.0e0 X_1)))
"""
NAMES = ["X_0", "X_1", "Y_0", "Y_1"]
FUZZ = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def test_bounds_make_the_box_and_the_rest_makes_rows():
    first, second = parse(HEAD + "(assert (or (and (< (* 3 X_0) 1) (>= Y_1 Y_0)) (= (- Y_0 X_1) (- 0.5))))", 2, 2)
    assert first.inner.upper[0] < Fraction(1, 3) < first.outer.upper[0] == np.nextafter(first.inner.upper[0], 1)
    assert np.column_stack(first.rows).tolist() == [[0, 0, 1, -1, 0]]
    assert np.column_stack(second.rows).tolist() == [[0, -1, 1, 0, -0.5], [0, 1, -1, 0, 0.5]]
    assert second.outer.lower.tolist() == [-2, -2] and second.outer.upper.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (HEAD + "(assert (<= (* X_0 Y_0) 1))", 8, "product of variables"),
        (HEAD + "(assert (<= (/ 1 Y_0) 1))", 8, "quotient of variables"),
        (HEAD + "(assert (<= (/ Y_0 0) 1))", 8, "divides by 0"),
        (HEAD + "(assert\n(not (<= Y_0 1)))", 9, "'not'"),
        (HEAD + "(assert (<= Y_2 1))", 8, "'Y_2' is neither"),
        (HEAD + "(assert (<= Y_0 nan))", 8, "'nan' is neither"),
        (HEAD + "(assert (<= Y_0 0,5))", 8, "'0,5' is neither"),
        (HEAD + "(assert (<= Y_0 1e999))", 8, "too large"),
        (HEAD + "(assert (<= (* 1e150 1e150 Y_0) 1))", 8, "outside"),
        (HEAD + "(assert (<= Y_0))", 8, "two sides"),
        (HEAD + "(assert (or))", 8, "expected and, or"),
        (HEAD + "(assert (<= Y_0 1) (<= Y_1 1))", 8, "expected .declare-const"),
        (HEAD + "\n(assert (<= Y_0 1)\n", 9, "never closed"),
        (HEAD + "(assert (<= Y_0 1)))", 8, "outside all brackets"),
        (HEAD + "(declare-const X_2 Real)", 8, "has 2 inputs"),
        (HEAD + "(declare-const Y_1 Real)", 8, "twice"),
        (HEAD + "(declare-const Z Real)", 8, "neither an input"),
        (HEAD.replace("X_1 Real", "X_1 Int"), 3, "Real"),
        (HEAD.replace("(declare-const Y_1 Real)", ""), 7, "Y_1 is not declared"),
        (HEAD.replace("(assert (<= X_0 2))", ""), 2, "X_0 has no upper bound"),
        (HEAD.replace("(<= -2 X_1)", "(or (<= -2 X_1) (<= Y_0 0))"), 3, "X_1 has no lower bound in one of"),
        (HEAD + "(assert " + "(and " * 100_000, 8, "nested more than 64"),
        (HEAD + "(assert (or (<= Y_0 0) (<= Y_1 0)))\n" * 200, 20, "more than 4096 alternatives"),
        ("", 1, "X_0 is not declared"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_anything_else_is_refused_by_line(text, line, words):
    with pytest.raises(PropertyError, match=f"line {line}: .*{words}"):
        parse(text, 2, 2)


@pytest.mark.parametrize(
    "content",
    [
        *(HEAD.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")),
        *(HEAD.replace("\n", ending).encode() for ending in ("\r\n", "\r")),
        gzip.compress(HEAD.encode()),
    ],
    ids=range(7),
)
def test_other_ways_to_save_a_file_read_the_same(tmp_path, content):
    (path := tmp_path / "p.vnnlib").write_bytes(content)
    ((_, box, _, rows),) = parse(read_text(path), 2, 2)
    assert np.array_equal(box, [[-2, -2], [2, 2]]) and not len(rows.bound)


@pytest.mark.parametrize(
    "text", ["(assert {0})" * 20, "(assert (and" + " {0}" * 20 + "))", "(assert (or {0} {0}))"], ids=range(3)
)
def test_nothing_is_multiplied_out_in_vain(monkeypatch, text):
    part, sizes = "(and " + "(or (<= Y_0 0) (<= Y_1 0)) " * 12 + ")", []
    monkeypatch.setattr(vnnlib, "product", lambda *parts: (sizes.append(len(parts)), product(*parts))[1])
    with pytest.raises(PropertyError, match="4096 alternatives"):
        parse(HEAD + text.format(part), 2, 2)
    assert parse(f"{HEAD}(assert (< 1 0))" + f"(assert {part})" * 20, 2, 2) == []
    assert max(sizes) < 12


def test_a_file_that_is_cut_off_or_too_large_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "p.gz").write_bytes(gzip.compress(HEAD.encode())[:-12])
    with pytest.raises(PropertyError, match="whole gzip"):
        read_text(path)
    monkeypatch.setattr(vnnlib, "LARGEST_FILE", 1000)
    path.write_bytes(gzip.compress(b" " * 10_000))
    with pytest.raises(PropertyError, match="limit"):
        read_text(path)


# Each strategy gives a text, and a function that evaluates it at a point.
numbers = st.integers(-6, 6).map(lambda n: (str(n / 2), lambda _: n / 2))
variables = st.integers(0, 3).map(lambda i: (NAMES[i], lambda v: v[i]))


def applied(operators, *parts):
    def build(name, parts):
        return f"({name} {' '.join(text for text, _ in parts)})", lambda v: operators[name](*(f(v) for _, f in parts))

    return st.builds(build, st.sampled_from(sorted(operators)), st.one_of(*parts))


sums = st.recursive(
    numbers | variables,
    lambda term: (
        applied(
            {"+": lambda *a: sum(a), "-": lambda a, *b: a - sum(b) if b else -a}, st.lists(term, min_size=1, max_size=3)
        )
        | applied({"*": lambda a, b: a * b}, st.tuples(numbers, term), st.tuples(term, numbers))
    ),
    max_leaves=4,
)
ORDERS = {"<=": np.less_equal, "<": np.less, ">=": np.greater_equal, ">": np.greater, "=": np.equal}
formulas = st.recursive(
    applied(ORDERS, st.tuples(sums, sums)),
    lambda part: applied({"and": lambda *a: all(a), "or": lambda *a: any(a)}, st.lists(part, min_size=1, max_size=3)),
    max_leaves=8,
)


@FUZZ
@given(formulas)
def test_the_alternatives_mean_what_the_formula_means(formula):
    alternatives = parse(f"{HEAD}(assert {formula[0]})", 2, 2)
    for v in np.random.default_rng(0).integers(-4, 5, (20, 4)) / 2:
        x, y = v[:2], v[2:]
        met = [each for each in alternatives if each.holds(x, y)]
        assert bool(met) == formula[1](v)
        for _, (lower, upper), _, rows in met:  # what the search sees must not exclude the point
            assert (lower <= x).all() and (x <= upper).all() and (rows.residual(x, y) <= 0).all()


WORDS = [*"()()-+*/=<>; \n\0", *NAMES, "and", "or", "assert", "<=", "1e308", "1e-320", "0", "()", "Real", "٣"]


@FUZZ
@given(
    formulas, st.lists(st.tuples(st.integers(0, 400), st.integers(0, 9), st.sampled_from(WORDS) | st.text(max_size=3)))
)
def test_a_damaged_file_is_read_or_refused_by_line(formula, edits):
    text = f"{HEAD}(assert {formula[0]})"
    for place, length, word in edits[:3]:
        place = len(text) - place % len(text)
        text = text[:place] + word + text[place + length :]
    try:
        alternatives = parse(text, 2, 2)
    except PropertyError as error:
        assert 1 <= int(str(error).split("line ")[1].split(":")[0]) <= 1 + text.count("\n") + text.count("\r")
    else:
        assert all(
            np.isfinite(each.outer).all() and np.isfinite(np.column_stack(each.rows)).all() for each in alternatives
        )
