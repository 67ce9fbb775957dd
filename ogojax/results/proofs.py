"""Store the proof of `solve_global` or `verify` in a folder, open it, and have the independent checker verify it."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ogojax.bounding.allowed import checked_discrete
from ogojax.bounding.answer import Ending, GlobalSolution, rounded_down
from ogojax.bounding.proof import FORMAT, Proof, checksum, statement
from ogojax.bounding.verify import Answer, Verification, alternatives_for, meets
from ogojax.checker.tree import FalseProofError, checked_loss, exactly, proved_bound
from ogojax.numerics.threads import one_blas_thread
from ogojax.problem.discrete import Discrete
from ogojax.problem.plain import Plain, network_from_plain
from ogojax.problem.polytope import FEASIBILITY
from ogojax.problem.problem import Problem
from ogojax.results.checking import domain_of
from ogojax.results.files import ResultError, reading, write_atomically, writing
from ogojax.results.identity import load_problem
from ogojax.results.manifest import read_manifest
from ogojax.results.stored import find_store

PROOF = "proof.npz"
_REMEDY = "Remove it, and run the search again."


class ProofCheck(NamedTuple):
    """Whether a stored proof holds, and a sentence on what it proves or where it fails."""

    passed: bool
    summary: str


def has_proof(folder: str | Path) -> bool:
    return (Path(folder) / PROOF).is_file()


def save_proof(folder: str | Path, found: GlobalSolution | Verification) -> Path:
    """Write `proof.npz` into the folder, whole or not at all. It replaces an earlier proof, but no other file.

    >>> import ogojax, tempfile
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> best = ogojax.solve_global(ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [2])), proof=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     check_proof(save_proof(folder, best).parent).passed
    True
    """
    path = Path(folder) / PROOF
    if found.proof is None:
        raise ValueError("This answer holds no proof. Search again with proof=True.")
    if found.proof.path and path.exists() and path.samefile(found.proof.path):
        return path
    if path.exists():
        with reading(path, "It would be overwritten: move it away, or choose another folder."), _opened(path):
            pass
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with found.proof.content() as content:
        write_atomically(path, content)
    return path


def remove_other_proof(folder: str | Path, found: Verification) -> bool:
    """Remove the folder's proof if it answers another question than `found`'s. Gives whether it did."""
    path, other = Path(folder) / PROOF, False
    with suppress(ResultError), reading(path, _REMEDY), _opened(path) as (header, _, _):
        other = found.proof is not None and header["checksum"] != found.proof.checksum
    if other:
        with writing(path):
            path.unlink()
    return other


def stored_answer(
    folder: str | Path,
    problem: Problem,
    seconds: float,
    *,
    tol: float | None = None,
    target: int | None = None,
    discrete: Discrete | None = None,
) -> GlobalSolution | None:
    """The folder's answer, if it is about this very problem, and a search of so many seconds would add nothing."""
    path = Path(folder) / PROOF
    wanted = statement(problem, target or 0, checked_discrete(discrete, problem.network.inputs))
    with suppress(ResultError), reading(path, _REMEDY), _opened(path) as (header, plain, _):
        same = plain.structure == wanted.structure and plain.arrays.keys() == wanted.arrays.keys()
        if same and header["asked_tol"] == tol and wanted.structure["loss"] != "Convex" and agree(wanted, plain):
            found = _answer(header)
            ran_out = found.status is Ending.TIME_LIMIT and found.time_limit < seconds
            return None if ran_out or found.status is Ending.INTERRUPTED else replace(found, proof=Proof(path))
    return None


def check_proof(
    folder: str | Path, result: str | Path | Plain | None = None, *, function: Callable[..., Any] | None = None
) -> ProofCheck:
    """Verify the folder's proof, and every claim that is stored with it, against its stored weights.

    Args:
        result: the folder of a run, or its problem as plain data. The proof must then be about those weights and that
            problem.
        function: for a `Convex` loss, from one output and one target to the value and the gradient.
    """
    path = Path(folder) / PROOF
    with reading(path, _REMEDY), _opened(path) as (header, plain, read), one_blas_thread():
        if plain.structure.get("loss") == "Convex" and function is None:
            raise ResultError(f"The proof in {folder} is about a loss of your own. Give check_proof its `function`.")

        def bound_of(part: int, plain: Plain) -> float:
            count = header["chunks"][part] if part < len(header["chunks"]) else 0
            return proved_bound(*plain, (read(f"tree/{part}/{i}") for i in range(count)), function)

        try:
            if isinstance(result, str | Path):
                result = load_problem(store := find_store(result), read_manifest(store))
            if result is not None and (header["kind"] == "property" or not agree(plain, result)):
                raise FalseProofError("It is about other weights, or another problem, than the run.")
            if header["kind"] == "property":
                summary = _check_property(header, plain, bound_of)
            else:
                summary = _check_loss(header, plain, bound_of(0, plain), function)
            if checksum(*plain) != header["checksum"]:
                raise FalseProofError("Its weights or its problem were changed after it was written.")
            return ProofCheck(True, summary)
        except FalseProofError as error:
            return ProofCheck(False, f"The global proof FAILS. {error}")


def _check_loss(header: Mapping[str, Any], plain: Plain, bound: float, function: Any) -> str:
    found = _answer(header)
    if not bound >= found.proved_bound:
        raise FalseProofError(f"It claims the bound {found.proved_bound:.9g}, but its leaves give {bound:.9g}.")
    loss = np.inf if found.x is None else checked_loss(*plain, found.x, function)
    if not np.isclose(loss, found.loss, 1e-9, 1e-3 * found.tol):
        raise FalseProofError(f"It claims the loss {found.loss:.9g}, but its point has {loss:.9g}.")
    if not np.allclose(plain.arrays["row_slack"], FEASIBILITY * domain_of(plain).row_norms, 1e-9, 0):
        raise FalseProofError("It widens the rows on inputs by another amount than the domain does.")
    # A large loss may pass the test above and yet be many tolerances off, so the point's own loss must close the gap.
    closed = found.bound >= max(found.loss, loss - 1e-3 * found.tol) - found.tol
    if (found.optimal, found.status is Ending.INFEASIBLE) != (closed and loss < np.inf, closed and loss == np.inf):
        raise FalseProofError(f"Its status, {found.status}, does not follow from its bound and its loss.")
    if found.unreachable and not found.bound > max(header["reached_below"], plain.arrays.get("loss_floor", 0)):
        raise FalseProofError("It calls the target unreachable, which does not follow from its bound.")
    if found.likeliest is not None and not found.likeliest >= np.exp(-found.bound) * (1 - 1e-12):
        raise FalseProofError("Its limit on the target's probability does not follow from its bound.")
    claim = f"no feasible input has a loss below {rounded_down(found.proved_bound):.6g}"
    claim = {np.inf: "no input meets the constraints", -np.inf: "it claims no bound"}.get(found.proved_bound, claim)
    summary = f"The global proof holds against the stored weights, in {_boxes(found.boxes)}: {claim}.{_scope(plain)}"
    if found.checkable:
        return summary + f" Its point is a global optimum within {found.tol:.3g}." * found.optimal
    unchecked = f"The bound of {rounded_down(found.bound):.6g} rests on {found.source}"
    return f"{summary} {unchecked}, and is not independently checked."


def _scope(plain: Plain) -> str:
    """Where a proof says less than its problem suggests: a run's first search knows of no discrete inputs."""
    structure, targets = plain.structure, len(plain.arrays["target_low"])
    listed, limits = len(structure["levels"]), len(structure["cardinalities"])
    parts = [f"target {structure['target'] + 1} of {targets}"] * (targets > 1)
    parts += [f"the allowed values of {listed} input{'s' * (listed > 1)}"] * bool(listed)
    parts += [f"{limits} limit{'s' * (limits > 1)} on how many inputs are used"] * bool(limits)
    return f" This is for {', and '.join(parts)}." * bool(parts)


def _check_property(header: Mapping[str, Any], plain: Plain, bound_of: Callable[[int, Plain], float]) -> str:
    network, answer = network_from_plain(*plain), Answer(header["answer"])
    alternatives = alternatives_for(network, plain.arrays["property"].tobytes().decode(), "The stored property")
    if answer is Answer.SAT:
        x = exactly("point", header["x"], np.float64, network.inputs)
        if not any(meets(network, each, x) for each in alternatives):
            raise FalseProofError("Its point does not meet the property's assertions.")
        return "The answer sat holds against the stored weights: its point meets the property's assertions."
    if answer is not Answer.UNSAT:
        return f"The answer is {answer}, so there is no proof to check."
    structure = plain.structure | {"loss": "Linear", "target": 0, "levels": [], "cardinalities": []}
    zero, no_rows = np.zeros((1, network.outputs)), np.zeros((0, network.inputs))
    arrays = plain.arrays | {"loss_weights": zero[0], "target_low": zero, "target_high": zero}
    arrays |= dict.fromkeys(["A_eq", "A_ub"], no_rows) | dict.fromkeys(["b_eq", "b_ub", "row_slack"], np.zeros(0))
    for part, each in enumerate(alternatives):
        rows = {f"constraint_{name}": array for name, array in each.rows._asdict().items()}
        if bound_of(part, Plain(structure, arrays | each.outer._asdict() | rows)) < np.inf:
            raise FalseProofError(f"Its leaves do not rule out alternative {part + 1} of {len(alternatives)}.")
    return "The answer unsat holds against the stored weights: no input meets the property's assertions."


def _boxes(count: int) -> str:
    return f"{count:,} box{'es' * (count != 1)}"


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], Plain, Callable[[str], dict[str, np.ndarray]]]]:
    """The header, the problem, and a function that reads the arrays of one folder of the archive."""
    with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
        header, folders = json.loads(archive["header"].item()), defaultdict(list)
        if header["format"] != FORMAT:
            raise ResultError(f"{path} has the format {header['format']}. A newer ogojax may have written it.")
        for folder, _, name in (each.rpartition("/") for each in archive):
            folders[folder].append(name)

        def read(folder: str) -> dict[str, np.ndarray]:
            return {name: archive[f"{folder}/{name}"] for name in folders[folder]}

        yield header, Plain(header["structure"], read("problem")), read


def _answer(header: Mapping[str, Any]) -> GlobalSolution:
    fields = header["answer"]
    x = None if fields["x"] is None else np.array(fields["x"], np.float64)
    return GlobalSolution(**fields | {"x": x, "status": Ending[fields["status"]]})


def agree(ours: Plain, theirs: Plain) -> bool:
    """Whether all that both have is the same, names aside. A resumed run may differ in its last digits."""
    parts = (ours.structure.keys() & theirs.structure.keys()) - {"description"}
    arrays, others = _without_repeated_rows(ours.arrays), _without_repeated_rows(theirs.arrays)
    pairs = ((arrays[name], others[name]) for name in arrays.keys() & others.keys())
    return all(ours.structure[name] == theirs.structure[name] for name in parts) and all(
        one.shape == other.shape and np.allclose(one, other, 1e-11, 0) for one, other in pairs
    )


def _without_repeated_rows(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A problem that is made from another's domain and constraints has the rows on inputs twice."""
    arrays = dict(arrays)
    for A, b in (("A_eq", "b_eq"), ("A_ub", "b_ub")):
        if len(arrays.get(b, ())):
            kept = np.sort(np.unique(np.column_stack([arrays[A], arrays[b]]), axis=0, return_index=True)[1])
            arrays[A], arrays[b] = arrays[A][kept], arrays[b][kept]
    return arrays
