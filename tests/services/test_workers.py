"""Worker processes, with jobs that never look whether they should stop."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from h2twin.errors import Cancelled, H2TwinError, Infeasible
from h2twin_services.runtime.workers import Workers
from tests.processes import eventually, is_gone

JOB = """
import os, time
from h2twin.errors import Infeasible

def job(request, deadline):
    if request == "refuse":
        raise Infeasible("No.")
    if request == "fail":
        raise KeyError("a secret")
    if request == "die":
        os._exit(1)
    if request != "pid":
        request.write_text(str(os.getpid()))
        time.sleep(3600)
    return os.getpid()
"""
SERVER = """
import pathlib, types
from h2twin_services.runtime.workers import Workers
call = types.SimpleNamespace(is_active=lambda: True, time_remaining=lambda: None)
with Workers("deaf:job") as workers:
    workers.run(pathlib.Path("pid"), call)
"""


class Call(threading.Event):
    def is_active(self):
        return not self.is_set()

    def time_remaining(self):
        return None


@pytest.fixture(autouse=True)
def deaf_job(tmp_path, monkeypatch):
    (tmp_path / "deaf.py").write_text(JOB)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)


def at_work(path: Path):
    return psutil.Process(int(eventually(lambda: path.exists() and path.read_text())))


def test_a_worker_is_used_again_and_replaced_when_it_dies():
    with Workers("deaf:job") as workers:
        first = workers.run("pid", Call())
        with pytest.raises(Infeasible, match="No"):
            workers.run("refuse", Call())
        with pytest.raises(H2TwinError, match=r"failed \(KeyError\)\. See its log"):
            workers.run("fail", Call())
        assert workers.run("pid", Call()) == first
        with pytest.raises(H2TwinError, match="died"):
            workers.run("die", Call())
        second = psutil.Process(workers.run("pid", Call()))
        nursery = second.parent()
        nursery.kill()
        eventually(lambda: is_gone(second) and is_gone(nursery))
        last = psutil.Process(workers.run("pid", Call()))
    assert is_gone(last)


def test_a_job_ends_with_its_call(tmp_path):
    with Workers("deaf:job") as workers, ThreadPoolExecutor(1) as pool:
        result = pool.submit(workers.run, tmp_path / "pid", call := Call())
        worker = at_work(tmp_path / "pid")
        call.set()
        assert isinstance(result.exception(), Cancelled)
        eventually(lambda: not worker.is_running())
        assert workers.run("pid", Call()) != worker.pid


def test_a_killed_server_leaves_no_process(tmp_path):
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=tmp_path) as server:
        try:
            worker = at_work(tmp_path / "pid")
            family = [worker, worker.parent()]
        finally:
            server.kill()
    assert eventually(lambda: all(map(is_gone, family)))
