"""The `ogojax` command: inspect a model, solve a problem file, verify a property, and check what was stored."""

import argparse
import json
import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import Any, NoReturn

import ogojax
from ogojax.bounding.compiled import THREAD as COMPILING
from ogojax.design.report import console
from ogojax.methods.protocol import Status
from ogojax.problem.names import shown, suggestion

COMMANDS = {
    "inspect": "show a model's sizes and layers, and whether it can be solved",
    "solve": "solve a problem file, and write the designs, report.html and the full result",
    "verify": "decide a VNN-LIB property of a model, and print the answer as VNN-COMP does",
    "check": "verify a folder's certificates and global proofs again, with the independent checker",
    "schema": "print the problem file's JSON Schema, for editors and validators",
}
# How to read each setting of `verify`, and what it must be.
VERIFY_KEYS: dict[str, tuple[Callable[[str], Any], str]] = {
    "time_limit": (float, "a number of seconds"),
    "seed": (int, "a whole number"),
    "out": (Path, "a folder"),
}


class Exit(IntEnum):
    DONE = 0
    FAILED = 1  # a proof does not hold, no design meets the constraints, or a property stays undecided
    BAD_INPUT = 2
    INTERRUPTED = console.INTERRUPTED


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the one that this process was started with, and return its exit status."""
    console.spell_missing_letters()
    status = _run(sys.argv[1:] if arguments is None else list(arguments))
    if arguments is None and any(thread.name == COMPILING for thread in threading.enumerate()):
        # Python would wait for a compilation that a global search began, and that nobody needs any more.
        sys.stdout.flush()
        os._exit(status)
    return status


def _run(arguments: list[str]) -> Exit:
    try:
        options = vars(_parse(arguments))
        return options.pop("run")(**options)
    except ValueError as error:
        print(f"ogojax: {error}", file=sys.stderr)
        return Exit.BAD_INPUT
    except KeyboardInterrupt:
        print("ogojax: interrupted.", file=sys.stderr)
        return Exit.INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.FAILED


def inspect(model: Path, input_shape: list[int] | None, outputs: list[str | int] | None) -> Exit:
    from ogojax.design.report.inspection import describe_model

    print(describe_model(str(model), ogojax.load(model, input_shape=input_shape, outputs=outputs)))
    return Exit.DONE


def solve(file: Path, overrides: Sequence[str]) -> Exit:
    from ogojax.design.designs import find_designs

    console.use_compilation_cache()
    with console.interruptible(patience=console.PATIENCE) as stop:
        designs = find_designs(file, *overrides, save=True, verbose=True, stop=stop)
        return Exit.INTERRUPTED if stop() else Exit.DONE if designs.found else Exit.FAILED


def verify(model: Path, property: Path, settings: Sequence[str]) -> Exit:
    from ogojax.results.proofs import remove_other_proof, save_proof

    keys: dict[str, Any] = {"time_limit": 60.0} | dict(map(_verify_setting, settings))
    out, network = keys.pop("out", None), ogojax.load(model)
    for note in network.description.notes:
        print(note, file=sys.stderr)
    console.use_compilation_cache()
    with console.interruptible(patience=console.PATIENCE) as stop:
        with console.progress_bar(property.name) as watch:
            progress = {"progress": lambda state: watch(state.seconds, keys["time_limit"], str(state))}
            found = ogojax.verify(network, property, stop=stop, proof=out is not None, **progress, **keys)
        interrupted = stop() is Status.INTERRUPTED
    print(found.text)  # all else goes to standard error, so that a competition's script can read this
    print(found.message, file=sys.stderr)
    decided = found.answer in ("sat", "unsat")
    if out is not None and decided:
        print(f"Wrote {save_proof(out, found)}", file=sys.stderr)
    elif out is not None:
        removed = f" Removed the earlier one in {out}, which is about another model or property."
        print("There is no proof to store." + removed * remove_other_proof(out, found), file=sys.stderr)
    return Exit.DONE if decided else Exit.INTERRUPTED if interrupted else Exit.FAILED


def check(folder: Path) -> Exit:
    from ogojax.design.searches.checking import check_folder

    findings = check_folder(folder)
    print(*(finding.summary for finding in findings), sep="\n")
    return Exit.DONE if all(finding.passed for finding in findings) else Exit.FAILED


def schema() -> Exit:
    from ogojax.design.reading.keys import problem_schema

    print(json.dumps(problem_schema(), indent=2))
    return Exit.DONE


def _verify_setting(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    if key not in VERIFY_KEYS:
        raise ValueError(f"{shown(key)} is not a setting of verify. {suggestion(key, list(VERIFY_KEYS))}")
    read, kind = VERIFY_KEYS[key]
    if value:
        with suppress(ValueError):
            return key, read(value)
    raise ValueError(f"{key} is {shown(value)}. Write {key}= and {kind}.")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See `{self.prog} --help`.")


def _parse(arguments: list[str]) -> argparse.Namespace:
    if arguments and not arguments[0].startswith("-") and arguments[0] not in COMMANDS:
        raise ValueError(f"{shown(arguments[0])} is not a command. {suggestion(arguments[0], list(COMMANDS))}")
    parser = _Parser(prog="ogojax", description="Find and certify the inputs that give a ReLU network's wanted output.")
    parser.add_argument("--version", action="version", version=f"ogojax {ogojax.__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(run: Callable[..., Exit]) -> argparse.ArgumentParser:
        text = COMMANDS[run.__name__]
        added = commands.add_parser(run.__name__, help=text, description=f"{text[0].upper()}{text[1:]}.")
        added.set_defaults(run=run)
        return added

    inspecting, solving, verifying, checking = command(inspect), command(solve), command(verify), command(check)
    command(schema)
    for each in (inspecting, verifying):
        each.add_argument("model", metavar="MODEL", type=Path, help="an .onnx, .nnet, .keras or .h5 file")
    inspecting.add_argument(
        "--input-shape", type=int, nargs="+", metavar="N", help="without the batch axis, if the model leaves it open"
    )
    inspecting.add_argument(
        "--outputs",
        type=lambda text: int(text) if text.isdecimal() else text,
        nargs="+",
        metavar="NAME",
        help="keep only these output tensors, or positions from 0",
    )
    solving.add_argument("file", metavar="FILE", type=Path, help="a problem file in YAML")
    verifying.add_argument("property", metavar="PROPERTY", type=Path, help="a .vnnlib file")
    for each, name, text in (
        (
            solving,
            "overrides",
            "replaces a key of the file, as in starts=500 or inputs.age=56; out=DIR names the folder",
        ),
        (verifying, "settings", "time_limit=60 in seconds, seed=0, or out=DIR to store the proof"),
    ):
        each.add_argument(name, metavar="key=value", nargs="*", default=[], help=text)
    checking.add_argument("folder", metavar="DIR", type=Path, help="the folder that `ogojax solve` or `verify` wrote")
    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        hint = ". Settings take no dashes: write out=DIR or time_limit=60" * (options.run in (solve, verify))
        parser.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
    return options


if __name__ == "__main__":
    sys.exit(main())
