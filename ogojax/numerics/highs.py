"""The HiGHS object inside SciPy. It is not public, so callers ask `is_usable` and fall back on SciPy's functions."""

from collections.abc import Mapping
from enum import Enum
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from ogojax.numerics.interrupts import interruptibly
from ogojax.numerics.threads import cores

# With no more rows and columns than this, an LP ends too soon to need a thread that can be interrupted.
SHORT_PROGRAM = 1000


class Outcome(Enum):
    OPTIMAL = "The program was solved."
    INFEASIBLE = "No point meets the constraints."
    UNBOUNDED = "The objective has no lower bound."
    LIMIT = "HiGHS reached its time or iteration limit, or was told to stop."
    FAILED = "HiGHS could not solve the program."


OUTCOMES = {
    "kOptimal": Outcome.OPTIMAL,
    "kInfeasible": Outcome.INFEASIBLE,
    "kUnbounded": Outcome.UNBOUNDED,
    "kTimeLimit": Outcome.LIMIT,
    "kIterationLimit": Outcome.LIMIT,
}


class Program(NamedTuple):
    """Minimise `cost · x` within the bounds, with `matrix x <= limits` in the first rows and `=` in the others."""

    cost: Float[np.ndarray, " columns"]
    lower: Float[np.ndarray, " columns"]
    upper: Float[np.ndarray, " columns"]
    matrix: Any  # dense or sparse
    limits: Float[np.ndarray, " rows"]
    inequalities: int
    whole: Bool[np.ndarray, " columns"] | None = None  # the integer variables

    @property
    def row_lower(self) -> Float[np.ndarray, " rows"]:
        return np.where(np.arange(len(self.limits)) < self.inequalities, -np.inf, self.limits)

    @property
    def is_long(self) -> bool:
        return self.whole is not None or sum(self.matrix.shape) > SHORT_PROGRAM


class Highs:
    """One program in HiGHS. It keeps its basis from one `run` to the next, while rows come and go."""

    def __init__(self, program: Program, options: Mapping[str, Any]) -> None:
        self._core = core = import_module("scipy.optimize._highspy._core")
        self._highs, self._is_long = core._Highs(), program.is_long
        # HiGHS's own default counts the machine's cores, not those of this process. Its simplex is serial.
        threads = 1 if program.whole is None else cores()
        for name, value in {"output_flag": False, "threads": threads, **options}.items():
            self._highs.setOptionValue(name, value)
        (rows, columns), (count, *entries) = program.matrix.shape, _by_rows(program.matrix)
        header = columns, rows, count, int(core.MatrixFormat.kRowwise), int(core.ObjSense.kMinimize), 0.0
        whole = np.zeros(columns, np.int32) if program.whole is None else np.asarray(program.whole, np.int32)
        vectors = program.cost, program.lower, program.upper, program.row_lower, program.limits
        self._rejected = self._highs.passModel(*header, *vectors, *entries, whole) == core.HighsStatus.kError

    def add_rows(self, matrix: Float[np.ndarray, "new columns"], limits: Float[np.ndarray, " new"]) -> None:
        status = self._highs.addRows(len(limits), np.full(len(limits), -np.inf), limits, *_by_rows(matrix))
        self._rejected |= status == self._core.HighsStatus.kError

    def drop_rows(self, rows: np.ndarray) -> None:
        self._highs.deleteRows(len(rows), rows)

    def start_from(self, x: Float[np.ndarray, " columns"]) -> None:
        """HiGHS makes its first basis from the bounds and rows that this point lies on."""
        solution = self._core.HighsSolution()
        solution.col_value = x.tolist()
        self._highs.setSolution(solution)

    def run(self, time_limit: float) -> Outcome | None:
        """None if HiGHS was told to stop and did not: it is then still at work, and must not be read."""
        if self._rejected:
            return Outcome.FAILED
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + time_limit)  # its clock adds up all runs
        if self._is_long:
            return interruptibly(self._run, lambda: self._highs.setOptionValue("time_limit", 0.0))
        return self._run()

    def _run(self) -> Outcome:
        failed = self._highs.run() == self._core.HighsStatus.kError
        if failed and self._highs.getModelStatus().name == "kNotset":
            # A thread's first HiGHS call fixes its number of workers, and that call may have been another library's.
            self._highs.setOptionValue("threads", 0)
            failed = self._highs.run() == self._core.HighsStatus.kError
        return Outcome.FAILED if failed else OUTCOMES.get(self._highs.getModelStatus().name, Outcome.FAILED)

    def point_and_prices(self) -> tuple[Float[np.ndarray, " columns"], Float[np.ndarray, " rows"]]:
        solution = self._highs.getSolution()
        return np.array(solution.col_value), -np.array(solution.row_dual)

    def incumbent_and_bound(self) -> tuple[Float[np.ndarray, " columns"] | None, float]:
        """Of a mixed-integer program: the best point, if any, and the dual bound."""
        info = self._highs.getInfo()
        found = info.primal_solution_status == int(self._core.kSolutionStatusFeasible)
        return self.point_and_prices()[0] if found else None, info.mip_dual_bound


def _by_rows(matrix: Any) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """The number of entries, and the compressed rows: their starts, the entries' columns, and the entries."""
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)
        matrix.sum_duplicates()
        return matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    rows, columns = matrix.shape
    return matrix.size, np.arange(rows + 1) * columns, np.arange(matrix.size, dtype=np.int32) % columns, matrix.ravel()


@cache
def is_usable() -> bool:
    """Whether this SciPy's HiGHS object gives the known point and prices of one small program."""
    rows = np.array([[1.0, 0.0], [1.0, -1.0]])
    try:
        highs = Highs(Program(np.array([-1.0, -5.0]), np.zeros(2), np.full(2, 9.0), rows, np.ones(2), 1), {})
        highs.drop_rows(np.array([0]))
        highs.add_rows(np.array([[1.0, 2.0]]), np.array([4.0]))
        highs.start_from(np.zeros(2))
        solved = highs.run(np.inf) is Outcome.OPTIMAL and highs.incumbent_and_bound()[0] is not None
        return solved and np.allclose(np.concatenate(highs.point_and_prices()), [2, 1, -1, 2])
    except (ImportError, AttributeError, TypeError, ValueError):
        return False
