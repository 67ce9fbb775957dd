"""Experiments and benchmarks, through Hydra: `python -m ogojax.run +experiment=S1`."""

import inspect
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, InstantiationException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from rich import box
from rich.console import Console
from rich.table import Column, Table

from ogojax.design.report import console
from ogojax.experiments.checks import whole
from ogojax.experiments.report import Report, cells
from ogojax.experiments.workspace import Stopped, Workspace
from ogojax.solving.solve import Stop, Watcher

# A wheel holds conf/ inside the package, and a checkout beside it.
CONF = next(path for parent in Path(__file__).resolve().parents[:2] if (path := parent / "conf").is_dir())
# These keys belong to the runner. The others are the keywords of the experiment's function.
RESERVED = ("name", "smoke", "out", "overwrite", "seed", "compilation_cache")


def run(cfg: DictConfig, folder: Path | None = None, stop: Stop = lambda: None) -> Report:
    """Run the experiment that `cfg` describes, and write its report into `folder`, which is `cfg.out` unless given."""
    for key in ("overwrite", "compilation_cache"):
        if not isinstance(cfg[key], bool):
            raise ValueError(f"{key} is {cfg[key]!r}. Give true or false.")
    seed = whole(cfg.seed, "seed", 0)
    workspace = Workspace(folder or Path(str(cfg.out)), seed, cfg.overwrite, stop, _progress)
    given = OmegaConf.masked_copy(cfg, [str(key) for key in cfg if not OmegaConf.is_missing(cfg, key)])
    experiment = _prepared(OmegaConf.to_container(given, resolve=True, throw_on_missing=True))
    workspace.claim()
    report = experiment(workspace)
    workspace.publish(report)
    return report


def _prepared(settings: Any) -> Callable[[Workspace], Report]:
    """The experiment's function with all its keywords filled in, and so too each experiment in its `parts`."""
    if "_target_" not in settings:
        names = ", ".join(sorted(path.stem for path in (CONF / "experiment").glob("*.yaml")))
        raise ValueError(f"No experiment is chosen. Add +experiment=NAME, where NAME is one of {names}.")
    keywords = {key: value for key, value in settings.items() if key not in (*RESERVED, "parts")}
    parts = {"parts": {key: _prepared(part) for key, part in settings["parts"].items()}} if "parts" in settings else {}
    try:
        function = hydra.utils.instantiate(keywords, _partial_=True, _convert_="all")
        inspect.signature(function).bind(None, **parts)
    except (InstantiationException, TypeError) as error:
        place = str(error).partition("full_key: ")[2] or f"the experiment {settings.get('name')}"
        raise ValueError(f"In the settings of {place}: {error.__cause__ or error}") from None
    return lambda workspace: function(workspace, **parts)


def _progress(label: str) -> AbstractContextManager[Watcher]:
    if not sys.stderr.isatty():  # a log has no bar to name the present step
        print(f"Running {label}", file=sys.stderr, flush=True)
    return console.progress_bar(label)


def show(report: Report, folder: Path) -> None:
    screen = Console(markup=False, highlight=False, width=1000)  # a narrow terminal wraps lines, and loses no digit
    for frame in report.tables.values():
        rows, columns = cells(frame), []
        for index, (title, kind) in enumerate(frame.dtypes.items()):
            width = max(map(len, [*str(title).split(), *(row[index] for row in rows)]))
            columns.append(Column(str(title), justify="right" if kind.kind in "iuf" else "left", width=width))
        table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for row in rows:
            table.add_row(*row)
        screen.print(table)
    print(*report.notes, f"The results are in {folder}", sep="\n")


@hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
def main(cfg: DictConfig) -> None:
    folder = Path(HydraConfig.get().runtime.output_dir)
    console.spell_missing_letters()
    try:
        if cfg.compilation_cache:
            console.use_compilation_cache()
        with console.interruptible(patience=console.PATIENCE) as stop:
            show(run(cfg, folder, stop), folder)
    except (Stopped, KeyboardInterrupt):
        _fail(130, f"Stopped. To resume, give the same command with out={cfg.out}")
    except (ValueError, OmegaConfBaseException) as error:
        _fail(2, f"error: {error}")


def _fail(status: int, message: str) -> None:
    print(message, file=sys.stderr)
    raise SystemExit(status)


if __name__ == "__main__":
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises what goes wrong before `main`, and bad input exits alike
    try:
        main()
    except (HydraException, OmegaConfBaseException) as error:
        _fail(2, f"error: {error}".partition("\nConfig search path")[0])
    except OSError as error:
        _fail(2, f"error: {error}. Check that out= names a folder that can be written.")
