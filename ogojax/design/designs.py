"""`find_designs`: from a problem file, or from its keys, to designs and their report."""

import html
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ogojax.design.reading.study import read_study
from ogojax.design.report import console, trust
from ogojax.design.report.columns import as_csv, as_frame, candidate_columns, partial_column
from ogojax.design.report.formats import Column
from ogojax.design.report.page import render_report
from ogojax.design.report.terminal import summarise
from ogojax.design.searches.folder import CANDIDATES, RECOMMENDED, REPORT, Folder, open_folder
from ogojax.design.searches.journal import Journal
from ogojax.design.searches.outcome import Outcome, search
from ogojax.methods.protocol import Status

if TYPE_CHECKING:
    import pandas as pd


class Designs:
    """What `find_designs` returns. It prints as the command's summary, and a notebook shows its report."""

    def __init__(self, outcome: Outcome, journal: Journal) -> None:
        self._outcome, self._journal = outcome, journal

    @cached_property
    def candidates(self) -> "pd.DataFrame":
        """The model's distinct optima, best first, or the front of a trade-off: the rows of `candidates.csv`."""
        return as_frame(candidate_columns(self._outcome))

    @cached_property
    def recommended(self) -> "pd.DataFrame | None":
        """The designs that the measurements support, best first: the rows of `recommended.csv`.

        It is None without measured outputs in `data`, and under `trust: none`.
        """
        return None if self._recommended_columns is None else as_frame(self._recommended_columns)

    @property
    def found(self) -> bool:
        """Whether any design meets the constraints. If none does, the summary tells the nearest miss."""
        return self._outcome.found

    @property
    def complete(self) -> bool:
        """False if `time_limit` or `stop` cut the search short. The designs are then the best so far."""
        return self._outcome.complete

    @cached_property
    def summary(self) -> str:
        """What `ogojax solve` prints: the first designs, what is proved, and the warnings."""
        return summarise(self._outcome)

    @cached_property
    def report(self) -> str:
        """The text of `report.html`."""
        return render_report(self._outcome)

    def save(self, folder: str | PathLike[str] | None = None, *, overwrite: bool = False) -> Path:
        """Write all that `ogojax solve` writes, without solving again, and return the folder.

        Args:
            folder: by default the key `out`, or else `runs/` and the problem file's name.
            overwrite: discard another run's result in the folder. Without it, or that key, it is refused.
                The folder that this run was stored in is only brought up to date.
        """
        study = self._outcome.study
        path = Path(study.out if folder is None else folder).expanduser()
        overwrite = (overwrite or study.overwrite) and not self._journal.is_kept_in(path)  # or it would lose its source
        with open_folder(study, path, overwrite) as opened:
            self._journal.copy_to(opened)
            self._finish(opened)
        return path

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        """A frame keeps the report's styles and the notebook's apart."""
        style = "width: 100%; height: 900px; border: 0"
        return f'<iframe title="ogojax report" sandbox style="{style}" srcdoc="{html.escape(self.report)}"></iframe>'

    @cached_property
    def _recommended_columns(self) -> list[Column] | None:
        study, found = self._outcome.study, self._outcome.recommendation
        return None if found is None else trust.columns(study, found) + partial_column(self._outcome, len(found))

    def _finish(self, folder: Folder) -> list[str]:
        files = {CANDIDATES: as_csv(candidate_columns(self._outcome)), REPORT: self.report.encode()}
        if self._recommended_columns is not None:
            files[RECOMMENDED] = as_csv(self._recommended_columns)
        return folder.finish(files, self._outcome.claims, self.complete)


def find_designs(
    file: str | PathLike[str] | None = None,
    *overrides: str,
    save: bool = False,
    verbose: bool = False,
    stop: Callable[[], Status | None] = lambda: None,
    **keys: Any,
) -> Designs:
    """Solve a design problem as `ogojax solve` does. It prints nothing and writes no file, unless asked.

    Args:
        file: a problem file. Without one, the keys state the whole problem.
        overrides: texts as on the command line, such as `"inputs.age=56"`.
        save: store each search in the folder `out` as it goes, so that the same call resumes an interrupted run.
            Giving `out=` here implies it. `Designs.save` writes the same files afterwards.
        verbose: show the progress, and print the summary.
        stop: asked between steps. Once it returns `Status.INTERRUPTED`, the best designs so far are returned.
        keys: any keys of the problem file, which replace the file's. `model` may be a scikit-learn, PyTorch or Keras
            model or a `Network`, and `data` a data frame.

    Raises:
        ValueError: for bad input, before anything is solved. The message says where, why and what to do.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [-2.0, 2.0]), ([[-1.0, -1.0]], [5.0])])  # 5 - |water - 2|
    >>> designs = find_designs(model=network, inputs={"water": [0, 3]}, outputs=["strength"], maximize="strength")
    >>> designs.candidates[["water", "strength", "status"]].round(3)
       water  strength     status
    0    2.0       5.0  certified
    """
    study = read_study(None if file is None else Path(file), overrides, keys)
    if stop() is Status.INTERRUPTED:  # before `overwrite` discards anything
        raise KeyboardInterrupt
    save = save or keys.get("out") is not None
    with open_folder(study, study.out, study.overwrite) if save else nullcontext() as folder:
        journal = Journal(study, stop, console.progress_bar if verbose else None, folder)
        designs = Designs(search(study, journal), journal)
        written = designs._finish(folder) if folder else []
    if verbose:
        console.show("\n\n".join(filter(None, [designs.summary, "\n".join(written)])))
    return designs
