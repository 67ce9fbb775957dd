import csv
import io
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest

from ogojax import Status
from ogojax.design.report.columns import as_csv, columns
from ogojax.design.report.page import render_report, shortlist
from ogojax.design.report.terminal import summarise
from ogojax.design.searches.candidates import distance_from_data, find_candidates
from ogojax.solving.solution import Solution

PROVED = (Status.CERTIFIED, Status.TARGET_REACHED, Status.PLATEAU)
ENDS = [
    ([1, 1], 4.0, Status.CERTIFIED),
    ([3, 3], 2.0, Status.CERTIFIED),
    ([3.01, 3], 1.9, Status.UNDECIDED),
    ([3, 3.2], 3.0, Status.TIME_LIMIT),
    ([5, 5], 0.0, Status.INFEASIBLE),
    ([1, 4], 7.0, Status.PLATEAU),
    ([2, 5], 7.0, Status.PLATEAU),
    ([4, 1], np.inf, Status.OVERFLOW),
]


def outcome(study, ends=ENDS, complete=True):
    """The candidates and the result of a run whose starts ended as listed."""
    x, loss, status = (np.array(column) for column in zip(*ends, strict=True))
    certified, zeros = np.array([each in PROVED for each in status]), np.zeros(len(x))
    solution = Solution(1.0 * x, loss, zeros, certified, status, None, zeros, zeros + 1e-5, zeros > 0, None, 0, 0)
    result = SimpleNamespace(solution=solution, starts=np.arange(len(x)), complete=complete, summary="Partial result.")
    result.finished = np.ones(len(x), bool)  # a partial result then lacks later chunks
    return find_candidates(study.problem, solution, result.starts, study.data and study.data.x, study.merge), result


def sheet(study, found, partial=False):
    return list(csv.DictReader(io.StringIO(as_csv(columns(study.problem, found, partial=partial)).decode("utf-8-sig"))))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(dict(attributes))

    def handle_data(self, data):
        self.text += data


def test_duplicates_merge_and_infeasible_points_are_no_designs(study):
    rows = sheet(plain := study(), outcome(plain)[0])
    assert list(rows[0])[:7] == ["a", "b", "sum", "difference", "loss", "gap", "status"]
    assert [(row["a"], row["sum"], row["status"], row["certified"], row["starts"]) for row in rows] == [
        ("3.0", "6.0", "certified", "true", "2"),
        ("3.0", "6.2", "time_limit", "false", "1"),
        ("1.0", "2.0", "certified", "true", "1"),
        ("1.0", "5.0", "plateau", "true", "2"),
    ]


def test_different_targets_never_merge(study):
    many = study("target=[{sum: 6}, {sum: 7}]")
    found, result = outcome(many, [([3, 3], loss, Status.CERTIFIED) for loss in (5, 1, 5)])
    assert [(row["target_number"], row["starts"]) for row in sheet(many, found)] == [("1", "2"), ("2", "1")]
    assert "0 of 2 targets were reached" in Page(render_report(many, found, result)).text


@pytest.mark.parametrize("constant_inputs", [0, 20])
def test_far_means_in_a_hole_of_the_data_or_outside_it(constant_inputs):
    grid = np.array([(a, b) for a in range(21) for b in range(21) if max(abs(a - 10), abs(b - 10)) > 3], float)
    points, units = np.array([[2.5, 2.5], [10, 10], [20.5, 3]]), [1e5, 1e-3]
    distance, far = distance_from_data(*(np.pad(x * units, ((0, 0), (0, constant_inputs))) for x in (points, grid)))
    assert distance == pytest.approx([0.5**0.5, 4, 0.5])
    assert far.tolist() == [False, True, True]


def test_plateaus_and_partial_results_are_named_everywhere(study):
    found, result = outcome(plain := study("constraints=[a + b >= 6, a <= 4]"), complete=False)
    for text in (Page(render_report(plain, found, result)).text, summarise(plain, found, result)):
        assert "Partial result." in text and "2 starts ended on a plateau" in text and "1 start found no point" in text
    assert {row["partial_result"] for row in sheet(plain, found, partial=True)} == {"true"}


def test_the_report_tells_active_constraints_and_weights(study):
    plain = study("constraints=[a + b >= 6, a <= 4]", "target=[6, 1]", "data=data.csv")
    words = " ".join(Page(render_report(plain, *outcome(plain, ENDS[1:4]))).text.split())
    assert "a + b >= 6 1 active a <= 4 0 1 spare" in words
    assert "standard deviation in the data" in words and f"sum {0.5 / np.var([3, 7, 9]):.4g} 1" in words


def test_equally_good_designs_are_shown_for_their_variety(study):
    crowd = [([3 + 0.05 * step, 3 - 0.05 * step], 1e-12 * step, Status.TARGET_REACHED) for step in range(12)]
    found, _ = outcome(plain := study(), [*crowd, ([1, 5], 1e-6, Status.TARGET_REACHED)])
    assert shortlist(plain.problem, found)[:3].tolist() == [0, 12, 11]


def test_users_text_stays_text(study):
    script, formula = "<script>alert(1)</script>", '=1+1;@A1" onload="x'
    hostile = study(
        f"inputs={{'{script}': [1, 5], '{formula}': [1, 5]}}",
        "outputs=[gap, -é]",
        "target={-é: 1}",
        f"constraints=['{script} <= 4']",
    )
    found, result = outcome(hostile)
    page = Page(render_report(hostile, found, result))
    assert script in page.text and formula in page.text
    assert not page.tags & {"script", "link", "img"} and not page.attributes & {"onload", "src", "href"}
    assert list(sheet(hostile, found)[0])[:6] == [
        script,
        "'" + formula.replace("@", "'@"),
        "gap (output)",
        "'-é",
        "loss",
        "gap",
    ]


def test_a_classifier_gets_probabilities(study):
    classifier = study("model=softmax.onnx", "target=sum")
    found, result = outcome(classifier, ENDS[:1])
    assert float(sheet(classifier, found)[0]["P(sum)"]) == pytest.approx(1 / (1 + np.exp(-2)))
    assert "0.8808" in Page(render_report(classifier, found, result)).text
