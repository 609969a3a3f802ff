"""One HTML file that needs no network, from a few kinds of block. All text stays text."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Notice:
    text: str
    is_warning: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    total: Sequence[str] = ()
    note: str = ""


@dataclass(frozen=True)
class Drawing:
    title: str
    svg: Markup
    note: str = ""


@dataclass(frozen=True)
class Chart:
    """A Plotly figure as plain data. Pass users' text in it through `chart_text`."""

    title: str
    traces: Sequence[Mapping[str, Any]]
    layout: Mapping[str, Any]
    times: Mapping[str, Any] | None = None
    """A shared axis of local times; see `h2twin.report.timeline`."""


Block = Tiles | Notice | Table | Drawing | Chart


def number(value: float | None, digits: int = 2) -> str:
    return "–" if value is None else f"{round(value, digits) + 0.0:,.{digits}f}"


def chart_text(text: str) -> str:
    """Plotly reads tags and entities in labels."""
    return html.escape(text, quote=False)


def render(title: str, subtitle: str, blocks: Sequence[Block]) -> str:
    assets = files("h2twin.report") / "assets"
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    template = environment.from_string((assets / "page.html").read_text("utf-8"))
    return template.render(
        title=title,
        subtitle=subtitle,
        blocks=[(type(block).__name__, block) for block in blocks],
        style=Markup((assets / "page.css").read_text("utf-8")),
        script=Markup((assets / "charts.js").read_text("utf-8")),
        plotly=Markup(get_plotlyjs()),
    )
