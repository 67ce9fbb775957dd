from pathlib import Path

import nbformat

NOTEBOOK = Path(__file__).parents[2] / "examples" / "table_to_designs.ipynb"


def test_the_notebook_writes_no_file_and_its_conclusion_holds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, names = [cell for cell in nbformat.read(NOTEBOOK, as_version=4).cells if cell.cell_type == "code"], {}
    assert "<iframe" in code[-1].outputs[0].data["text/html"]
    for cell in code:
        exec(cell.source, names)
    promised, real = names["firsts"].strength, names["bond_strength"](names["firsts"])
    assert promised.idxmax() == real.idxmin() == "the model's optimum"
    assert real["recommended"] > names["bond_strength"](names["frame"]).max() and not list(tmp_path.iterdir())
