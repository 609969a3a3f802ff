"""Small plants and prices, written in place."""

from datetime import UTC, datetime, timedelta

from h2twin import Plant, Prices, Series

START = datetime(2025, 1, 6, tzinfo=UTC)


def plant(**tables):
    return Plant.model_validate({"name": "test", "timezone": "UTC", **tables})


def prices(values, minutes=60, start=START):
    return Prices(start, timedelta(minutes=minutes), values)


def series(values, minutes=60, start=START):
    return Series(start, timedelta(minutes=minutes), values)
