"""The four dashboards."""

from typing import Any

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.models.dashboard import VariableHide

from h2twin_services.dashboards.alerts import SILENT_S
from h2twin_services.dashboards.overview import overview
from h2twin_services.dashboards.panels import (
    ALARM,
    CALM,
    STEPPED,
    WARNING,
    Query,
    among,
    as_data,
    board,
    chart,
    listing,
    renamed,
    states,
    variable,
    with_panels,
)
from h2twin_services.dashboards.queries import ASSETS, PLANT, events, listed, over_time

ASSET, RIG = among("asset"), among("asset", "rig")
EVERY_PARTY = f"({PLANT} OR \"plant\" = '@services')"
HISTORIAN = "\"plant\" = '@services' AND \"asset\" = 'historian'"
TARGET_LATENCY_S, LATE_S, UNLIKELY_DEVIATIONS = 0.001, 120, 3


def dashboards() -> dict[str, dict[str, Any]]:
    """Grafana's JSON, by the name of its file."""
    built = {each.__name__: as_data(each().build()) for each in (overview, rig, health, system)}
    for content in built.values():
        for number, panel in enumerate(content["panels"], 1):
            panel["id"] = number
    return built


def rig() -> Dashboard:
    own = f"{PLANT} AND {ASSET}"

    def signal(label: str, prefix: str = "", style: str = "", source: str = "telemetry") -> Query:
        select = f"mean(/^{prefix}${{signal:regex}}$/)"
        return Query(over_time(select, source, own), f"{label} $signal", style)

    def status(select: str, alias: str) -> Query:
        return Query(over_time(select, "status", f"{PLANT} AND {RIG}"), alias)

    modes = {
        1: ("Off", CALM),
        2: ("Manual", WARNING),
        3: ("Automatic", CALM),
        4: ("Tripped", ALARM),
    }
    panels = [
        states("Mode of $rig", "On the real clock.", status('max("mode")', ASSETS), modes),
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
            Query(over_time('last("law_region")', "telemetry", own), "region"),
        ).line_interpolation(STEPPED),
        states(
            "Law",
            "In fallback, the law had no answer and gave its safe or standby inputs.",
            Query(over_time('max("law_fallback")', "telemetry", own), ASSETS),
            {0: ("In control", CALM), 1: ("Fallback", ALARM)},
        ),
        listing("Events of $rig", "Trips, commands and laws.", events(f"{PLANT} AND {RIG}")),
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
    built.with_variable(variable("rig", listed("asset", "\"signal\" = 'mode'")))
    built.with_variable(variable("asset", listed("asset", sampled)))
    signals = listed("signal", f"{ASSET} AND {sampled} AND {plain}")
    return with_panels(built.with_variable(variable("signal", signals, several=True)), panels)


def health() -> Dashboard:
    own, bound = f"{PLANT} AND {ASSET}", UNLIKELY_DEVIATIONS
    residuals = chart(
        "Residuals of $asset",
        "Each reading less its prediction, in standard deviations. They should scatter about 0.",
        "suffix: σ",
        Query(over_time("mean(/^${residual:regex}$/)", "estimate", own), "$col"),
        steps=[(-bound, CALM), (bound, WARNING)],
    )
    faults = states(
        "Sensor faults of $asset",
        "As the estimator judges each sensor.",
        Query(over_time("max(/^${fault:regex}$/)", "estimate", own), "$col"),
        {0: ("Sound", CALM), 1: ("Drifting", WARNING), 2: ("Stuck", ALARM)},
    )
    panels = [
        chart(
            "Degradation",
            "Of each stack: the voltage per cell that its twin does not explain.",
            "volt",
            Query(over_time('mean("degradation_v")', "estimate", PLANT), ASSETS),
            Query(
                over_time('mean("degradation_v.deviation")', "estimate", PLANT),
                f"{ASSETS}, standard deviation",
                "level",
            ),
        ),
        chart(
            "Model version",
            "That which the planner and the estimator use; 0 is the plant file. On the real clock.",
            "none",
            Query(over_time('last("model_version")', "status", PLANT), ASSETS),
        )
        .line_interpolation(STEPPED)
        .decimals(0),
        listing(
            "Learning events",
            "Drift, refits, approvals, roll-backs and new laws, of the whole plant.",
            events(f'{PLANT} AND "kind" =~ /^(model|law)_/'),
        ),
        renamed(residuals, r"mean_(.*)\.residual"),
        renamed(faults, r"max_(.*)\.fault"),
        listing(
            "Sensor events", "Of the whole plant.", events(f'{PLANT} AND "kind" =~ /^sensor_/')
        ),
    ]
    built = board("health", "Health", "now-7d")
    built.with_variable(variable("asset", listed("asset", "\"channel\" = 'estimate'")))
    for name in ("residual", "fault"):
        chosen = variable(
            name, listed("signal", rf'{ASSET} AND "signal" =~ /\.{name}$/'), several=True
        )
        built.with_variable(chosen.hide(VariableHide.HIDE_VARIABLE))
    return with_panels(built, panels)


def system() -> Dashboard:
    def each(select: str, alias: str = ASSETS, where: str = EVERY_PARTY) -> Query:
        return Query(over_time(select, "status", where), alias)

    def historian(count: str) -> Query:
        return each(f'max("{count}")', count.replace("_", " "), HISTORIAN)

    rate = over_time(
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
    return with_panels(board("system", "System", "now-6h"), panels)
