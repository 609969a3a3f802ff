"""From a file of any supported kind to its sheets. The content decides, never the file's name."""

import re

from h2twin.series.tables.delimited import delimited_sheet
from h2twin.series.tables.documents import html_sheets, is_json, json_sheet
from h2twin.series.tables.sources import Source
from h2twin.series.tables.table import Sheet
from h2twin.series.tables.workbook import workbook_sheets


def sheets(source: Source) -> list[Sheet]:
    """Empty for a kind of file that holds no tables."""
    if source.is_workbook:
        return workbook_sheets(source)
    if is_json(source):
        return [json_sheet(source)]
    if re.match(r"(?i)<([?!]|html|table|head|meta|body|div|\w+\s+xmlns)", source.opening):
        return html_sheets(source)
    return [delimited_sheet(source)] if source.text.strip() else []
