"""Nord Pool: tables with a column per area, and the JSON of its old and new portals."""

import re
from collections.abc import Iterator
from typing import Any

from h2twin.errors import InputError
from h2twin.series.choices import words
from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.documents import is_json, json_text, load_json
from h2twin.series.tables.sources import Source
from h2twin.series.tables.table import Table

_AREA = r"sys|se[1-4]|no[1-5]|dk[12]|oslo|bergen"


def _recognises(table: Table) -> bool:
    if re.search(r"elspot|nord ?pool", words(" ".join(table.titles))):
        return True
    return table.has("hours", _AREA) or table.has("delivery start cet", "delivery end cet")


def _parse(source: Source) -> list[Table] | None:
    if not is_json(source) or not re.search(
        r'"entryPerArea"|"IsExtraRow"|"multiAreaEntries"', source.text
    ):
        return None
    loaded = load_json(source)
    tables = []
    try:
        for document in loaded if isinstance(loaded, list) else [loaded]:
            if records := list(_records(document)):
                keys = dict.fromkeys(key for record in records for key in record)
                columns = {key: [json_text(record.get(key)) for record in records] for key in keys}
                title = f"Nord Pool {document.get('currency', '')}/MWh"
                tables.append(Table.of(source.name, columns, titles=(title,), name=source.member))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{source.name} is Nord Pool JSON of an unknown form: {error}.") from None
    return tables


def _records(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for entry in document.get("multiAreaEntries") or document.get("multiIndexEntries") or []:
        times = {"start": entry["deliveryStart"], "end": entry.get("deliveryEnd")}
        yield times | entry["entryPerArea"]
    for row in document.get("data", {}).get("Rows", []):
        if not row["IsExtraRow"]:  # those are the day's minimum, maximum and means
            prices = {column["Name"].strip(): column["Value"] for column in row["Columns"]}
            if any(re.fullmatch(r"\d\d-\d\d-\d{4}", name) for name in prices):
                raise TypeError("it has a column per day, not per area")
            yield {"start": row["StartTime"], "end": row["EndTime"]} | prices


LAYOUT = Layout("Nord Pool", _recognises, parse=_parse, timezone="Europe/Oslo", date_order="dmy")
