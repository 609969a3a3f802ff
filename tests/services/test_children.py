"""Back-off, with a real child and a clock that the test moves."""

import socket

import psutil
import pytest

from h2twin.errors import H2TwinError
from h2twin_edge.address import Address
from h2twin_services.runtime.children import Children
from tests.processes import eventually

BROKER = ["serve", "broker", "--engine=iotcore"]


def test_pauses_double_up_to_a_limit_and_begin_anew_after_a_steady_minute(tmp_path):
    now_s, told, others = 0.0, [], set(psutil.Process().children())

    def running():
        return set(psutil.Process().children()) - others

    def hear(words):
        told.clear()
        eventually(lambda: children.tend(told.append) or told)
        assert len(told) == 1
        assert words in told[0]

    with Children(logs := tmp_path / "logs", lambda: now_s) as children:
        address = children.start("broker", *BROKER, "--port=0").ready(children.check)["address"]
        with socket.create_connection(Address.parse(address)):
            running().pop().kill()
            hear("The broker was ended by SIGKILL. Restart 1 follows in 0.5 s.")
        logs.rename(tmp_path / "away")
        logs.write_text("so that no log can be opened")
        for pause_s, next_s in [(0.5, 1), (1, 2), (2, 4), (4, 8), (8, 16), (16, 30), (30, 30)]:
            now_s += pause_s - 0.25
            children.tend(pytest.fail)
            now_s += 0.25
            hear(f"follows in {next_s} s.")
        logs.unlink()

        for restart, steady_s, pause_s in [(8, 59, 30), (9, 60, 0.5)]:
            now_s += 30
            hear(f"The broker is back, after restart {restart}.")
            assert (children.troubles, children.restarts) == ({}, {"broker": restart})
            socket.create_connection(Address.parse(address)).close()
            now_s += steady_s
            running().pop().kill()
            hear(f"follows in {pause_s} s.")
    assert not running()


def test_a_child_that_was_never_ready_is_not_started_again(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, Children(tmp_path) as children:
        child = children.start("broker", *BROKER, f"--port={taken.getsockname()[1]}")
        with pytest.raises(H2TwinError, match="The broker stopped: Cannot listen on port"):
            child.ready(lambda: children.tend(pytest.fail))
