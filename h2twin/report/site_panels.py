"""The course of any site over time: its grid, its buses, its levels and its outages."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from h2twin.assets.buses import POWER
from h2twin.assets.context import Columns, Horizon
from h2twin.report.balance import ROUNDING, drawn_together, level_unit, shown_flows
from h2twin.report.timeline import COLOURS, GREY, Line, Panel
from h2twin.scheduling import accounts
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

ACTUAL_COLOUR = "#111827"
_MORE_COLOURS = ("#c2578f", "#6b8e23", "#4fa3e0", "#d4a917", "#4b4f9c")


def site_panels(problem: Problem, planned: Columns, actual: Columns | None = None) -> list[Panel]:
    """Buses and trends are drawn as measured, if the plan was run."""
    site = _Site(problem, planned, actual)
    return [
        site.prices(),
        site.grid(),
        *site.buses(),
        *site.levels(),
        *site.outages(),
        *site.trends(),
    ]


class _Site:
    def __init__(self, problem: Problem, planned: Columns, actual: Columns | None) -> None:
        self.problem, self.planned, self.actual = problem, planned, actual
        self.groups = drawn_together(problem)
        self.colours = dict(zip(self.groups, cycle((*COLOURS, *_MORE_COLOURS))))

    def _compared(
        self, what: str, planned: Floats, actual: Floats | None, colour: str
    ) -> list[Line]:
        if actual is None:
            return [Line(what, planned, colour, filled=True)]
        measured = Line(f"{what}, actual", actual, ACTUAL_COLOUR)
        return [Line(f"{what}, planned", planned, colour, filled=True), measured]

    def prices(self) -> Panel:
        problem = self.problem
        lines = [Line("Price", problem.price, COLOURS[1])]
        if problem.position_mw is not None:
            lines.append(Line("Deviation price", problem.deviation_price, COLOURS[3]))
        if np.ptp(problem.tariff_per_mwh):
            lines.append(Line("Tariff", problem.tariff_per_mwh, GREY))
        return Panel(f"Price, {problem.plant.currency}/MWh", lines)

    def grid(self) -> Panel:
        problem, power = self.problem, self.planned["grid.power_mw"]
        measured = self.actual["grid.power_mw"] if self.actual else None
        lines = self._compared("Grid power", power, measured, COLOURS[0])
        if problem.position_mw is not None:
            lines.append(Line("Position", problem.position_mw, COLOURS[3], dashed=True))
        export_mw, import_mw = problem.grid_limits_mw
        if np.isfinite(import_mw).all() and import_mw.any():
            lines.append(Line("Limit", import_mw, GREY, dashed=True))
        if np.isfinite(export_mw).all() and power.min() < -ROUNDING:
            lines.append(Line("Export limit", -export_mw, GREY, dashed=True))
        return Panel("Grid, MW", lines)

    def buses(self) -> Iterator[Panel]:
        """What is given stands above the axis, and what is taken below it."""
        for name, flows in shown_flows(self.problem, self.actual or self.planned).items():
            bus = self.problem.buses[name]
            summed = {
                group: np.sum([flows[each] for each in members], axis=0)
                for group, members in self.groups.items()
                if members[0] in flows
            }
            if bus.is_internal or (name == POWER and len(summed) <= 2):
                continue
            lines = [
                Line(f"{way} {group}", sign * part, self.colours[group], stack=way)
                for way, sign in (("From", 1), ("To", -1))
                for group, flow in summed.items()
                if (part := (sign * flow).clip(0)).max() > ROUNDING
            ]
            if bus.spill and (surplus := np.sum(list(summed.values()), axis=0)).max() > ROUNDING:
                lines.append(Line("Spilled", -surplus.clip(0), GREY, stack="To"))
            if lines:
                yield Panel(f"{name}, {bus.units.rate_symbol}", lines)

    def levels(self) -> Iterator[Panel]:
        for group, members in self.groups.items():
            stores = [
                self.problem.assets[name].level_limits(Horizon(self.problem, name))
                for name in members
            ]
            for column in stores[0]:
                initial = sum(store[column].initial for store in stores)
                low = np.sum([store[column].low for store in stores], axis=0)
                high = np.sum([store[column].high for store in stores], axis=0)
                planned, actual = (
                    np.append(initial, accounts.total(self.problem, each, members, column))
                    for each in (self.planned, self.actual or self.planned)
                )
                measured = actual if self.actual else None
                lines = self._compared(group, planned, measured, self.colours[group])
                lines += [
                    # A limit holds at the end of its step, like the level.
                    Line(what, np.append(limit[0], limit), GREY, dashed=True)
                    for what, limit in (("Capacity", high), ("Minimum", low))
                    if limit.any()
                ]
                yield Panel(f"Level, {level_unit(column)}", lines)

    def outages(self) -> Iterator[Panel]:
        lines = []
        for group, members in self.groups.items():
            if "available" in self.problem.assets[members[0]].inputs():
                shares = [Horizon(self.problem, name).value("available") for name in members]
                if (lost := 100 - 100 * np.mean(shares, axis=0)).max() > 0:
                    lines.append(Line(group, lost, self.colours[group], filled=True))
        if lines:
            yield Panel("Unavailable, %", lines)

    def trends(self) -> Iterator[Panel]:
        problem, columns = self.problem, {**self.planned, **(self.actual or {})}
        panels: dict[str, dict[str, Floats]] = defaultdict(dict)
        for group, members in self.groups.items():
            for name in members:
                for panel, label, column in problem.assets[name].trends(group):
                    # Prices of several assets are averaged, and amounts are added.
                    weight = 1 / len(members) if "{currency}" in panel else 1.0
                    title = panel.replace("{currency}", problem.plant.currency)
                    values = weight * columns[f"{name}.{column}"]
                    panels[title][label] = panels[title].get(label, 0.0) + values
        for title, found in panels.items():
            shades = cycle((*COLOURS[2:], *COLOURS[:2]))
            yield Panel(title, [Line(label, each, next(shades)) for label, each in found.items()])
