"""An experiment's folder: what was solved or measured there is stored, so the same command resumes."""

import io
import json
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ogojax.experiments.report import Report, markdown
from ogojax.methods.protocol import Method
from ogojax.problem.problem import Problem
from ogojax.results import solve_into, write_atomically
from ogojax.solving.plan import make_plan
from ogojax.solving.solution import Solution
from ogojax.solving.solve import Stop, Watcher

MARKER = ".ogojax-experiment"
WRITTEN_TYPES = (".csv", ".json", ".md", ".png")


class Stopped(Exception):
    """The user ended the run. All that was finished is stored."""


@dataclass(frozen=True)
class Workspace:
    """An experiment's folder and seed. What is solved or measured through it is stored, so that a run resumes."""

    folder: Path
    seed: int = 0
    overwrite: bool = False
    stop: Stop = lambda: None
    progress: Callable[[str], AbstractContextManager[Watcher | None]] = lambda label: nullcontext()
    title: str = ""  # goes before the label of each progress bar

    def claim(self) -> None:
        """Mark the folder as an experiment's, unless it holds someone's files that a report could replace."""
        if (self.folder / MARKER).exists():
            return
        for path in sorted(self.folder.glob("*")):
            if path.suffix in WRITTEN_TYPES:
                raise ValueError(f"{self.folder} holds {path.name}, which no experiment wrote. Give another out=DIR.")
        self.write(MARKER, "Experiments replace the reports in this folder.\n")

    def under(self, label: str) -> "Workspace":
        """The workspace of a subfolder."""
        return replace(self, folder=self.folder / _file_name(label), title=f"{self.title} {label}".strip())

    def solve(
        self,
        label: str,
        problem: Problem,
        starts: Any,
        method: Method | None = None,
        *,
        tol: float | None = None,
        chunk_size: int | None = None,
    ) -> Solution:
        """`ogojax.solve`, stored in a subfolder. A finished result is read back, with the times that it took."""
        plan = make_plan(problem, starts, method, tol=tol, seed=self.seed, chunk_size=chunk_size)
        inner = self.under(label)
        with self.progress(inner.title) as watcher:
            result = solve_into(plan, inner.folder, stop=self.stop, progress=watcher, overwrite=self.overwrite)
        if not result.complete:
            raise Stopped
        return result.solution

    def remember(self, label: str, recipe: Any, measure: Callable[[], Any]) -> Any:
        """What `measure` returns, which must be JSON. It is measured once for each label; `recipe` says of what."""
        path, recipe = self.folder / f"{_file_name(label)}.json", repr(recipe)
        stored = None
        with suppress(OSError, ValueError):
            stored = None if self.overwrite else json.loads(path.read_text(encoding="utf-8"))
        if isinstance(stored, dict) and stored.keys() == {"recipe", "value"}:
            if stored["recipe"] != recipe:
                raise ValueError(f"{path} was measured with other settings. Use another folder, or overwrite=true.")
            return stored["value"]
        if self.stop():
            raise Stopped
        with self.progress(f"{self.title} {label}".strip()):
            text = json.dumps({"recipe": recipe, "value": measure()})
        if self.stop():  # the signal may have cut the measurement short
            raise Stopped
        self.write(path.name, text)
        return json.loads(text)["value"]

    def write(self, name: str, content: str | bytes) -> None:
        """Write a file in the folder, whole or not at all."""
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.folder / name, content)

    def save(self, report: Report, prefix: str = "") -> None:
        """Write a report's tables as CSV and its figures as PNG."""
        for name, table in report.tables.items():
            self.write(f"{prefix}{name}.csv", table.to_csv(index=False, float_format="%.8g"))
        for name, figure in report.figures.items():
            figure.savefig(image := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
            self.write(f"{prefix}{name}.png", image.getvalue())

    def publish(self, report: Report) -> None:
        """`save`, and write `report.md`."""
        self.save(report)
        self.write("report.md", markdown(report))


def _file_name(label: str) -> str:
    return re.sub(r"[^\w.+-]+", "-", label).strip("-.")
