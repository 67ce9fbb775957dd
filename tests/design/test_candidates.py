import csv
import io
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from ogojax import Status
from ogojax.design.report.columns import as_csv, candidate_columns
from ogojax.design.report.page import render_report
from ogojax.design.report.selection import shortlist
from ogojax.design.report.terminal import summarise
from ogojax.design.searches.candidates import Ends, distance_from_data, find_candidates
from ogojax.design.searches.outcome import Outcome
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


def outcome(study, ends=ENDS, **fields):
    """That of a run whose starts ended as listed."""
    x, loss, status = (np.array(column) for column in zip(*ends, strict=True))
    certified, zeros = np.array([each in PROVED for each in status]), np.zeros(len(x))
    prices = np.zeros((len(x), 0))
    solution = Solution(
        1.0 * x, 1.0 * loss, zeros, certified, status, None, prices, zeros + 1e-5, zeros > 0, None, 0, 0
    )
    solution = replace(solution, reached=status == Status.TARGET_REACHED)
    ends = Ends(solution, np.arange(len(x)) % study.problem.targets)
    found = find_candidates(study.problem, ends, study.data and study.data.x, study.merge)
    return Outcome(study, ends, found, len(x), **fields)


def sheet(outcome):
    return list(csv.DictReader(io.StringIO(as_csv(candidate_columns(outcome)).decode("utf-8-sig"))))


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
    rows = sheet(outcome(study()))
    assert list(rows[0])[:7] == ["a", "b", "sum", "difference", "loss", "gap", "status"]
    assert [(row["a"], row["sum"], row["status"], row["certified"], row["starts"]) for row in rows] == [
        ("3.0", "6.0", "certified", "true", "2"),
        ("3.0", "6.2", "time_limit", "false", "1"),
        ("1.0", "2.0", "certified", "true", "1"),
        ("1.0", "5.0", "plateau", "true", "2"),
    ]


def test_different_targets_never_merge(study):
    many = study("target=[{sum: 6}, {sum: 7}]")
    found = outcome(many, [([3, 3], loss, Status.CERTIFIED) for loss in (5, 1, 5)])
    assert [(row["target_number"], row["starts"]) for row in sheet(found)] == [("1", "2"), ("2", "1")]
    assert "0 of 2 targets were reached" in Page(render_report(found)).text


@pytest.mark.parametrize("constant_inputs", [0, 20])
def test_far_means_in_a_hole_of_the_data_or_outside_it(constant_inputs):
    grid = np.array([(a, b) for a in range(21) for b in range(21) if max(abs(a - 10), abs(b - 10)) > 3], float)
    points, units = np.array([[2.5, 2.5], [10, 10], [20.5, 3]]), [1e5, 1e-3]
    distance, far = distance_from_data(*(np.pad(x * units, ((0, 0), (0, constant_inputs))) for x in (points, grid)))
    assert distance == pytest.approx([0.5**0.5, 4, 0.5])
    assert far.tolist() == [False, True, True]


def test_plateaus_and_partial_results_are_named_everywhere(study):
    found = outcome(study("constraints=[a + b >= 6, a <= 4]"), stopped=Status.TIME_LIMIT, notes=("Partial result.",))
    for text in (Page(render_report(found)).text, summarise(found)):
        assert "Partial result." in text and "2 starts ended on a plateau" in text and "1 start had not yet met" in text
    assert {row["partial_result"] for row in sheet(found)} == {"true"}


def test_the_report_tells_active_constraints_and_weights(study):
    plain = study("constraints=[a + b >= 6, a <= 4]", "target=[6, 1]", "data=data.csv")
    words = " ".join(Page(render_report(outcome(plain, ENDS[1:4]))).text.split())
    assert "a + b >= 6 1 active a <= 4 0 1 spare" in words
    assert "standard deviation in the data" in words and f"sum {0.5 / np.var([3, 7, 9]):.4g} 1" in words


def test_equally_good_designs_are_shown_for_their_variety(study):
    crowd = [([3 + 0.05 * step, 3 - 0.05 * step], 1e-12 * step, Status.TARGET_REACHED) for step in range(12)]
    found = outcome(plain := study(), [*crowd, ([1, 5], 1e-6, Status.TARGET_REACHED)]).candidates
    assert shortlist(plain.problem, found)[:3].tolist() == [0, 12, 11]


def test_users_text_stays_text(study):
    script, formula = "<script>alert(1)</script>", '=1+1;@A1" onload="x'
    hostile = study(
        f"inputs={{'{script}': [1, 5], '{formula}': [1, 5]}}",
        "outputs=[gap, -é]",
        "target={-é: 1}",
        f"constraints=['{script} <= 4']",
    )
    found = outcome(hostile)
    page = Page(render_report(found))
    assert script in page.text and formula in page.text
    assert not page.tags & {"script", "link", "img"} and not page.attributes & {"onload", "src", "href"}
    assert list(sheet(found)[0])[:6] == [
        script,
        "'" + formula.replace("@", "'@"),
        "gap (output)",
        "'-é",
        "loss",
        "gap",
    ]


def test_a_classifier_gets_probabilities(study):
    classifier = study("model=softmax.onnx", "target=sum")
    found = outcome(classifier, ENDS[:1])
    assert float(sheet(found)[0]["P(sum)"]) == pytest.approx(1 / (1 + np.exp(-2)))
    assert "0.8808" in Page(render_report(found)).text


def test_labels_stay_text_and_stand_in_the_place_of_their_inputs(study):
    script, formula = "<img src=x onerror=alert(1)>", "=HYPERLINK(1)"
    labelled = study(f"inputs={{kind: {{categories: ['{script}', '{formula}']}}}}")
    found = outcome(labelled, [([1, 0], 1.0, Status.CERTIFIED), ([0, 1], 2.0, Status.CERTIFIED)])
    assert [list(row.items())[:2] for row in sheet(found)] == [
        [("kind", script), ("sum", "1.0")],
        [("kind", f"'{formula}"), ("sum", "1.0")],
    ]
    page = Page(render_report(found))
    assert script in page.text and "img" not in page.tags and "onerror" not in page.attributes


def test_the_terminal_shows_the_first_rows_of_the_file(study):
    crowd = [([3 + 0.05 * step, 3 - 0.05 * step], 1e-12 * step, Status.TARGET_REACHED) for step in range(12)]
    found = outcome(study(), crowd)
    lines = summarise(found).splitlines()
    assert [line.split()[0] for line in lines[3:9]] == ["a", "3", "3.05", "3.1", "3.15", "3.2"]
    assert [row["a"] for row in sheet(found)[:2]] == ["3.0", "3.05"] and "rest on the model alone" in lines[-1]


def test_units_are_shown_but_leave_the_files_header_plain(study, folder):
    (folder / "units.csv").write_text("a (kg),b [l],sum (MPa),difference\n2,1,3,1\n3,4,7,-1\n7,2,9,5\n")
    found = outcome(study("data=units.csv"), ENDS[:1])
    assert list(sheet(found)[0])[:3] == ["a", "b", "sum"]
    assert summarise(found).splitlines()[4].split() == ["kg", "l", "MPa"]
    assert "akgblsumMPa" in "".join(Page(render_report(found)).text.split())


def test_what_nearest_changed_is_told(study):
    nearest = study("nearest={a: 1, b: 2}", "constraints=[sum >= 4]")
    found = outcome(nearest, [([2, 2], 0.25, Status.CERTIFIED)])
    assert sheet(found)[0]["changed"] == "a" and "candidate changes a from 1 to 2." in summarise(found)
    assert "a 1 2 +1 b 2 2 none" in " ".join(Page(render_report(found)).text.split())


def test_an_ensemble_shows_its_mean_and_its_members_spread(study, folder, save_model):
    save_model(folder / "other.onnx", [([[1, 1], [1, -1]], [3, 0])])
    found = outcome(study("model=[model.onnx, other.onnx]"), ENDS[:1])
    row = sheet(found)[0]
    assert [float(row[f"sum{end}"]) for end in ("", "_min", "_max", "_spread")] == [3.5, 2, 5, 3]
    assert "sum 3.5 2 5 3" in " ".join(Page(render_report(found)).text.split())
