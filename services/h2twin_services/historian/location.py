"""Which store a user means: an SQLite file, or the URL of an InfluxDB database."""

import re
from pathlib import Path

from h2twin.errors import InputError
from h2twin_edge.clock import HOUR
from h2twin_services.historian.sqlite import SqliteStore
from h2twin_services.historian.store import Store

DAY_NS = 24 * HOUR
_LONGEST_RETENTION_DAYS = 36_500


def is_url(location: str) -> bool:
    return bool(re.match(r"\s*[A-Za-z][A-Za-z0-9+.-]+:/", location))


def open_store(location: str, *, read_only: bool = False) -> Store:
    """InfluxDB is not asked anything until the store is used."""
    if not is_url(location):
        return SqliteStore(Path(location), read_only=read_only)
    from h2twin_services.historian.influx.store import InfluxStore

    return InfluxStore(location, read_only=read_only)


def retention_ns(days: float | None) -> int | None:
    if days is not None and not 1 <= days <= _LONGEST_RETENTION_DAYS:
        raise InputError(f"--retention must be from 1 to {_LONGEST_RETENTION_DAYS:,} days.")
    return None if days is None else round(days * DAY_NS)
