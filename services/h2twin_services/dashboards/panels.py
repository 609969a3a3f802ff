"""The few kinds of panel that the dashboards are made of, over InfluxQL."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any, TypeVar

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as parts

UID = "h2twin"
"""Of the data source, and of the folder."""
SOURCE = kinds.DataSourceRef(type_val="influxdb", uid=UID)
CALM, WARNING, ALARM = "#8e8e8e", "orange", "red"
STEPPED = kinds.LineInterpolation.STEP_AFTER
UNITS = {
    "s": "s",
    "h": "h",
    "k": "kelvin",
    "c": "celsius",
    "v": "volt",
    "a": "amp",
    "w": "watt",
    "kw": "kwatt",
    "mw": "suffix: MW",
    "mwh": "suffix: MWh",
    "kg": "suffix: kg",
    "pa": "pressurepa",
    "bar": "suffix: bar",
    "barg": "suffix: barg",
    "rpm": "rotrpm",
    "per_s": "suffix: /s",
    "per_h": "suffix: /h",
    "per_k": "suffix: /K",
    "w_per_k": "suffix: W/K",
    "j_per_k": "suffix: J/K",
    "g_per_s": "suffix: g/s",
    "kg_per_s": "suffix: kg/s",
    "kg_per_h": "suffix: kg/h",
    "mol_per_s": "suffix: mol/s",
}
"""By the ending of a signal's name. Of two that fit, the later holds."""
_BRIDGED_MS = 180_000
"""A longer gap in the samples shows as a gap."""
Steps = Sequence[tuple[float, str]]
"""Thresholds: each colour from its value on."""
Panel = TypeVar("Panel", timeseries.Panel, stat.Panel, statetimeline.Panel, table.Panel)


@dataclass(frozen=True)
class Query:
    text: str
    alias: str = ""
    style: str = ""
    """`intended`: dashed steps. `limit`: the same in red. `level`: dashed, but straight."""


class Target(Builder[Dataquery]):
    """The SDK has no builder for InfluxDB."""

    def __init__(self, **model: object) -> None:
        self._model = model

    def build(self) -> Dataquery:
        return UnknownDataquery(self._model)


def target(query: Query, name: str = "A", shape: str = "time_series") -> Target:
    model = {"query": query.text, "rawQuery": True, "alias": query.alias, "resultFormat": shape}
    return Target(refId=name, datasource=SOURCE, **model)


def among(tag: str, variable: str = "") -> str:
    """Grafana escapes a name for a regular expression, but not for an InfluxQL string."""
    return f'"{tag}" =~ /^${{{variable or tag}:regex}}$/'


def variable(name: str, query: str, *, several: bool = False) -> dashboard.QueryVariable:
    built = dashboard.QueryVariable(name).label(name.capitalize()).datasource(SOURCE).query(query)
    built.refresh(parts.VariableRefresh.ON_DASHBOARD_LOAD).multi(several).include_all(several)
    return built.current(parts.VariableOption(text="All", value="$__all")) if several else built


def board(name: str, title: str, since: str, until: str = "now") -> dashboard.Dashboard:
    """With the choice of plant, and links to the others."""
    plants = 'SHOW TAG VALUES FROM "signals" WITH KEY = "plant" WHERE "channel" = \'telemetry\''
    links = dashboard.DashboardLink("h2twin").type(parts.DashboardLinkType.DASHBOARDS).tags([UID])
    return (
        dashboard.Dashboard(title)
        .uid(f"{UID}-{name}")
        .tags([UID])
        .time(since, until)
        .timezone("browser")
        .refresh("30s")
        .tooltip(parts.DashboardCursorSync.CROSSHAIR)
        .link(links.include_vars(True))
        .with_variable(variable("plant", plants))
    )


def with_panels(built: dashboard.Dashboard, panels: Sequence[Any]) -> dashboard.Dashboard:
    for panel in panels:
        built.with_panel(panel)
    return built


def chart(
    title: str, about: str, unit: str | None, *queries: Query, steps: Steps = (), span: int = 12
) -> timeseries.Panel:
    """Without a unit, each series gets the one that its name ends in."""
    panel = _filled(timeseries.Panel(), title, about, queries).span(span).height(8)
    panel.span_nulls(_BRIDGED_MS).show_points(kinds.VisibilityMode.AUTO)
    panel.legend(
        common.VizLegendOptions().show_legend(True).placement(kinds.LegendPlacement.BOTTOM)
    )
    panel.tooltip(common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.MULTI))
    if unit is None:
        for ending, known in UNITS.items():
            panel.override_by_regexp(f"/.*_{ending}$/", _settings({"unit": known}))
    else:
        panel.unit(unit)
    if steps:
        dashed = common.GraphThresholdsStyleConfig().mode(kinds.GraphThresholdsStyleMode.DASHED)
        panel.thresholds(_thresholds(steps)).thresholds_style(dashed)
    for name, query in zip(ascii_uppercase, queries, strict=False):
        if query.style:
            style: dict[str, object] = {"custom.lineStyle": {"fill": "dash", "dash": [6, 4]}}
            if query.style != "level":
                style["custom.lineInterpolation"] = "stepAfter"
            if query.style == "limit":
                style["color"] = {"mode": "fixed", "fixedColor": ALARM}
            panel.override_by_query(name, _settings(style))
    return panel


def figure(
    title: str, about: str, unit: str, query: Query, steps: Steps = (), words: Sequence[str] = ()
) -> stat.Panel:
    """`words` stand for 0, 1, and so on."""
    panel = _filled(stat.Panel(), title, about, [query]).unit(unit).span(4).height(4)
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    panel.graph_mode(kinds.BigValueGraphMode.NONE).thresholds(_thresholds(steps))
    return panel.mappings(_words({n: (word, None) for n, word in enumerate(words)}))


def states(
    title: str, about: str, query: Query, meanings: Mapping[int, tuple[str, str | None]]
) -> statetimeline.Panel:
    """Each value with its word and its colour."""
    panel = _filled(statetimeline.Panel(), title, about, [query]).span(12).height(8)
    colours = dashboard.FieldColor().mode(parts.FieldColorModeId.FIXED).fixed_color(CALM)
    panel.span_nulls(_BRIDGED_MS).merge_values(True)
    return panel.mappings(_words(meanings)).color_scheme(colours)


def listing(title: str, about: str, query: Query) -> table.Panel:
    panel = table.Panel().title(title).description(about).datasource(SOURCE).span(24).height(8)
    return panel.with_target(target(query, shape="table"))


def renamed(panel: Panel, pattern: str) -> Panel:
    """Each series is called what the pattern's group takes from its name."""
    options = {"regex": pattern, "renamePattern": "$1"}
    return panel.with_transformation(parts.DataTransformerConfig("renameByRegex", options=options))


def as_data(built: object) -> Any:
    return json.loads(json.dumps(built, cls=JSONEncoder))


def _filled(panel: Panel, title: str, about: str, queries: Sequence[Query]) -> Panel:
    for name, query in zip(ascii_uppercase, queries, strict=False):
        panel.with_target(target(query, name))
    return panel.title(title).description(about).datasource(SOURCE)


def _thresholds(steps: Steps) -> dashboard.ThresholdsConfig:
    """Grey is normal. Steps that begin below zero have their colour on both sides."""
    base = steps[-1][1] if steps and steps[0][1] == CALM else CALM
    levels = [parts.Threshold(None, base), *(parts.Threshold(*step) for step in steps)]
    return dashboard.ThresholdsConfig().mode(parts.ThresholdsMode.ABSOLUTE).steps(levels)


def _words(meanings: Mapping[int, tuple[str, str | None]]) -> list[parts.ValueMapping]:
    results = {str(n): parts.ValueMappingResult(*meaning) for n, meaning in meanings.items()}
    return [parts.ValueMap(options=results)] if results else []


def _settings(values: Mapping[str, object]) -> list[parts.DynamicConfigValue]:
    return [parts.DynamicConfigValue(name, value) for name, value in values.items()]
