"""The measured log that a rig's controller is to be identified from."""

from h2twin.errors import InputError
from h2twin.schema.rig import Rig
from h2twin.series.log import TIME, Log, read_log


def measured_log(rig: Rig) -> Log | None:
    """The controller's signals under their own names and in their own units, if it names a log."""
    if rig.mpc is None or rig.mpc.model.log is None:
        return None
    given, path = rig.mpc.model, rig.log_file
    if path is None:
        raise InputError(
            "mpc.model.log is read only from a plant file on this computer. Send the log itself "
            "with the request."
        )
    names = [*rig.mpc.drivers, *rig.mpc.output]
    log = read_log(path, step_s=given.log_step_s, time=given.columns.get(TIME))
    if log.time_s is None:
        raise InputError(
            f"{path} has no usable times. Give mpc.model.log_step_s, or name their column as "
            f"time_s in mpc.model.columns. {log.unreadable.get(TIME, '')}".strip()
        )
    headers = {name: header for name, header in given.columns.items() if name != TIME}
    twin = rig.configured() if rig.has_twin else None
    try:
        if twin:
            chosen = log.select({name: twin.quantity(name).unit for name in names}, headers).columns
        else:
            chosen = {name: log.columns[log.header(headers.get(name, name))] for name in names}
    except InputError as error:
        raise InputError(f"{error} In a plant file, mpc.model.columns names headers.") from None
    if missing := [name for name in names if name not in chosen]:
        raise InputError(f"{path} has no {missing[0]}. Name its header in mpc.model.columns.")
    return Log(chosen, log.time_s, given.log or "", synthetic=log.synthetic)
