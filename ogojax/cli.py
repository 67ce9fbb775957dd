"""The `ogojax` command: inspect a model, solve a problem file, and check a stored result."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from importlib import metadata
from pathlib import Path
from typing import NoReturn

from ogojax.problem.names import shown, suggestion

CANDIDATES, REPORT = "candidates.csv", "report.html"
COMMANDS = {
    "inspect": "show a model's sizes and layers, and whether it can be solved",
    "solve": f"solve a problem file, and write {CANDIDATES}, {REPORT} and the full result",
    "check": "verify a result's certificates again, with the independent checker",
}


class Exit(IntEnum):
    DONE = 0
    FAILED = 1  # a certificate does not hold, or no design meets the constraints
    BAD_INPUT = 2
    INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may hold letters that the terminal lacks
    try:
        options = _parse(sys.argv[1:] if arguments is None else list(arguments))
        if options.command == "inspect":
            return inspect(options.model, options.input_shape)
        return solve(options.file, options.overrides) if options.command == "solve" else check(options.folder)
    except ValueError as error:
        print(f"ogojax: {error}", file=sys.stderr)
        return Exit.BAD_INPUT
    except KeyboardInterrupt:
        print("ogojax: interrupted.", file=sys.stderr)
        return Exit.INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.FAILED


def inspect(model: Path, input_shape: list[int] | None) -> Exit:
    from ogojax.design.report.inspection import describe_model
    from ogojax.importers import load

    print(describe_model(str(model), load(model, input_shape=input_shape)))
    return Exit.DONE


def solve(file: Path, overrides: Sequence[str]) -> Exit:
    from ogojax.design.reading.study import read_study
    from ogojax.design.report import console
    from ogojax.design.report.columns import as_csv, columns
    from ogojax.design.report.page import render_report
    from ogojax.design.report.terminal import summarise
    from ogojax.design.searches.candidates import find_candidates
    from ogojax.methods.protocol import Status
    from ogojax.results import can_resume, solve_into

    console.use_compilation_cache()
    study = read_study(file, overrides)
    problem, paths = study.problem, [study.out / name for name in (CANDIDATES, REPORT)]
    # The same command resumes a run, even one that began by overwriting another.
    overwrite = study.overwrite and not can_resume(study.plan, study.out)
    with console.interruptible(study.time_limit) as stop, console.progress_bar(study.name) as progress:
        result = solve_into(
            study.plan,
            study.out,
            stop=stop,
            progress=progress,
            overwrite=overwrite,
            outputs=(CANDIDATES, REPORT),
            notes={"inputs": problem.input_names, "outputs": problem.output_names, "goal": study.goal.sentence},
        )
        interrupted = stop() is Status.INTERRUPTED
    found = find_candidates(problem, result.solution, result.starts, study.data.x if study.data else None, study.merge)
    contents = (
        as_csv(columns(problem, found, partial=not result.complete)),
        render_report(study, found, result).encode(),
    )
    lines = [_deliver(path, content) for path, content in zip(paths, contents, strict=True)]
    print(summarise(study, found, result), "\n".join(lines), sep="\n\n")
    return Exit.INTERRUPTED if interrupted else Exit.DONE if len(found) else Exit.FAILED


def _deliver(path: Path, content: bytes) -> str:
    """Write a file unless it is there, and say which. `solve_into` has removed it if the result changed."""
    from ogojax.results import write_atomically

    if not path.exists():
        write_atomically(path, content)
        return f"Wrote {path}"
    with suppress(OSError):
        if path.read_bytes() == content:
            return f"Kept {path}, which is up to date."
    return (
        f"Kept {path}, which is OUT OF DATE: it was edited, or names, data or `merge` have changed since. "
        "Remove it to have it written again."
    )


def check(folder: Path) -> Exit:
    from ogojax.results import check_result

    outcome = check_result(folder)
    print(outcome.summary)
    return Exit.DONE if outcome.passed else Exit.FAILED


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See `{self.prog} --help`.")


def _parse(arguments: list[str]) -> argparse.Namespace:
    if arguments and not arguments[0].startswith("-") and arguments[0] not in COMMANDS:
        raise ValueError(f"{shown(arguments[0])} is not a command. {suggestion(arguments[0], list(COMMANDS))}")
    parser = _Parser(prog="ogojax", description="Find and certify the inputs that give a ReLU network's wanted output.")
    parser.add_argument("--version", action="version", version=f"ogojax {_version()}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    inspecting, solving, checking = (
        commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        for name, text in COMMANDS.items()
    )
    inspecting.add_argument("model", metavar="MODEL", type=Path, help="an .onnx, .nnet, .keras or .h5 file")
    inspecting.add_argument(
        "--input-shape", type=int, nargs="+", metavar="N", help="without the batch axis, if the model leaves it open"
    )
    solving.add_argument("file", metavar="FILE", type=Path, help="a problem file in YAML")
    solving.add_argument(
        "overrides",
        metavar="key=value",
        nargs="*",
        default=[],
        help="replaces a key of the file, as in starts=500 or inputs.age=56; out=DIR names the folder",
    )
    checking.add_argument("folder", metavar="DIR", type=Path, help="the folder that `ogojax solve` wrote")
    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        hint = ". Settings take no dashes: write out=DIR or starts=500" * (options.command == "solve")
        parser.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
    return options


def _version() -> str:
    try:
        return metadata.version("ogojax")
    except metadata.PackageNotFoundError:
        return "(not installed)"


if __name__ == "__main__":
    sys.exit(main())
