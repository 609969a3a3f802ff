"""What the historian holds of each estimated asset, as columns."""

import csv
import io
from collections.abc import Iterable
from urllib.parse import quote

import numpy as np

from h2twin.files import spreadsheet_text
from h2twin.plant import Plant
from h2twin.report.estimates import Trace
from h2twin.series.series import Floats
from h2twin_edge.clock import SECOND, as_datetime
from h2twin_edge.rig import FAULT, RESIDUAL, TRUE
from h2twin_edge.rigs.site.signals import SITE
from h2twin_services.historian.store import DEVIATION, Record, Store

_ABOUT = DEVIATION, RESIDUAL, FAULT


def traces(store: Store, plant: Plant, start_ns: int, end_ns: int) -> dict[str, Trace]:
    events, found = store.events(plant.name, start_ns, end_ns + 1), {}
    for asset in plant.estimated:
        times = np.array(
            [r.time_ns for r in store.between(plant.name, asset, start_ns, end_ns + 1)]
        )
        measured = _columns(store.between(plant.name, asset, start_ns, end_ns + 1), times)
        estimated = _columns(
            store.between(plant.name, asset, start_ns, end_ns + 1, "estimate"), times
        )
        found[asset] = Trace(
            time_s=(times - start_ns) / SECOND,
            measured={n: v for n, v in measured.items() if not n.startswith(TRUE)},
            true={n.removeprefix(TRUE): v for n, v in measured.items() if n.startswith(TRUE)},
            estimated={n: v for n, v in estimated.items() if not n.endswith(_ABOUT)},
            deviations={
                n.removesuffix(DEVIATION): v for n, v in estimated.items() if n.endswith(DEVIATION)
            },
            events=[
                ((e.time_ns - start_ns) / SECOND, e.message) for e in events if e.asset == asset
            ],
        )
    # A plan's set-points expire as it ends, which is no news.
    of_site = [e for e in events if e.asset == SITE and e.time_ns < end_ns]
    if of_site and SITE not in found:
        told = [((e.time_ns - start_ns) / SECOND, e.message) for e in of_site]
        found[SITE] = Trace(np.empty(0), {}, {}, {}, {}, told)
    return found


def _columns(records: Iterable[Record], times_ns: "np.ndarray") -> dict[str, Floats]:
    rows = {int(time_ns): row for row, time_ns in enumerate(times_ns)}
    columns: dict[str, Floats] = {}
    for record in records:
        if (row := rows.get(record.time_ns)) is not None:
            for name, value in record.values.items():
                if name not in columns:
                    columns[name] = np.full(len(times_ns), np.nan)
                columns[name][row] = value
    return columns


def file_name(rig: str, ending: str = "csv") -> str:
    return f"rig-{quote(rig, safe='')[:200]}.{ending}"


def as_log(trace: Trace, start_ns: int) -> str:
    """A table that `h2twin fit` reads: what was measured, and beside it what was estimated."""
    columns = {"time_s": trace.time_s, **trace.measured}
    columns |= {f"estimated_{name}": values for name, values in trace.estimated.items()}
    columns |= {TRUE + name: values for name, values in trace.true.items()}
    text = io.StringIO()
    text.write(f"# Synthetic: a simulated rig from {as_datetime(start_ns):%Y-%m-%d %H:%M:%S} UTC\n")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, columns))
    for row in np.column_stack(list(columns.values())).tolist():
        writer.writerow("" if value != value else f"{value:.9g}" for value in row)
    return text.getvalue()
