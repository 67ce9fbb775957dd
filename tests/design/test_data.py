"""Tables as laboratories keep them give what the plain table gives."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ogojax
from ogojax.design.reading.study import read_study

NAMES = ["cement", "slag", "water", "age", "strength", "slump"]
UNITS = ["kg/m3", "kg/m3", "kg/m3", "days", "MPa", "-"]
WEIGHTS = np.array([[1, 0.67, -0.5, 0], [0, 0, 1e-3, 0]])
X = np.random.default_rng(0).uniform([150, 150, 150, 1], [350, 350, 350, 90], (200, 4)).round(3)
ROWS = np.c_[X, X @ WEIGHTS.T + np.random.default_rng(1).normal(0, [20, 0.02], (200, 2))].round(3)


@pytest.fixture
def read(tmp_path):
    """Read rows as text, or sheets of rows as a workbook, or a data frame."""

    def read(data, **keys):
        if isinstance(data, list):
            lines = (",".join("" if cell is None else str(cell) for cell in row) for row in data)
            (data := tmp_path / "mix.csv").write_text("\n".join(lines))
        elif isinstance(data, dict):
            book = openpyxl.Workbook()
            for title, rows in data.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(data := tmp_path / "mix.xlsx")
        usual = {"model": ogojax.mlp([(WEIGHTS, [0, 0])]), "inputs": NAMES[:4], "outputs": NAMES[4:], "data": data}
        return read_study(None, keys=usual | {"target": {"strength": 300, "slump": 0.2}} | keys)

    return read


HEADERS = {
    "round": [[f"{name} ({unit})" for name, unit in zip(NAMES[:5], UNITS, strict=False)] + ["slump"]],
    "square": [[f"{name} [{unit}]" for name, unit in zip(NAMES, UNITS, strict=True)]],
    "full width": [[f"{name}（{unit}）" for name, unit in zip(NAMES, UNITS, strict=True)]],
    "a row": [NAMES, UNITS],
    "a row in brackets": [["Trial 7"], [], NAMES, [f"({unit})" for unit in UNITS]],
}


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("kind", ["text", "workbook", "frame"])
def test_units_are_read_and_change_nothing(read, header, kind):
    rows = HEADERS[header] + ROWS.tolist()
    first = next(place for place, row in enumerate(rows) if len(row) == 6)
    frame = pd.DataFrame(rows[first + 1 :], columns=rows[first])
    study = read({"text": rows, "workbook": {"Mixes": rows}, "frame": frame}[kind], inputs="cement..age")
    np.testing.assert_array_equal(np.c_[study.data.x, study.data.y], ROWS)
    assert study.problem.input_names == tuple(NAMES[:4]) and not study.warnings
    assert study.units == dict(zip(NAMES[:5], UNITS, strict=False))


def test_the_first_sheet_with_the_columns_is_read_unless_one_is_named(read):
    sheets = {
        "Notes": [["cement", "is grey"]],
        "March": [NAMES, *ROWS[:50].tolist()],
        "May": [NAMES, *ROWS[50:].tolist()],
    }
    assert read(sheets).facts["Data"] == "mix.xlsx, sheet 'March': 50 rows."
    np.testing.assert_array_equal(read(sheets, sheet="may").data.x, X[50:])
    with pytest.raises(ValueError, match=r"'Marc' is not a sheet of mix\.xlsx\. Did you mean 'March'"):
        read(sheets, sheet="Marc")
    with pytest.raises(ValueError, match="sheet 'Notes' has no column 'slag'"):
        read(sheets, sheet="Notes")


@pytest.mark.parametrize("decimal", [None, "comma", "point"])
def test_a_workbooks_numbers_have_no_separator_of_thousands(read, decimal):
    assert read({"Mixes": [NAMES, [1.125] * 6, [2.25] * 6]}, decimal=decimal).data.x[:, 0].tolist() == [1.125, 2.25]


def test_numbers_that_were_typed_as_text_are_read(read):
    assert read({"Mixes": [NAMES, ["2\xa0028,05"] * 6, [3] * 6]}).data.x[:, 0].tolist() == [2028.05, 3]


@pytest.mark.parametrize("empty", [None, "NA", "n/a", "-"])
@pytest.mark.parametrize("kind", ["text", "workbook"])
def test_rows_with_empty_cells_are_passed_over_but_scale_their_columns(read, empty, kind):
    gaps = [[999, empty, 200, 28, 230, 0.2], [200, 250, 200, 28, empty, empty], [210, 250, 200, 28, empty, 0.2]]
    rows = [NAMES, *ROWS[:8].tolist(), *gaps, *ROWS[8:].tolist()]
    study = read(rows if kind == "text" else {"Mixes": rows}, scaling="standard")
    np.testing.assert_array_equal(study.data.x, np.insert(X, 8, gaps[2][:4], axis=0))
    assert np.argwhere(np.isnan(study.data.y)).tolist() == [[8, 0]]
    assert "s 10, 11 of" in study.warnings[-2] and " 12 of" in study.warnings[-1]
    frame = pd.DataFrame(rows[1:]).apply(pd.to_numeric, errors="coerce")
    mean, deviation = frame.mean().to_numpy(), frame.std().to_numpy()
    np.testing.assert_allclose(study.predict(X), (X - mean[:4]) / deviation[:4] @ WEIGHTS.T * deviation[4:] + mean[4:])


def test_an_outlier_does_not_distort_the_default_weights(read):
    rows = ROWS.copy()
    rows[7, 5] = -9999
    study = read([NAMES, *rows.tolist()])
    np.testing.assert_allclose(study.goal.weights, 0.5 / ROWS[:, 4:].var(axis=0), rtol=0.02)
    [warning] = study.warnings
    assert "'slump' is -9999" in warning and "line 9" in warning and study.fit.min() > 0.8


@pytest.mark.parametrize("inputs", [["slag", "cement", "water", "age"], ["age", "cement", "slag", "water"]])
@pytest.mark.parametrize("standardised", [False, True])
def test_another_order_that_fits_better_is_named(read, inputs, standardised):
    keys = {"model": ogojax.mlp([(WEIGHTS * X.std(0), WEIGHTS @ X.mean(0))]), "scaling": {"inputs": "standard"}}
    keys = keys if standardised else {}
    frame = pd.DataFrame(ROWS, columns=NAMES)
    assert not read(frame, **keys).warnings
    assert "another order: [cement, slag, water, age]" in read(frame, inputs=inputs, **keys).warnings[-1]


def test_a_misplaced_input_is_found_among_many():
    rng, names = np.random.default_rng(0), [f"p{number}" for number in range(12)]
    model = ogojax.mlp([(rng.normal(size=(16, 12)), None), (rng.normal(size=(1, 16)), None)])
    frame = pd.DataFrame(rng.normal(size=(300, 12)), columns=names)
    frame["y0"] = model(frame.to_numpy())[:, 0] + rng.normal(size=300)
    keys = {"model": model, "data": frame, "maximize": "y0"}
    assert not read_study(None, keys=keys | {"inputs": names}).warnings
    assert f"[{', '.join(names)}]" in read_study(None, keys=keys | {"inputs": names[1:] + names[:1]}).warnings[-1]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([NAMES, [1, None, 1, 1, 1, 1]], "the column 'slag' is empty"),
        ([NAMES, UNITS], "no rows below the header"),
        ([NAMES, [1] * 6, UNITS], "line 3 has 'kg/m3' for 'cement'"),
        ([NAMES, ["1 kg"] * 6, [1] * 6], "line 2 has '1 kg'"),
        ([["cement (kg)", "cement (l)", *NAMES[1:]], [1] * 7], "several columns named 'cement'"),
        ({"Mixes": [NAMES, ["#DIV/0!", 1, 1, 1, 1, 1]]}, "row 2 has '#DIV/0!'"),
        ({"Mixes": [["run", *NAMES], [1] * 7, ["Mean"] + [1] * 6]}, "row 3 begins with 'Mean'"),
        ({"Mixes": []}, "is empty"),
        (pd.DataFrame([[np.inf] + [1] * 5], columns=NAMES), "row 0 has 'inf' for 'cement'"),
        (pd.DataFrame(columns=NAMES), "no rows"),
        (np.ones((2, 6)), "data is a list of 2"),
    ],
)
def test_a_refusal_names_the_cause(read, data, cause):
    with pytest.raises(ValueError, match=cause):
        read(data)


def test_a_data_frame_heeds_the_decimal_key(read):
    frame = pd.DataFrame(ROWS, columns=NAMES)
    frame["age"] = [f"{age:.3f}".replace(".", ",") for age in frame.age]
    np.testing.assert_array_equal(read(frame, decimal="comma").data.x, X)
    with pytest.raises(ValueError, match="decimal: comma"):
        read(frame.round().assign(age=frame.age))
