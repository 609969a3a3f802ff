"""Where the cases of a sweep are solved: on this computer's cores, or on a Dask cluster."""

import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed

from h2twin.design.sweep.cases import Task
from h2twin.design.sweep.kept import Summary, code_fingerprint
from h2twin.errors import H2TwinError, InputError
from h2twin_services.design.case import solve_for_dask
from h2twin_services.runtime.rpc import cores
from h2twin_services.runtime.workers import Workers

Finished = Generator[tuple[str, Summary | str], None, None]
CONNECTING_S = 10


class _Wanted(threading.Event):
    """To the workers, a call without a deadline, which ends when this is set."""

    def is_active(self) -> bool:
        return not self.is_set()

    def time_remaining(self) -> None:
        return None


def on_cores(tasks: Mapping[str, Task]) -> Finished:
    """A process for each core. One that dies takes only its own case with it."""
    wanted = _Wanted()
    with Workers("h2twin_services.design.case:solve", cores()) as workers:
        threads = ThreadPoolExecutor(cores())
        try:
            keys = {threads.submit(workers.run, task, wanted): key for key, task in tasks.items()}
            for future in as_completed(keys):
                error = future.exception()
                yield keys[future], future.result() if error is None else str(error)
        finally:
            wanted.set()
            threads.shutdown(cancel_futures=True)


def on_cluster(address: str, tell: Callable[[str], None], tasks: Mapping[str, Task]) -> Finished:
    """The cluster is left running. Its workers need h2twin, but none of the study's files."""
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask: pip install 'h2twin[dask]'.") from None
    try:
        client = distributed.Client(address, timeout=CONNECTING_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Give its address like tcp://HOST:8786."
        ) from None
    with client:  # closing it withdraws what is left
        if not client.nthreads():
            tell(f"The cluster at {address} has no worker yet. Waiting for one.")
        keys = {
            client.submit(solve_for_dask, task, code_fingerprint(), pure=False): key
            for key, task in tasks.items()
        }
        for future in distributed.as_completed(keys, loop=client.loop):
            try:
                result = future.result()
            except CancelledError:
                raise H2TwinError(
                    f"The cluster at {address} is gone. Run the same command again to resume."
                ) from None
            except Exception as error:  # whatever ended a worker, or was raised there
                result = f"The Dask worker failed ({type(error).__name__}): {error}"
            yield keys[future], result
