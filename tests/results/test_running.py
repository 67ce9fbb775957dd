import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ogojax
from ogojax.results import ResultError, open_result, solve_into
from tests.results.cases import STEPS, assert_same, in_memory, small_plan, snapshot, stop_after

ROOT = Path(__file__).parents[2]
INTO_SECOND_CHUNK = 1 + STEPS + 2

# Sends itself one signal in the third chunk.
SIGNALLED_RUN = """
import os, signal, sys
from ogojax.design.report import console
from ogojax.results import solve_into
from tests.results import test_running

folder, plan, *signals = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)  # a test runner in the background ignores it

def progress(done, total):
    if signals and os.path.exists(folder + "/result/chunk-000001.npz"):
        os.kill(os.getpid(), signal.Signals[signals.pop()])

with console.interruptible() as stop:
    solve_into(getattr(test_running, plan)(), folder, stop=stop, progress=progress)
"""


def signalled_run(folder, plan, number):
    command = [sys.executable, "-c", SIGNALLED_RUN, str(folder), plan.__name__, number.name]
    return subprocess.run(command, cwd=ROOT, check=False).returncode


def default_plan():
    return small_plan(method=ogojax.BatchedOGO(), starts=16)


@pytest.mark.parametrize("options", [{}, {"masks": False, "history": False}])
def test_a_stored_result_is_the_one_in_memory(tmp_path, options):
    plan = small_plan(**options)
    result = solve_into(plan, tmp_path / "new" / "folder", notes={"inputs": ("é", "b")})
    for each in (result, open_result(tmp_path / "new" / "folder")):
        assert_same(each.solution, in_memory(plan))
        assert each.complete and each.summary.startswith("Complete")
        assert each.starts.tolist() == list(range(14))
        assert each.notes == {"inputs": ["é", "b"]}


def test_the_default_method_resumes_after_kill_9_to_the_uninterrupted_result(tmp_path):
    assert signalled_run(tmp_path, default_plan, signal.SIGKILL) == -signal.SIGKILL
    killed = open_result(tmp_path)
    assert not killed.complete and len(killed.solution) == 8
    kept = {path: content for path, content in snapshot(tmp_path).items() if path.name.startswith("chunk")}

    assert_same(solve_into(default_plan(), tmp_path).solution, in_memory(default_plan()))
    assert kept.items() <= snapshot(tmp_path).items()


def test_ctrl_c_saves_the_running_chunk(tmp_path):
    assert signalled_run(tmp_path, small_plan, signal.SIGINT) == 0
    partial = open_result(tmp_path)
    assert partial.finished.tolist() == [True] * 8 + [False] * 4
    assert ogojax.Status.INTERRUPTED in partial.solution.status[8:]


def test_a_crash_before_any_rename_can_be_resumed(tmp_path, monkeypatch):
    plan, rename = small_plan(), Path.replace
    expected = in_memory(plan)
    for survivors in range(2 + plan.chunks):  # the manifest, the problem and each chunk
        folder, left = tmp_path / str(survivors), iter(range(survivors))

        def crash(path, target, left=left):
            if next(left, None) is None:
                shutil.copy(path, tmp_path / "unfinished")
                raise KeyboardInterrupt(path)
            return rename(path, target)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as crashed:
            patch.setattr(Path, "replace", crash)
            solve_into(plan, folder)
        (tmp_path / "unfinished").rename(crashed.value.args[0])  # a killed process clears nothing away
        assert_same(solve_into(plan, folder).solution, expected)
        assert not list(folder.rglob("*-tmp"))


@pytest.mark.parametrize("status", [ogojax.Status.INTERRUPTED, ogojax.Status.TIME_LIMIT])
def test_a_stopped_run_is_usable_says_that_it_is_partial_and_resumes(tmp_path, status):
    plan = small_plan()
    solve_into(plan, tmp_path, **stop_after(INTO_SECOND_CHUNK, status))
    partial = open_result(tmp_path)
    assert not partial.complete
    assert "Partial result: of 14 starts, 4 are finished, 4 were cut short and 6 have not begun" in partial.summary
    cut = partial.solution.status[~partial.finished]
    assert status in cut and set(cut) <= {status, ogojax.Status.CERTIFIED}
    assert plan.problem.domain.contains(partial.solution.x).all()

    assert_same(solve_into(plan, tmp_path).solution, in_memory(plan))
    assert not list(tmp_path.rglob("partial-*"))


def test_a_run_stopped_at_once_still_returns_points(tmp_path):
    plan = small_plan()
    result = solve_into(plan, tmp_path, **stop_after(0))
    np.testing.assert_allclose(result.solution.x, plan.starts(0)[0])
    assert not result.finished.any()


def test_a_shorter_second_attempt_keeps_the_better_partial_chunk(tmp_path):
    first = solve_into(small_plan(), tmp_path, **stop_after(STEPS))
    solve_into(small_plan(), tmp_path, **stop_after(1))
    assert_same(open_result(tmp_path).solution, first.solution)


def test_progress_goes_on_from_what_the_folder_holds(tmp_path):
    solve_into(small_plan(), tmp_path, **stop_after(INTO_SECOND_CHUNK))
    told = []
    solve_into(small_plan(), tmp_path, progress=lambda *counts: told.append(counts))
    assert told[0] == (4, 14) and told[-1] == (14, 14) and told == sorted(told)


def test_a_full_disk_is_named_and_finished_chunks_are_kept(tmp_path, monkeypatch):
    def fsync(_):
        if (tmp_path / "result" / "chunk-000001.npz").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(ResultError, match=r"chunk-000002.*disk or your quota is full"):
        patch.setattr(os, "fsync", fsync)
        solve_into(small_plan(), tmp_path)
    assert len(open_result(tmp_path).solution) == 8 and not list(tmp_path.rglob("*-tmp"))
    assert_same(solve_into(small_plan(), tmp_path).solution, in_memory(small_plan()))


@pytest.mark.parametrize(("free", "chunks_solved"), [(100, 0), (2000, 1)])
def test_too_little_space_is_told_as_soon_as_it_can_be_known(tmp_path, monkeypatch, free, chunks_solved):
    usage = shutil.disk_usage(tmp_path)._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(ResultError, match=r"needs about .* MB more"):
        solve_into(small_plan(), tmp_path)
    assert len(list(tmp_path.rglob("chunk-*"))) == chunks_solved
