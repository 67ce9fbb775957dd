"""What `ogojax solve` says when it is done."""

from ogojax.design.reading.study import Study
from ogojax.design.report.page import figure, shortlist, shown_outputs, without_dust
from ogojax.design.report.sentences import cautions, headline
from ogojax.design.searches.candidates import Candidates
from ogojax.results import Result

DESIGNS = 5
INPUTS = 8
OUTPUTS = 3


def summarise(study: Study, found: Candidates, result: Result) -> str:
    parts = [f"{study.goal.sentence}\n{headline(found, result)}", _table(study, found)]
    parts.append("\n".join(f"Note: {caution}" for caution in cautions(study, found, result)))
    return "\n\n".join(filter(None, parts))


def _table(study: Study, found: Candidates) -> str:
    if not len(found):
        return ""
    problem = study.problem
    rows = shortlist(problem, found)[:DESIGNS]
    numbers = [("target", found.target + 1)] if problem.targets > 1 else []
    numbers += zip(problem.input_names[:INPUTS], without_dust(problem, found.x).T, strict=False)
    numbers += shown_outputs(problem, found)[:OUTPUTS]
    numbers.append(("starts", found.starts))
    columns = [[name, *map(figure, values[rows])] for name, values in numbers]
    columns = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    far = [", far from data" * bool(found.far is not None and found.far[row]) for row in rows]
    columns.append(["status", *(f"{found.status[row]}{note}" for row, note in zip(rows, far, strict=True))])
    return "\n".join("  ".join(cells) for cells in zip(*columns, strict=True))
