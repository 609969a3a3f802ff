"""The alert rules. Each gives one alert for each plant, rig or contract that it finds at fault."""

from typing import Any, NamedTuple

from grafana_foundation_sdk.builders import alerting
from grafana_foundation_sdk.models.alerting import RelativeTimeRange

from h2twin_services.dashboards.panels import UID, Query, Target, as_data, target

EVERY_S = 30
SILENT_S = 180
"""Three samples of the site."""
BEHIND_SHARE = 0.1
_EXPRESSION = "__expr__"
_OF_RIG = "{{ $labels.asset }} of {{ $labels.plant }}"


class _Alert(NamedTuple):
    name: str
    title: str
    summary: str
    severity: str
    select: str
    window_s: int
    above: float
    pending: str = "0s"
    without_data: Any = "OK"


_ALERTS = (
    _Alert(
        "trip",
        "A rig has tripped",
        f"{_OF_RIG} is in its safe state until the trip is acknowledged.",
        "critical",
        'max("trips") FROM "status" WHERE $timeFilter GROUP BY "plant", "asset"',
        window_s=2 * EVERY_S,
        above=0,
    ),
    _Alert(
        "silent",
        "A rig is silent",
        f"No sample from {_OF_RIG}. If no rig is named, the historian is not writing.",
        "critical",
        'last("silent_s") FROM "status" WHERE $timeFilter GROUP BY "plant", "asset"',
        window_s=SILENT_S,
        above=SILENT_S,
        without_data="Alerting",
    ),
    _Alert(
        "best-effort",
        "A contract is threatened: no plan meets it",
        "The plan of {{ $labels.plant }} misses a contract or a final level. Its notes say which.",
        "warning",
        'last("best_effort") FROM "plans" WHERE "current" = true AND $timeFilter GROUP BY "plant"',
        window_s=86_400,
        above=0,
    ),
    _Alert(
        "fallback",
        "A fallback plan is in force",
        "{{ $labels.plant }} has no prices or no solution, and serves its contracts at any cost.",
        "warning",
        'last("fallback") FROM "plans" WHERE "current" = true AND $timeFilter GROUP BY "plant"',
        window_s=86_400,
        above=0,
    ),
    *(
        _Alert(
            name,
            f"A contract is threatened: deliveries {what}are behind the plan",
            f"{_OF_RIG} is more than {BEHIND_SHARE:.0%} short of the last hour's plan.",
            "warning",
            f'(sum("planned_{unit}") - sum("delivered_{unit}")) / sum("planned_{unit}") '
            'FROM "account" WHERE $timeFilter GROUP BY "plant", "asset"',
            window_s=3600,
            above=BEHIND_SHARE,
            pending="10m",
        )
        for name, what, unit in (("behind", "", "kg"), ("behind-energy", "of energy ", "mwh"))
    ),
)


def rules() -> list[dict[str, Any]]:
    """As Grafana's provisioning API takes them."""
    return [as_data(_rule(alert).build()) for alert in _ALERTS]


def _rule(alert: _Alert) -> alerting.Rule:
    def step(name: str, source: str, model: Target, window_s: int = 0) -> alerting.Query:
        times = RelativeTimeRange(window_s, 0)
        return alerting.Query(name).datasource_uid(source).model(model).relative_time_range(times)

    last = Target(refId="B", type="reduce", expression="A", reducer="last")
    limit = [{"evaluator": {"type": "gt", "params": [alert.above]}}]
    above = Target(refId="C", type="threshold", expression="B", conditions=limit)
    return (
        alerting.Rule(alert.title)
        .uid(f"{UID}-{alert.name}")
        .org_id(1)
        .folder_uid(UID)
        .rule_group(UID)
        .with_query(step("A", UID, target(Query(f"SELECT {alert.select}")), alert.window_s))
        .with_query(step("B", _EXPRESSION, last))
        .with_query(step("C", _EXPRESSION, above))
        .condition("C")
        .for_val(alert.pending)
        .no_data_state(alert.without_data)
        .exec_err_state("Error")
        .labels({"severity": alert.severity})
        .annotations({"summary": alert.summary})
    )
