"""From a rig of a plant file to a validated control law."""

import threading
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from h2twin.control.result import Synthesis
from h2twin.errors import Cancelled, InputError
from h2twin.plant import Plant
from h2twin.series.log import Log

LAW_FILE = "law.json"


def controlled_rig(plant: Plant, rig_name: str | None = None) -> str:
    """This rig, if it has a controller's table; with no name, the only one that has."""
    names = [name for name, rig in plant.controlled.items() if rig.is_controlled]
    if not names:
        raise InputError(
            f"{plant.name} has nothing to synthesise. Add [rig.NAME.mpc], [rig.NAME.nmpc] or "
            "[electrolyzer.NAME.stack.mpc]."
        )
    if rig_name in names or (rig_name is None and len(names) == 1):
        return rig_name or names[0]
    problem = f"{rig_name!r} is no rig with a controller." if rig_name else "Name one rig."
    raise InputError(f"{problem} Those with one are: {', '.join(names)}.")


def checked_seed(seed: int) -> int:
    if not 0 <= seed < 2**63:
        raise InputError("The seed must be a whole number from 0 to 2^63 − 1.")
    return seed


def synthesize(
    plant: Plant,
    rig_name: str,
    *,
    seed: int = 0,
    progress: Callable[[str], None] = lambda _: None,
    cancel: threading.Event | None = None,
    log: Log | None = None,
) -> Synthesis:
    """The same plant, log and seed give the same law. `log` stands in for the file that the rig's
    table names, and has a column under the name of each of the controller's signals."""
    rig = plant.controlled[controlled_rig(plant, rig_name)]
    checked_seed(seed)
    if log is not None and (rig.mpc is None or rig.mpc.model.log is None):
        raise InputError(f"A log was given, but mpc.model of {rig_name} names none.")
    # Imported here, since each loads solvers that the other and a client do not need.
    if rig.mpc is None:
        from h2twin.control.nmpc.synthesis import synthesize_nmpc

        return synthesize_nmpc(plant, rig_name, seed=seed, progress=progress, cancel=cancel)

    from h2twin.control.tracking.measured import measured_log
    from h2twin.control.tracking.publication import published
    from h2twin.control.tracking.study import study_rig

    told = ""

    def checkpoint(message: str) -> None:
        nonlocal told
        if cancel and cancel.is_set():
            raise Cancelled("The synthesis was cancelled.")
        if message != told:
            progress(told := message)

    log = measured_log(rig) if log is None else log
    # Threads change the order of sums, and with it the checksum. These matrices are small anyway.
    with threadpool_limits(1):
        study = study_rig(plant, rig_name, rig.mpc, log, seed, checkpoint, cancel)
    checkpoint("Writing the report")
    return published(study)
