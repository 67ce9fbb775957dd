"""`+experiment=paper`: run every part, and write the text, tables and figures of paper/ from their results."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from ogojax.experiments.checks import chosen
from ogojax.experiments.figures import progress_profile
from ogojax.experiments.machine import describe_machine
from ogojax.experiments.paper.claims import claims, evaluation_costs, papers_profile
from ogojax.experiments.report import Report, markdown, markdown_table
from ogojax.experiments.workspace import Workspace
from ogojax.methods.ogo import OGO

SIGNATURE = "<!-- Written by python -m ogojax.run +experiment=paper."
COMPARISONS = ("material", "optimizers", "S1", "S2")
# The default shifts the best known losses and crowds the picture, so each profile is drawn again as the paper has it.
PROFILES = {"S1": "difference", "S2": "difference", "material": "gap_closed"}


def paper(
    workspace: Workspace,
    *,
    parts: Mapping[str, Callable[[Workspace], Report]],
    destination: str | None,
    only: Any = None,
) -> Report:
    """Run all of the paper's experiments, and write them up. A second call on the same folder only redraws.

    With `only`, just those parts are solved and stored, and the write-up waits for a call without it.
    """
    folder = workspace.folder / "paper" if destination is None else Path(str(destination))
    _require_ours(folder / "README.md")
    machine = workspace.remember("machine", None, describe_machine)
    reports = {name: parts[name](workspace.under(name)) for name in chosen(only, parts, "only")}
    if only is not None:
        return Report(notes=[f"Stored: {', '.join(reports)}. Without only=, the same command adds the other parts."])

    comparisons = {name: reports[name].data for name in COMPARISONS if name in reports}
    for name, metric in PROFILES.items():
        if name in reports and (runs := papers_profile(comparisons[name])):
            figure = progress_profile(f"{name}: the settings of the paper's profile alone", runs, metric)
            reports[name] = replace(reports[name], figures={**reports[name].figures, "paper-progress": figure})
    tables = {"claims": claims(comparisons), "evaluation-costs": evaluation_costs(comparisons)}
    template = jinja2.Template(
        files(__package__).joinpath("writeup.md.jinja").read_text(encoding="utf-8"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    text = template.render(
        signature=SIGNATURE,
        machine=machine,
        seed=workspace.seed,
        ogo=OGO(),
        starts={name: len(next(iter(runs.values())).solution) for name, runs in comparisons.items()},
        verdicts={
            cost: list(lines.verdict == "holds") for cost, lines in tables["claims"].groupby("counted in", sort=False)
        },
        tables={name: markdown_table(table) for name, table in tables.items()},
        ratios=tables["evaluation-costs"].ratio.tolist(),
        ratios_alone=tables["evaluation-costs"]["ratio alone"].dropna().tolist(),
        parts={name: markdown(report, f"{name}/").strip() for name, report in reports.items()},
    )
    output = replace(workspace, folder=folder)
    output.write("README.md", text.strip() + "\n")
    output.save(Report(tables))
    for name, report in reports.items():
        output.save(report, f"{name}/")
    return Report(tables, [f"The write-up is {folder / 'README.md'}."])


def _require_ours(readme: Path) -> None:
    if readme.exists() and not readme.read_bytes().startswith(SIGNATURE.encode()):
        raise ValueError(f"{readme} was not written by this command. Name another folder with destination=DIR.")
