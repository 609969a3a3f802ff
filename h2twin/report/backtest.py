"""The report of a backtest."""

from collections.abc import Iterator

import numpy as np

from h2twin.assets.context import Horizon
from h2twin.backtest.result import STRATEGIES, Backtest
from h2twin.plant.review import caveats
from h2twin.report.balance import balance_tables
from h2twin.report.flow_diagram import flow_diagram
from h2twin.report.operation import cause_label
from h2twin.report.page import Block, Chart, Notice, Table, Tile, Tiles, render
from h2twin.report.site_panels import site_panels
from h2twin.report.timeline import COLOURS, Line, Panel, timeline
from h2twin.scheduling import accounts
from h2twin.scheduling.problem import Problem

_COLOURS = {"": COLOURS[0], "threshold_": COLOURS[1], "foresight_": COLOURS[2]}


def backtest_report(result: Backtest, *, synthetic_prices: bool = False) -> str:
    problem, plant = result.plan.problem, result.plan.problem.plant
    course = (problem.start, problem.step, len(problem), plant.timezone, _panels(result))
    made_up = any(asset.is_synthetic() for asset in problem.assets.values())
    blocks: list[Block] = [
        *[Notice("The prices are synthetic. They are not market data.")] * synthetic_prices,
        *[Notice("The loads or the weather are synthetic. They are not measurements.")] * made_up,
        *(Notice(note, is_warning=True) for note in result.notes),
        _headline(result),
        *_known_in_advance(problem),
        *map(Notice, caveats(plant)),
        _monthly_savings(result),
        _by_month(result, "cost", f"Cost by month, {plant.currency}"),
        _by_cause(result),
        _by_month(result, "starts", "Starts by month"),
        *[_by_month(result, "wear", f"Wear by month, {plant.currency}")] * _has_wear(result),
        flow_diagram(problem, result.plan.columns, "Flows, day by day"),
        timeline(f"Day by day, in {plant.timezone} time", *course),
        *balance_tables(problem, {STRATEGIES[""]: result.plan.columns}),
        Notice(_meanings(result)),
    ]
    span = f"{problem.label(0)} to {problem.label(len(problem))}"
    steps = f"{len(problem):,} steps of {problem.step_h * 60:g} min"
    return render(plant.name, f"Backtest · {span} · {steps}", blocks)


def _has_wear(result: Backtest) -> bool:
    return any(result.by_step[f"{prefix}wear"].any() for prefix in STRATEGIES)


def _whole(value: float) -> str:
    return f"{round(value):,}"


def _headline(result: Backtest) -> Tiles:
    currency, bound = result.plan.problem.plant.currency, result.foresight_bound

    def tile(label: str, amount: float, detail: str) -> Tile:
        return Tile(label, f"{_whole(amount)} {currency}", detail)

    flat, rule = (_whole(cost) for cost in (result.flat_cost, result.threshold_cost))
    proof = "no proven bound" if bound is None else f"no plan below {_whole(bound)} {currency}"
    tiles = [
        tile("Cost, day by day", result.cost, "on published prices alone"),
        tile("Saving over flat", result.flat_cost - result.cost, f"flat: {flat} {currency}"),
        tile(
            "Saving over threshold", result.threshold_cost - result.cost, f"rule: {rule} {currency}"
        ),
        tile("Perfect foresight", result.foresight_cost, proof),
    ]
    if (share := result.captured_share) is not None:
        tiles.append(Tile("Captured", f"{share:.1%}", "of foresight's saving over flat"))
    return Tiles(tiles)


def _monthly_savings(result: Backtest) -> Chart:
    months, currency = result.months, result.plan.problem.plant.currency
    traces = [
        {
            "type": "bar",
            "name": STRATEGIES[prefix],
            "x": list(months),
            "y": [round(sums["flat_cost"] - sums[f"{prefix}cost"]) for sums in months.values()],
            "marker": {"color": _COLOURS[prefix]},
        }
        for prefix in ("threshold_", "", "foresight_")
    ]
    layout = {
        "height": 320,
        "margin": {"l": 70, "r": 30, "t": 30, "b": 40},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "xaxis": {"type": "category"},
        "yaxis": {"title": {"text": currency}},
    }
    return Chart("Saving over flat operation, by month", traces, layout)


def _by_month(result: Backtest, measure: str, title: str) -> Table:
    keys = [prefix + measure for prefix in STRATEGIES]
    return Table(
        title,
        header=["", *STRATEGIES.values()],
        rows=[[name, *(_whole(sums[k]) for k in keys)] for name, sums in result.months.items()],
        total=["Total", *(_whole(float(result.by_step[key].sum())) for key in keys)],
    )


def _by_cause(result: Backtest) -> Table:
    costs = [accounts.costs_by_cause(*each) for each in result.operations.values()]
    return Table(
        f"Cost by cause, {result.plan.problem.plant.currency}",
        header=["", *STRATEGIES.values()],
        rows=[
            [cause_label(cause), *(_whole(each.get(cause, 0)) for each in costs)]
            for cause in costs[0]
        ],
        total=["Total", *(_whole(sum(each.values())) for each in costs)],
    )


def _panels(result: Backtest) -> list[Panel]:
    problem, costs = result.plan.problem, result.by_step
    savings = [
        Line(STRATEGIES[p], np.cumsum(np.append(0, costs["flat_cost"] - costs[f"{p}cost"])), colour)
        for p, colour in _COLOURS.items()
    ]
    saved = Panel(f"Saved, {problem.plant.currency}", savings)
    return [saved, *site_panels(problem, result.plan.columns)]


def _meanings(result: Backtest) -> str:
    plant = result.plan.problem.plant
    flat = "makes the same hydrogen at a constant rate, with batteries and generators at rest"
    if plant.follows_loads:
        flat = "plans each day at one price, the mean of the last four weeks"
    return (
        "Day by day, each day is planned when its prices appear, with a forecast beyond it. "
        f"Flat operation {flat}. The threshold rule sees only whether a price is cheap or dear by "
        "the last seven days. Perfect foresight knows every price in advance. A month's cost "
        "includes hydrogen or energy stored for the next, so only the totals compare exactly."
    )


def _known_in_advance(problem: Problem) -> Iterator[Notice]:
    """The keys that vary and are not forecast."""
    known = [
        f"{asset.path(name)}.{key}"
        for name, asset in problem.assets.items()
        for key, each in asset.inputs().items()
        if Horizon(problem, name).varies(key) and not each.is_traded
    ]
    known += ["emergency calls"] * bool(problem.plant.chp and problem.plant.chp.emergency)
    if known:
        yield Notice(f"These are taken as known in advance, without error: {', '.join(known)}.")
