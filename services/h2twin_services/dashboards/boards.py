"""The four dashboards."""

from typing import Any

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.models.common import LineInterpolation
from grafana_foundation_sdk.models.dashboard import VariableHide

from h2twin_services.dashboards.alerts import SILENT_S
from h2twin_services.dashboards.panels import (
    ALARM,
    CALM,
    WARNING,
    Query,
    among,
    as_data,
    board,
    chart,
    figure,
    listing,
    renamed,
    states,
    variable,
)

PLANT, ASSET, RIG = among("plant"), among("asset"), among("asset", "rig")
EVERY_PARTY = f"({PLANT} OR \"plant\" = '@services')"
HISTORIAN = "\"plant\" = '@services' AND \"asset\" = 'historian'"
TARGET_LATENCY_S, LATE_S, UNLIKELY_DEVIATIONS = 0.001, 120, 3
_ASSETS = "$tag_asset"
_STEPPED = LineInterpolation.STEP_AFTER


def dashboards() -> dict[str, dict[str, Any]]:
    """Grafana's JSON, by the name of its file."""
    built = {each.__name__: as_data(each().build()) for each in (overview, rig, health, system)}
    for content in built.values():
        for number, panel in enumerate(content["panels"], 1):
            panel["id"] = number
    return built


def _over_time(select: str, source: str, where: str, fill: str = "null") -> str:
    groups = f'GROUP BY time($__interval), "asset" fill({fill})'
    return f'SELECT {select} FROM "{source}" WHERE {where} AND $timeFilter {groups}'


def _total(select: str) -> Query:
    return Query(f'SELECT {select} FROM "account" WHERE {PLANT} AND $timeFilter')


def _so_far(signal: str, alias: str, style: str = "") -> Query:
    return Query(
        _over_time(f'cumulative_sum(sum("{signal}"))', "account", PLANT, "none"), alias, style
    )


def _planned(signal: str, only: str = "") -> str:
    where = f'{PLANT}{only} AND "signal" = \'{signal}\' AND "current" = true'
    return f'SELECT "value" FROM "planned" WHERE {where} AND $timeFilter GROUP BY "asset"'


def _against_plan(signal: str, only: str = "", style: str = "intended") -> tuple[Query, Query]:
    actual = Query(_over_time(f'mean("{signal}")', "telemetry", PLANT + only), _ASSETS)
    return actual, Query(_planned(signal, only), f"{_ASSETS}, planned", style)


def _events(where: str) -> Query:
    select = 'SELECT "asset", "kind", "message", "sender" FROM "events"'
    return Query(f"{select} WHERE {where} AND $timeFilter ORDER BY time DESC LIMIT 200")


def _listed(key: str, where: str) -> str:
    return f'SHOW TAG VALUES FROM "signals" WITH KEY = "{key}" WHERE {PLANT} AND {where}'


def overview() -> Dashboard:
    currency = variable("currency", f'SELECT last("currency") FROM "plans" WHERE {PLANT}')
    newest = f'FROM "plans" WHERE {PLANT} AND "current" = true AND $timeFilter'
    trips = f'SELECT last("trips") AS "trips" FROM "status" WHERE {PLANT} AND time > now() - 2m'
    panels = [
        figure(
            "Trips",
            "Latched now, on all rigs. No data means that the historian is not writing.",
            "none",
            Query(f'SELECT sum("trips") FROM ({trips} GROUP BY "asset")'),
            [(1, ALARM)],
        ),
        figure(
            "Plan",
            "A best-effort plan misses a contract or a final level.",
            "none",
            Query(f'SELECT last("best_effort") {newest}'),
            [(1, ALARM)],
            ["Meets contracts", "Best effort"],
        ),
        figure(
            "Prices",
            "Whether the plan rests on market data.",
            "none",
            Query(f'SELECT last("synthetic_prices") {newest}'),
            [(1, WARNING)],
            ["From a file", "Synthetic"],
        ),
        figure(
            "Cost ($currency)",
            "In this range, less income from gas.",
            "locale",
            _total('sum("cost")'),
        ).decimals(0),
        figure(
            "Hydrogen made", "In this range.", "suffix: kg", _total('sum("produced_kg")')
        ).decimals(0),
        figure(
            "Cost per kg ($currency)",
            "Of the hydrogen made in this range, before income from gas. 0 while none is made.",
            "suffix: /kg",
            _total('sum("spent") / sum("produced_kg")'),
        ).decimals(2),
        chart(
            "Price ($currency)",
            "As the plans had it.",
            "suffix: /MWh",
            Query(_planned("price_per_mwh"), "price"),
        ).line_interpolation(_STEPPED),
        chart(
            "Grid power: plan against actual",
            "Negative when feeding in.",
            "suffix: MW",
            *_against_plan("power_mw", " AND \"asset\" = 'grid'"),
        ),
        chart(
            "Production: plan against actual",
            "A planned rate is a mean over its step.",
            "suffix: kg/h",
            *_against_plan("production_kg_per_h"),
        ),
        chart("Tanks", "Gauge and plan.", "suffix: kg", *_against_plan("level_kg", style="level")),
        chart(
            "Cost so far ($currency)",
            "Since the start of this range.",
            "locale",
            _so_far("cost", "actual"),
            _so_far("planned_cost", "planned", "level"),
        ),
        chart(
            "Deliveries so far",
            "To each contract, since the start of this range.",
            "suffix: kg",
            _so_far("delivered_kg", _ASSETS),
            _so_far("planned_kg", f"{_ASSETS}, planned", "level"),
        ),
        listing("Events", "The newest 200 in this range.", _events(PLANT)),
    ]
    built = board("overview", "Plant overview", "now-24h", "now+24h")
    return _with(built.with_variable(currency.hide(VariableHide.HIDE_VARIABLE)), panels)


def rig() -> Dashboard:
    own = f"{PLANT} AND {ASSET}"

    def signal(label: str, prefix: str = "", style: str = "", source: str = "telemetry") -> Query:
        select = f"mean(/^{prefix}${{signal:regex}}$/)"
        return Query(_over_time(select, source, own), f"{label} $signal", style)

    def status(select: str, alias: str) -> Query:
        return Query(_over_time(select, "status", f"{PLANT} AND {RIG}"), alias)

    modes = {
        1: ("Off", CALM),
        2: ("Manual", WARNING),
        3: ("Automatic", CALM),
        4: ("Tripped", ALARM),
    }
    panels = [
        states("Mode of $rig", "On the real clock.", status('max("mode")', _ASSETS), modes),
        chart(
            "Cycle latency of $rig",
            "From read to write, over the last 1,000 cycles. A real device adds its own time.",
            "s",
            status('max("median_latency_s")', "median"),
            status('max("p99_latency_s")', "99th percentile"),
            steps=[(TARGET_LATENCY_S, WARNING)],
        ),
        chart(
            "Controller region",
            "The region of the explicit law that holds the state.",
            "none",
            Query(_over_time('last("law_region")', "telemetry", own), "region"),
        ).line_interpolation(_STEPPED),
        states(
            "Law",
            "In fallback, the law had no answer and gave its safe or standby inputs.",
            Query(_over_time('max("law_fallback")', "telemetry", own), _ASSETS),
            {0: ("In control", CALM), 1: ("Fallback", ALARM)},
        ),
        listing("Events of $rig", "Trips, commands and laws.", _events(f"{PLANT} AND {RIG}")),
        chart(
            "$signal",
            "Measured against estimated, with any set-point and limits.",
            None,
            signal("measured"),
            signal("estimated", source="estimate"),
            signal("set-point of", "setpoint_", "intended"),
            signal("lowest", "limit_low_", "limit"),
            signal("highest", "limit_high_", "limit"),
            span=24,
        )
        .repeat("signal")
        .repeat_direction("h")
        .max_per_row(2),
    ]
    plain = (
        r'"signal" !~ /^(true|setpoint|limit_low|limit_high|law)_|\.(deviation|residual|fault)$/'
    )
    sampled = '"channel" =~ /^(telemetry|estimate)$/'
    built = board("rig", "Rig", "now-1h")
    built.with_variable(variable("rig", _listed("asset", "\"signal\" = 'mode'")))
    built.with_variable(variable("asset", _listed("asset", sampled)))
    signals = _listed("signal", f"{ASSET} AND {sampled} AND {plain}")
    return _with(built.with_variable(variable("signal", signals, several=True)), panels)


def health() -> Dashboard:
    own, bound = f"{PLANT} AND {ASSET}", UNLIKELY_DEVIATIONS
    residuals = chart(
        "Residuals of $asset",
        "Each reading less its prediction, in standard deviations. They should scatter about 0.",
        "suffix: σ",
        Query(_over_time("mean(/^${residual:regex}$/)", "estimate", own), "$col"),
        steps=[(-bound, CALM), (bound, WARNING)],
    )
    faults = states(
        "Sensor faults of $asset",
        "As the estimator judges each sensor.",
        Query(_over_time("max(/^${fault:regex}$/)", "estimate", own), "$col"),
        {0: ("Sound", CALM), 1: ("Drifting", WARNING), 2: ("Stuck", ALARM)},
    )
    panels = [
        chart(
            "Degradation",
            "Of each stack: the voltage per cell that its twin does not explain.",
            "volt",
            Query(_over_time('mean("degradation_v")', "estimate", PLANT), _ASSETS),
            Query(
                _over_time('mean("degradation_v.deviation")', "estimate", PLANT),
                f"{_ASSETS}, standard deviation",
                "level",
            ),
            span=24,
        ),
        renamed(residuals, r"mean_(.*)\.residual"),
        renamed(faults, r"max_(.*)\.fault"),
        listing(
            "Sensor events", "Of the whole plant.", _events(f'{PLANT} AND "kind" =~ /^sensor_/')
        ),
    ]
    built = board("health", "Health", "now-7d")
    built.with_variable(variable("asset", _listed("asset", "\"channel\" = 'estimate'")))
    for name in ("residual", "fault"):
        chosen = variable(
            name, _listed("signal", rf'{ASSET} AND "signal" =~ /\.{name}$/'), several=True
        )
        built.with_variable(chosen.hide(VariableHide.HIDE_VARIABLE))
    return _with(built, panels)


def system() -> Dashboard:
    def each(select: str, alias: str = _ASSETS, where: str = EVERY_PARTY) -> Query:
        return Query(_over_time(select, "status", where), alias)

    def historian(count: str) -> Query:
        return each(f'max("{count}")', count.replace("_", " "), HISTORIAN)

    rate = _over_time(
        'non_negative_derivative(max("samples_stored"), 1s)', "status", HISTORIAN, "none"
    )
    panels = [
        states(
            "Services and rigs",
            "Those on the bus. A gap means that the historian was down.",
            each('min("online")'),
            {0: ("Down", ALARM), 1: ("Online", CALM)},
        ),
        chart(
            "Lag",
            "How far each party's stored work is behind the plant's clock.",
            "s",
            each('max("lag_s")'),
            steps=[(LATE_S, WARNING)],
        ),
        chart("Outbox", "What waits for the historian.", "short", each('max("samples_waiting")')),
        chart(
            "Dropped from the outbox",
            "Lost to a full outbox or disk, since each edge started.",
            "short",
            each('max("samples_dropped")'),
            steps=[(1, ALARM)],
        ),
        chart(
            "Silence",
            "Since each rig last took a sample.",
            "s",
            each('max("silent_s")'),
            steps=[(SILENT_S, ALARM)],
        ),
        chart(
            "Overruns",
            "Late or skipped cycles, since each edge started.",
            "short",
            each('max("overruns")'),
            steps=[(1, WARNING)],
        ),
        chart("Samples stored", "Of every plant.", "suffix: /s", Query(rate, "historian"), span=8),
        chart(
            "Troubles of the store",
            "Since the historian started.",
            "short",
            *map(historian, ("store_failures", "samples_set_aside", "samples_expired")),
            steps=[(1, WARNING)],
            span=8,
        ),
        chart(
            "Messages refused",
            "Since each party started.",
            "short",
            each('max("messages_refused")'),
            steps=[(1, WARNING)],
            span=8,
        ),
    ]
    return _with(board("system", "System", "now-6h"), panels)


def _with(built: Dashboard, panels: list[Any]) -> Dashboard:
    for panel in panels:
        built.with_panel(panel)
    return built
