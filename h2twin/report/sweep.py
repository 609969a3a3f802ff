"""The page and the table of a sweep of a study."""

from typing import Any

from h2twin.design.result import to_csv
from h2twin.design.sweep.cases import SCENARIO, label
from h2twin.design.sweep.outcomes import Outcomes
from h2twin.report.page import Block, Chart, Notice, Table, chart_text, render
from h2twin.report.timeline import COLOURS

FILES = ("sweep.csv", "report.html")
_DASHES = ("solid", "dash", "dot")


def sweep_files(outcomes: Outcomes) -> dict[str, str]:
    return dict(zip(FILES, (to_csv(outcomes.table()), _page(outcomes)), strict=True))


def shown(objective: float | None) -> str:
    if objective is None:
        return "failed"
    return f"{objective:,.0f}" if abs(objective) >= 1e4 else f"{objective:.5g}"


def measure(outcomes: Outcomes) -> str:
    """What the study's objective is."""
    study = outcomes.sweep.study
    if study.kind == "vessel":
        return f"Cost, {study.currency}"
    if study.kind == "site":
        return f"Annual cost less income, {study.currency}"
    if study.kind == "hub" or getattr(study, "objective", None) == "levelized_cost":
        return f"Levelized cost, {study.currency}/kg"
    return f"NPV, {study.currency}"


def _page(outcomes: Outcomes) -> str:
    sweep = outcomes.sweep
    blocks: list[Block] = []
    if any(each["synthetic_prices"] for each in outcomes.summaries):
        blocks.append(Notice("The prices are synthetic, not market data.", is_warning=True))
    if failures := outcomes.failures:
        blocks.append(Notice(f"Failed cases: {len(failures):,}. They are listed last.", True))
    blocks.append(Notice(f"The base case is {outcomes.title(sweep.base)}."))
    if outcomes.swings():
        blocks.append(_tornado(outcomes))
    blocks += [_along(outcomes, n) for n, axis in enumerate(sweep.axes) if len(axis.values) > 1]
    rows = []
    for place, result in outcomes.results.items():
        gap = None if isinstance(result, str) else result.get("gap")
        figures = shown(outcomes.objective(place)), "–" if gap is None else f"{100 * gap:.2f} %"
        rows.append([*map(label, sweep.settings(place).values()), *figures])
    blocks.append(Table("Cases", rows, [*(a.name for a in sweep.axes), measure(outcomes), "Gap"]))
    if notes := outcomes.notes:
        blocks.append(Table("Notes", [[note] for note in notes]))
    if failures:
        blocks.append(Table("Failed cases", list(failures.items())))
    return render(sweep.study.name, f"Sweep of a design study: {sweep.study.kind}", blocks)


def _tornado(outcomes: Outcomes) -> Chart:
    swings, base = outcomes.swings(), outcomes.objective(outcomes.sweep.base)
    names = [chart_text(swing.varied) for swing in swings]
    low, high = min(s.lowest for s in swings), max(s.highest for s in swings)
    bars = {"type": "bar", "orientation": "h", "y": names, "width": 0.5, "hoverinfo": "skip"}
    bars |= {"base": [s.lowest for s in swings], "x": [s.highest - s.lowest for s in swings]}
    traces: list[dict[str, Any]] = [bars | {"marker": {"color": COLOURS[0]}}]
    for side, ends in (("left", [s[1:3] for s in swings]), ("right", [s[3:] for s in swings])):
        texts = [f" {chart_text(label(at))} " for _, at in ends]
        at_ends = {"x": [x for x, _ in ends], "y": names, "text": texts, "cliponaxis": False}
        traces.append(at_ends | {"mode": "text", "textposition": f"middle {side}"})
    room = 0.25 * (high - low) or 1.0
    line = {"type": "line", "x0": base, "x1": base, "yref": "paper", "y0": 0, "y1": 1}
    layout = {
        "height": 100 + 48 * len(swings),
        "margin": {"l": 80, "r": 20, "t": 10, "b": 55},
        "showlegend": False,
        "xaxis": {"title": {"text": measure(outcomes)}, "range": [low - room, high + room]},
        "yaxis": {"type": "category", "autorange": "reversed", "automargin": True},
        "shapes": [] if base is None else [line | {"line": {"width": 1.5, "dash": "dot"}}],
    }
    return Chart("Sensitivity: one thing varied, the rest as in the base case", traces, layout)


def _along(outcomes: Outcomes, number: int) -> Chart:
    """A line for each scenario."""
    sweep, axis = outcomes.sweep, outcomes.sweep.axes[number]
    is_numeric = all(type(value) in (int, float) for value in axis.values)
    x: list[Any] = list(axis.values) if is_numeric else [chart_text(label(v)) for v in axis.values]
    order = sorted(range(len(x)), key=x.__getitem__) if is_numeric else range(len(x))
    traces = []
    for count, centre in enumerate(sweep.centres() if axis.key else [sweep.base]):
        places, (turn, colour) = sweep.line(number, centre), divmod(count, len(COLOURS))
        traces.append(
            {
                "name": chart_text(label(sweep.settings(centre).get(SCENARIO, ""))),
                "x": [x[index] for index in order],
                "y": [outcomes.objective(places[index]) for index in order],
                "mode": "lines+markers" if is_numeric else "markers",
                "marker": {"size": 8},
                "line": {"color": COLOURS[colour], "dash": _DASHES[turn % len(_DASHES)]},
            }
        )
    kind = "linear" if is_numeric else "category"
    layout = {
        "height": 340,
        "margin": {"l": 80, "r": 20, "t": 10, "b": 55},
        "showlegend": len(traces) > 1,
        "xaxis": {"title": {"text": chart_text(axis.name)}, "type": kind, "automargin": True},
        "yaxis": {"title": {"text": measure(outcomes)}},
    }
    return Chart(f"By {axis.name}", traces, layout)
