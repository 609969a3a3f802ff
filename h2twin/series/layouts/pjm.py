"""PJM Data Miner's day-ahead and real-time LMPs."""

from dataclasses import replace

import numpy as np

from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.table import Column, Table


def _tidy(table: Table) -> Table:
    if current := table.find("row ?is ?current"):  # a corrected price keeps its old row
        table = table.take(~current.fits("false|0"))
    names, ids = table.find("pnode ?name"), table.find("pnode ?id")
    if ids and not names:
        return table.swap(ids, replace(ids, name="pnode_name"))
    if names and ids:  # the buses of one substation share its name
        pairs = np.unique(names.codes * len(ids.texts) + ids.codes)
        shared = (np.bincount(pairs // len(ids.texts)) > 1)[names.codes]
        if shared.any():
            cells = np.where(shared, names.cells + " " + ids.cells, names.cells)
            table = table.swap(names, Column.of(names.name, cells))
    return table


LAYOUT = Layout(
    "PJM",
    lambda table: table.has("datetime ?beginning ?(utc|ept)"),
    tidy=_tidy,
    timezone="America/New_York",
    date_order="mdy",
    prices=("total ?lmp.*",),
    zone="pnode ?name",
    currency="USD",
)
