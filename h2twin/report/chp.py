"""A combined heat and power plant in a plan's report, and the report of a sweep."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, groupby
from typing import Any

import numpy as np

from h2twin.assets.chp.producer import COUNTS, OFF, PHASES
from h2twin.assets.chp.site import chp_of
from h2twin.assets.context import Columns
from h2twin.report.page import Block, Chart, Notice, Table, Tile, Tiles, chart_text, render
from h2twin.report.plots import Curve, Plot, side_by_side
from h2twin.report.timeline import COLOURS, GREY, Line, Panel, timeline
from h2twin.scheduling.chp import accounts
from h2twin.scheduling.chp.rolling import is_rolled
from h2twin.scheduling.chp.studies import Case
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

_PHASE_COLOURS = ("", "#8a56b8", "#e5a23c", "#2563a8", "#b8403a")
SYNTHETIC = "The loads or the weather are synthetic. They are not measurements."


def _money(amount: float | None) -> str:
    return "–" if amount is None else f"{round(amount) + 0:,}"


def chp_notices(problem: Problem) -> Iterator[Notice]:
    if chp_of(problem).loads.is_synthetic:
        yield Notice(SYNTHETIC)
    if is_rolled(problem):
        yield Notice("Planned day by day: the gap and the bound hold for each day by itself.")


def chp_tiles(problem: Problem, columns: Columns, cost: float) -> Iterator[Tile]:
    figures, currency = accounts.chp_figures(problem, columns), problem.plant.currency
    separate = float(accounts.separate_supply_cost(problem).sum())
    if not problem.plant.electrolyzer:
        detail = f"grid and boiler: {_money(separate)} {currency}"
        yield Tile("Income over separate supply", f"{_money(separate - cost)} {currency}", detail)
    surplus = f"{_money(figures['surplus_mwh'])} MWh beyond the site's load"
    yield Tile("Generated", f"{_money(figures['generated_mwh'])} MWh", surplus)
    fuel = f"{_money(figures['fuel_mwh'])} MWh of fuel"
    yield Tile("Heat rate", f"{_money(figures['heat_rate_btu_per_kwh'])} Btu/kWh", fuel)


def chp_blocks(problem: Problem, columns: Columns) -> Iterator[Block]:
    yield _gantt(problem, columns)
    yield _timeline("Power and steam by unit", problem, list(_panels(problem, columns)))
    rows = []
    for name in chp_of(problem).units:
        counts = [columns[f"{name}.{key}"].sum() for key in COUNTS]
        share = (columns[f"{name}.phase"] != OFF).mean()
        rows.append([name, f"{share:.0%}", *(f"{count:.0f}" for count in counts)])
    yield Table("Units", rows, ["", "Committed", "Hot", "Warm", "Cold starts", "Stops"])


def _timeline(title: str, problem: Problem, panels: Sequence[Panel]) -> Chart:
    zone = problem.plant.timezone
    return timeline(title, problem.start, problem.step, len(problem), zone, panels)


def _panels(problem: Problem, columns: Columns) -> Iterator[Panel]:
    chp = chp_of(problem)
    colours = dict(zip(chp.units, cycle(COLOURS)))

    def by_unit(quantity: str) -> list[Line]:
        found = ((name, columns.get(f"{name}.{quantity}")) for name in chp.units)
        return [
            Line(n, values, colours[n], stack="units") for n, values in found if values is not None
        ]

    load = Line(
        "Load, with chillers", columns["chp.load_mw"] + columns["chp.chiller_mw"], "#111827"
    )
    yield Panel("Power, MW", [*by_unit("power_mw"), load])
    steam_load = Line("Load", columns["chp.steam_load_kg_per_s"], "#111827")
    yield Panel("Steam, kg/s", [*by_unit("steam_kg_per_s"), steam_load])
    heat_rate = accounts.heat_rate_btu_per_kwh(problem, columns)
    yield Panel("Btu/kWh", [Line("Heat rate", heat_rate, COLOURS[4])])
    if chp.emergency:
        held, called = columns["chp.held_mw"], columns["chp.called_mw"]
        yield Panel("Reserve, MW", [Line("Held", held, GREY), Line("Called", called, COLOURS[4])])


def _gantt(problem: Problem, columns: Columns) -> Chart:
    """One thick line for each phase, on the axis of the other charts."""
    names, edges = list(chp_of(problem).units), len(problem) + 1
    lines, height = [], 26 * len(names)
    for row, name in enumerate(names):
        for phase in np.unique(columns[f"{name}.phase"]).astype(int):
            if phase != OFF:
                lines.append((row, phase, columns[f"{name}.phase"] == phase))
    frame = _timeline("Phases", problem, [Panel("", [Line("", np.full(edges, np.nan))])])
    shapes = [
        {
            "type": "rect",
            "x0": first,
            "x1": end,
            "y0": row - 0.36,
            "y1": row + 0.36,
            "fillcolor": _PHASE_COLOURS[phase],
            "line": {"width": 0},
        }
        for row, phase, holds in lines
        for first, end in _runs(holds.tolist())
    ]
    key: list[dict[str, Any]] = [
        {
            "name": label.capitalize(),
            "y": [-9.0] * edges,  # out of sight: these lines only make the legend and the axis
            "mode": "lines",
            "hoverinfo": "skip",
            "line": {"color": colour, "width": 10},
        }
        for label, colour in zip(PHASES[1:], _PHASE_COLOURS[1:], strict=True)
    ]
    top = height / (height + 40)
    units = {
        "domain": [0, top],
        "range": [len(names) - 0.5, -0.5],
        "tickvals": list(range(len(names))),
        "ticktext": [chart_text(name) for name in names],
        "fixedrange": True,
        "zeroline": False,
        "showgrid": False,
    }
    legend = {**frame.layout["legend"], "y": top}
    changes = {"height": height + 90, "yaxis": units, "legend": legend, "shapes": shapes}
    return replace(frame, traces=key, layout={**frame.layout, **changes, "meta": None})


def _runs(holds: list[bool]) -> Iterator[tuple[int, int]]:
    first = 0
    for is_held, steps in groupby(holds):
        end = first + len(list(steps))
        if is_held:
            yield first, end
        first = end


def sweep_rows(cases: Sequence[Case]) -> list[list[str]]:
    """Case, cost, income, and income as a share of the baseline's cost."""
    rows = []
    for case in cases:
        share = "–"
        if case.income is not None and case.baseline and case.baseline.cost > 0:
            share = f"{case.income / case.baseline.cost:.1%}"
        cost = _money(case.plan.cost) if case.plan else "no plan"
        rows.append([case.label, cost, _money(case.income), share])
    return rows


def sweep_report(
    problem: Problem,
    cases: Sequence[Case],
    x_label: str,
    notes: Sequence[str],
    safe_mw: float | None,
) -> str:
    currency = problem.plant.currency
    blocks: list[Block] = [*chp_notices(problem), *map(Notice, notes)]
    blocks += [Notice(f"{c.label}: {c.reason}", is_warning=True) for c in cases if c.reason]
    if safe_mw is not None:
        detail = "the least surplus of all units over the site's load"
        blocks.append(Tiles([Tile("Largest safe capacity", f"{safe_mw:.1f} MW", detail)]))
    if x_label:

        def curves(name: str, values: Sequence[float | None], colour: str) -> list[Curve]:
            x: Floats = np.array([case.value for case in cases], dtype=float)
            y: Floats = np.array(values, dtype=float) / 1000
            return [Curve(name, x, y, colour), Curve("", x, y, colour, "markers")]

        income = curves("Income", [case.income for case in cases], COLOURS[2])
        costs = curves("Cost", [c.plan.cost if c.plan else None for c in cases], COLOURS[0])
        baselines = [case.baseline.cost if case.baseline else None for case in cases]
        costs += curves("Baseline", baselines, GREY)
        both = (("Income", income), ("Cost", costs))
        plots = [Plot(f"{what}, thousand {currency}", lines, x_label) for what, lines in both]
        blocks.append(side_by_side("Against the baseline", plots))
    header = ["", f"Cost, {currency}", f"Income, {currency}", "Of the baseline"]
    blocks.append(Table("Cases", sweep_rows(cases), header))
    return render(
        problem.plant.name, f"{problem.label(0)} to {problem.label(len(problem))}", blocks
    )
