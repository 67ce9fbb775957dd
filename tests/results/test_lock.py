"""Locks on a file system without `flock`, which is simulated."""

import errno
import json
import os
import subprocess
import sys

import pytest

from ogojax.results import folder
from ogojax.results.files import ResultError
from ogojax.results.folder import LEASE, LOCK, locked

fcntl = pytest.importorskip("fcntl")

# It takes the lease as `locked` does, without the cost of importing ogojax, and dies with it in hand.
KILLED = """
import json, os, signal, socket, sys
path, seconds, host = json.loads(sys.argv[1])
if host:
    socket.gethostname = lambda: host
from filelock import SoftFileLease
lease = SoftFileLease(path, lease_duration=seconds)
lease.acquire()
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture(autouse=True)
def no_flock(request, monkeypatch):
    code = getattr(request, "param", errno.ENOSYS)

    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(folder, "LEASE_SECONDS", 1.0)


@pytest.mark.parametrize(
    ("host", "no_flock"),
    [(None, errno.ENOLCK), (None, errno.EOPNOTSUPP), ("another-node", errno.ENOSYS)],
    indirect=["no_flock"],
)
def test_the_lease_of_a_killed_run_is_taken_over(tmp_path, host):
    subprocess.run([sys.executable, "-c", KILLED, json.dumps([str(tmp_path / LEASE), 1.0, host])], check=False)
    (tmp_path / LOCK).write_text("1\nanother-node\n")  # as earlier releases left it
    left = (tmp_path / LEASE).read_text()
    assert (host or "") in left
    with locked(tmp_path, tmp_path):
        assert (tmp_path / LEASE).read_text() != left
    assert not (tmp_path / LEASE).exists()


def test_a_live_run_keeps_its_folder(tmp_path):
    with locked(tmp_path, tmp_path):
        held = (tmp_path / LEASE).read_text()
        with pytest.raises(ResultError, match="Another run is writing"), locked(tmp_path, tmp_path):
            pytest.fail("two runs hold one folder")
        assert (tmp_path / LEASE).read_text() == held
