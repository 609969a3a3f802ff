"""The plant overview: power and money, deliveries, and every flow and level that the plant has."""

from typing import Any

from grafana_foundation_sdk.builders.dashboard import Dashboard, Row
from grafana_foundation_sdk.models.dashboard import VariableHide

from h2twin.assets.buses import ENERGY, MASS
from h2twin_services.dashboards.panels import (
    ALARM,
    STEPPED,
    WARNING,
    Query,
    board,
    chart,
    figure,
    listing,
    renamed,
    variable,
    with_panels,
)
from h2twin_services.dashboards.queries import ASSETS, PLANT, events, listed, over_time

_FLOWS = "_(mw|kg_per_h|kg_per_s)$|^level_|^chilled_water_mwh$|^load$"
_ELSEWHERE = "^power_mw$|^(true|setpoint|limit_low|limit_high|law|command|most)_"


def overview() -> Dashboard:
    currency = variable("currency", f'SELECT last("currency") FROM "plans" WHERE {PLANT}')
    built = board("overview", "Plant overview", "now-24h", "now+24h")
    built.with_variable(currency.hide(VariableHide.HIDE_VARIABLE))
    with_panels(built, [*(each.span(6) for each in _figures()), *_power_and_money()])
    with_panels(built.with_row(Row("Deliveries")), [p.no_value("None here") for p in _deliveries()])
    measured = (
        f""""channel" = 'telemetry' AND "signal" =~ /{_FLOWS}/ AND "signal" !~ /{_ELSEWHERE}/"""
    )
    built.with_variable(variable("quantity", listed("signal", measured), several=True))
    return with_panels(built.with_row(Row("Flows and levels")), [_each_quantity()])


def _figures() -> list[Any]:
    newest = f'FROM "plans" WHERE {PLANT} AND "current" = true AND $timeFilter'
    trips = f'SELECT last("trips") AS "trips" FROM "status" WHERE {PLANT} AND time > now() - 2m'
    return [
        figure(
            "Trips",
            "Latched now, on all rigs. No data means that the historian is not writing.",
            "none",
            Query(f'SELECT sum("trips") FROM ({trips} GROUP BY "asset")'),
            [(1, ALARM)],
        ),
        figure(
            "Plan",
            "A best-effort plan misses a contract, a load or a final level. A fallback was made "
            "without prices or without a solution.",
            "none",
            Query(f'SELECT last("best_effort") + 2 * last("fallback") {newest}'),
            [(1, ALARM)],
            ["Meets demand", "Best effort", "Fallback"],
        ),
        figure(
            "Prices",
            "Whether the plan rests on market data.",
            "none",
            Query(f'SELECT last("synthetic_prices") {newest}'),
            [(1, WARNING)],
            ["From the market", "Synthetic"],
        ),
        figure(
            "Net cost ($currency)", "In this range, less income.", "locale", _total('sum("cost")')
        ).decimals(0),
    ]


def _power_and_money() -> list[Any]:
    prices = chart(
        "Price ($currency)",
        "As the plans had it, with the forecast where none was published.",
        "suffix: /MWh",
        Query(_planned("(price|forecast)_per_mwh", by="signal"), "$tag_signal"),
    )
    return [
        renamed(prices, "(.*)_per_mwh").line_interpolation(STEPPED),
        chart(
            "Grid power: plan against actual",
            "Negative when feeding in.",
            "suffix: MW",
            *_against_plan("power_mw", " AND \"asset\" = 'grid'"),
        ),
        chart(
            "Power of each unit: plan against actual",
            "What each takes or gives.",
            "suffix: MW",
            *_against_plan("power_mw", " AND \"asset\" != 'grid'"),
        ),
        chart(
            "Cost so far ($currency)",
            "Since the start of this range.",
            "locale",
            _so_far("cost", "actual"),
            _so_far("planned_cost", "planned", "level"),
        ),
        listing("Events", "The newest 200 in this range.", events(PLANT)),
    ]


def _deliveries() -> list[Any]:
    made = figure("Hydrogen made", "In this range.", "suffix: kg", _total('sum("produced_kg")'))
    cost = figure(
        "Cost per kg ($currency)",
        "Of the hydrogen made in this range, before income from gas. 0 while none is made.",
        "suffix: /kg",
        _total('sum("spent") / sum("produced_kg")'),
    )
    return [
        made.decimals(0).span(12),
        cost.decimals(2).span(12),
        *(
            chart(
                f"Deliveries so far, {units.amount_symbol}",
                "To each contract, since the start of this range.",
                f"suffix: {units.amount_symbol}",
                _so_far(f"delivered_{units.amount}", ASSETS),
                _so_far(f"planned_{units.amount}", f"{ASSETS}, planned", "level"),
            )
            for units in (MASS, ENERGY)
        ),
    ]


def _each_quantity() -> Any:
    """One chart for each flow or level that any asset sends. Its name gives the unit."""
    actual = over_time("mean(/^${quantity:regex}$/)", "telemetry", PLANT)
    panel = chart(
        "$quantity: plan against actual",
        "A planned rate is a mean over its step. A planned level is that at the step's end.",
        None,
        Query(actual, f"{ASSETS} $quantity"),
        Query(_planned("${quantity:regex}"), f"planned: {ASSETS} $quantity", "intended"),
        span=24,
    )
    return panel.repeat("quantity").repeat_direction("h").max_per_row(2)


def _total(select: str) -> Query:
    return Query(f'SELECT {select} FROM "account" WHERE {PLANT} AND $timeFilter')


def _so_far(signal: str, alias: str, style: str = "") -> Query:
    select = f'cumulative_sum(sum("{signal}"))'
    return Query(over_time(select, "account", PLANT, "none"), alias, style)


def _planned(pattern: str, only: str = "", by: str = "asset") -> str:
    where = f'{PLANT}{only} AND "signal" =~ /^{pattern}$/ AND "current" = true'
    return f'SELECT "value" FROM "planned" WHERE {where} AND $timeFilter GROUP BY "{by}"'


def _against_plan(signal: str, only: str) -> tuple[Query, Query]:
    actual = Query(over_time(f'mean("{signal}")', "telemetry", PLANT + only), ASSETS)
    return actual, Query(_planned(signal, only), f"{ASSETS}, planned", "intended")
