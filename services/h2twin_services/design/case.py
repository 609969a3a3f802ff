"""One case of a sweep solved, in a worker process of this computer or of a Dask cluster."""

import threading

from h2twin.design.designer import design
from h2twin.design.sweep.cases import Task
from h2twin.design.sweep.kept import Summary, code_fingerprint
from h2twin.errors import H2TwinError


def solve(task: Task, _deadline: float | None, cancel: threading.Event | None = None) -> Summary:
    study, inputs, days, time_limit_s = task
    return design(study, inputs, days=days, time_limit_s=time_limit_s, cancel=cancel).summary()


def solve_for_dask(task: Task, code: str) -> Summary | str:
    """A refusal is returned as text, which keeps it out of the worker's log."""
    from distributed import get_worker

    if code != code_fingerprint():
        return "The Dask worker has another version of h2twin or highspy. Install the same."
    worker, cancel, ended = get_worker(), threading.Event(), threading.Event()
    state = worker.state.tasks[worker.get_current_task()]

    def watch() -> None:
        """Dask only marks a running task that nobody wants any more."""
        while not ended.wait(0.1):
            if state.state == "cancelled":
                cancel.set()

    threading.Thread(target=watch, daemon=True).start()
    try:
        return solve(task, None, cancel)
    except H2TwinError as error:
        return str(error)
    finally:
        ended.set()
