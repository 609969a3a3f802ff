"""One tolerant reader for tables, with or without a time column.

table = read_tables("log.csv")[0]
volts = numbers(table, table.column("voltage"))
"""

import os

from h2twin.series.tables.header import find_table
from h2twin.series.tables.numbers import numbers
from h2twin.series.tables.sheets import sheets
from h2twin.series.tables.sources import sources
from h2twin.series.tables.table import Column, Table

__all__ = ["Column", "Table", "numbers", "read_tables"]


def read_tables(path: str | os.PathLike[str]) -> list[Table]:
    """The table of each sheet and each archive member that holds numbers."""
    found = (find_table(sheet) for source in sources(path) for sheet in sheets(source))
    return [table for table in found if table is not None]
