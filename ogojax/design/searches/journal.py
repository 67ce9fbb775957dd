"""The searches of one run: each is done with the user's settings, and kept so that it can be saved and checked."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from ogojax.bounding.solve_global import GlobalSolution, solve_global
from ogojax.design.reading.study import Study
from ogojax.design.searches.candidates import Ends
from ogojax.design.searches.folder import FIRST, Folder
from ogojax.design.searches.solver import Boxes, cut_short
from ogojax.methods.protocol import Status
from ogojax.numerics.clocks import stopwatch
from ogojax.problem.problem import Problem
from ogojax.results import Result, solve_in_memory, solve_into
from ogojax.results.chunks import Chunk, load_chunks
from ogojax.results.proofs import stored_answer
from ogojax.results.stored import find_store
from ogojax.solving.plan import Plan, make_plan
from ogojax.solving.solution import Solution, concatenate
from ogojax.solving.solve import Stop, overrun, solve_chunk

# Given a label, it shows one search's progress: `watch(done, total)`, or `watch(done, total, note)`.
Display: TypeAlias = Callable[[str], AbstractContextManager[Callable[..., Any] | None]]


class _Search(NamedTuple):
    plan: Plan
    result: Result
    chunks: dict[int, Chunk] | Path  # or the folder that holds them


class Journal:
    """The `Solver` of a run. With a folder, each search is stored as it goes, and one that is there is not repeated."""

    def __init__(self, study: Study, stop: Stop, display: Display | None = None, folder: Folder | None = None) -> None:
        self.stopped: Status | None = None  # why the run was cut short
        self._study, self._stop, self._folder = study, stop, folder
        self._display = display or (lambda label: nullcontext())
        self._began, self._compile_seconds = time.monotonic(), 0.0
        self._searches: dict[str, _Search] = {}
        self._proofs: dict[str, GlobalSolution] = {}

    def stop(self) -> Status | None:
        """The caller's stop, or the time limit, which all local searches share."""
        if self._study.time_limit is not None and time.monotonic() - self._began >= self._study.time_limit:
            self.stopped = self.stopped or Status.TIME_LIMIT
        return self._interruption() or self.stopped

    def first(self) -> Ends:
        """The search from the user's own starts."""
        result = self._solve(FIRST, self._study.plan)
        return Ends(result.solution, result.starts % self._study.problem.targets)

    def __call__(
        self,
        name: str,
        problem: Problem,
        starts: int | Float[np.ndarray, "starts inputs"],
        bounds: Boxes | None = None,
    ) -> Solution:
        model = self._study.plan
        settings: dict[str, Any] = {
            "tol": model.tol,
            "seed": model.seed,
            "chunk_size": model.chunk_size,
            "masks": model.masks,
        }
        plan = make_plan(problem, starts, model.method, history=False, bounds=bounds, **settings)
        result = self._solve(name, plan)
        return result.solution if result.complete else self._cut_short(plan, result)

    def prove(
        self, name: str, problem: Problem, seconds: float, target: int, known: Float[np.ndarray, "designs inputs"]
    ) -> GlobalSolution:
        """A global search from the `known` designs. Its seconds do not count against the time limit."""
        study, began = self._study, time.monotonic()
        question: dict[str, Any] = {"tol": study.plan.tol, "target": target, "discrete": study.discrete}
        found = self._folder and stored_answer(self._folder.place(name), problem, seconds, **question)
        if not found:
            with self._display(f"{study.name}: {name}") as watch:
                found = solve_global(
                    problem,
                    seconds,
                    seed=study.plan.seed,
                    starts=known,
                    stop=self._interruption,
                    progress=watch and (lambda state: watch(int(state.seconds), int(seconds), str(state))),
                    proof=True,
                    **question,
                )
        if self._folder:
            self._folder.keep_proof(name, found)
        self._proofs[name] = found
        self._began += time.monotonic() - began
        return found

    def notes(self) -> tuple[str, ...]:
        """How the run was cut short, if it was."""
        if self.stopped is None:
            return ()
        first, seconds = self._searches[FIRST].result, time.monotonic() - self._began
        cause = "the time limit" if self.stopped is Status.TIME_LIMIT else "an interruption"
        partly = f"Partial result: {cause} cut the search short, and these are the best designs so far."
        if self._folder:
            partly = f"{partly} The same command with the same folder resumes it." if first.complete else first.summary
        return partly, overrun(self._study.time_limit, seconds, self._compile_seconds)

    def is_kept_in(self, path: Path) -> bool:
        """Whether this is the run's own folder, however it is spelled."""
        own = self._searches[FIRST].chunks
        return isinstance(own, Path) and own.exists() and path.exists() and own.samefile(path)

    def copy_to(self, folder: Folder) -> None:
        """Store every search and proof, without solving anything."""
        # All are read first, so that nothing is discarded for a run whose own folder has been changed.
        solved = {
            name: load_chunks(find_store(chunks), result.manifest) if isinstance(chunks, Path) else chunks
            for name, (_, result, chunks) in self._searches.items()
        }
        for name, (plan, _, _) in self._searches.items():
            folder.keep_search(name, plan, partial(solve_into, plan, solved=solved[name]))
        for name, found in self._proofs.items():
            folder.keep_proof(name, found)

    def _interruption(self) -> Status | None:
        reason = self._stop()
        self.stopped = reason or self.stopped
        return reason

    def _cut_short(self, plan: Plan, result: Result) -> Solution:
        """A row for every start, also in chunks that were not begun, and statuses that show the stop."""
        missing = np.setdiff1d(np.arange(plan.count), result.starts)
        rest = [solve_chunk(plan, chunk, self.stop) for chunk in np.unique(missing // plan.chunk_size).tolist()]
        solution = concatenate([result.solution, *rest]).take(np.argsort(np.append(result.starts, missing)))
        if cut_short(solution):
            return solution
        # Every row is infeasible or certified as it stands. Its caller would take the search for a finished one.
        loss, no = np.where(solution.feasible, solution.loss, np.inf), np.zeros(plan.count, bool)
        return replace(solution, loss=loss, status=np.full(plan.count, self.stop()), certified=no, reached=no)

    def _solve(self, name: str, plan: Plan) -> Result:
        if name in self._searches:
            raise RuntimeError(f"Two searches of one run are named {name!r}.")
        chunks: dict[int, Chunk] | Path
        with self._display(self._study.name + f": {name}" * (name != FIRST)) as watch, stopwatch() as clock:
            if self._folder:
                fill = partial(solve_into, plan, stop=self.stop, progress=watch)
                result = self._folder.keep_search(name, plan, fill)
                chunks = result.folder.absolute()
            else:
                result, chunks = solve_in_memory(plan, stop=self.stop, progress=watch)
        self._compile_seconds += clock.compile_seconds
        self._searches[name] = _Search(plan, result, chunks)
        return result
