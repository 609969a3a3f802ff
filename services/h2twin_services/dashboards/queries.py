"""The InfluxQL that several dashboards share."""

from h2twin_services.dashboards.panels import Query, among

PLANT = among("plant")
ASSETS = "$tag_asset"
"""The alias that calls each series by its asset."""


def over_time(select: str, source: str, where: str, fill: str = "null") -> str:
    groups = f'GROUP BY time($__interval), "asset" fill({fill})'
    return f'SELECT {select} FROM "{source}" WHERE {where} AND $timeFilter {groups}'


def events(where: str) -> Query:
    select = 'SELECT "asset", "kind", "message", "sender" FROM "events"'
    return Query(f"{select} WHERE {where} AND $timeFilter ORDER BY time DESC LIMIT 200")


def listed(key: str, where: str) -> str:
    return f'SHOW TAG VALUES FROM "signals" WITH KEY = "{key}" WHERE {PLANT} AND {where}'
