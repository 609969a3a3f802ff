"""A site's sizing from start to end, and its figures, tables and files."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from h2twin.design.refinement import scale_of
from h2twin.design.result import Columns, Design
from h2twin.design.site.period import Period
from h2twin.design.site.plant_file import sized_text
from h2twin.design.site.sizes import Size, built, sizes_of
from h2twin.design.site.sizing import Choice, choose
from h2twin.design.site.study import SiteStudy
from h2twin.design.study import Inputs, Job
from h2twin.errors import InputError
from h2twin.scheduling.inputs import inputs_of
from h2twin.scheduling.scheduler import MOST_STEPS

TRUSTED_GAP, ROUNDING = 0.01, 1e-4


def solve(study: SiteStudy, inputs: Inputs, job: Job) -> Design:
    assert inputs.prices is not None
    for key, each in inputs_of(study.plant).items():
        if each.file is not None and key not in inputs.series:
            raise InputError(f"{each.path} names a file, so it needs a series under {key!r}.")
    if len(inputs.prices) > MOST_STEPS:
        raise InputError(f"A site is sized on {MOST_STEPS:,} steps at most. Use --from and --to.")
    offered = sizes_of(study.plant)
    closed = [size for size in offered if not size.invest.max]
    plant = built(study.plant, closed, [0.0] * len(closed)).plant
    sizes = [size for size in offered if size.invest.max and size.asset in plant.assets]
    if not sizes:
        raise InputError("Every asset under invest has a max of zero, so there is no choice.")
    period = Period(study.plant, inputs.prices, inputs.series)
    period.problem(study.plant)  # which refuses gaps before any work is done
    choice = choose(Period(plant, inputs.prices, inputs.series), sizes, job)
    chosen = dict(zip((s.name for s in sizes), choice.scheduled.values.tolist(), strict=True))
    capacities = {size.name: chosen.get(size.name, 0.0) for size in offered}
    figures, files = _figures(study, period, offered, capacities, choice), {}
    if choice.scheduled.plan:
        files["plant.toml"] = sized_text(study.text, study.plant, choice.scheduled.built)
    return Design(
        figures,
        list(_rows(offered, figures, study.currency)),
        _tables(offered, figures, choice),
        files,
        tuple(_notes(study, period, offered, figures, choice)),
    )


def _figures(
    study: SiteStudy,
    period: Period,
    sizes: Sequence[Size],
    capacities: dict[str, float],
    choice: Choice,
) -> dict[str, Any]:
    scheduled, plan = choice.scheduled, choice.scheduled.plan
    investments = [(size, size.invest.cost * capacities[size.name]) for size in sizes]
    fixed = {
        "capital": sum(size.capital_charge * money for size, money in investments),
        "upkeep": sum(size.invest.upkeep_share * money for size, money in investments),
    }
    cost, relaxed = scheduled.annual_cost, choice.relaxed_cost
    scale = scale_of(cost, sum(fixed.values()))
    bound = None
    if choice.bound is not None and choice.bound <= cost + ROUNDING * scale:
        bound = min(choice.bound, cost)
    delivered_kg = plan.figures.delivered_kg / period.years if plan else 0.0
    income = -scheduled.running_costs.get("contract_income", 0.0) + 0.0
    return {
        "objective_is": "annual_cost",
        "objective": cost if relaxed is None else relaxed,
        "full_year_objective": cost,
        "bound": bound,
        "gap": None if bound is None else (cost - bound) / scale,
        "capacities": capacities,
        "investment": sum(money for _, money in investments),
        "annual_costs": fixed | scheduled.running_costs,
        "annual_income": income,
        "npv": -study.economics.margin_worth * cost + 0.0,
        "lcoh": (cost + income) / delivered_kg if delivered_kg else None,
        "delivered_kg_per_year": delivered_kg,
        "days": period.days,
        "sample_days": choice.sample_days,
        "schedule_cost": plan.cost if plan else 0.0,
        "max_violation": plan.max_violation if plan else 0.0,
        "first_start_utc": f"{period.prices.start:%Y-%m-%dT%H:%M:%SZ}",
        "step_minutes": period.prices.step.total_seconds() / 60,
        "timezone": study.plant.timezone,
    }


def _tables(
    sizes: Sequence[Size], figures: Mapping[str, Any], choice: Choice
) -> dict[str, Columns]:
    chosen, costs = [(s, figures["capacities"][s.name]) for s in sizes], figures["annual_costs"]
    tables: dict[str, Columns] = {
        "capacities": {
            "asset": [size.asset for size in sizes],
            "key": [size.key for size in sizes],
            "size": [value for _, value in chosen],
            "unit": [size.unit for size in sizes],
            "min": [size.invest.min for size in sizes],
            "max": [size.invest.max for size in sizes],
            "life_years": [size.life_years for size in sizes],
            "investment": [size.invest.cost * value for size, value in chosen],
            "annual_cost": [size.annual_cost * value for size, value in chosen],
        },
        "costs": {"cause": list(costs), "annual_cost": list(costs.values())},
    }
    if plan := choice.scheduled.plan:
        frame = plan.to_frame()
        times = [f"{time:%Y-%m-%dT%H:%M:%SZ}" for time in frame.index]
        tables["schedule"] = {"start_utc": times} | {str(k): v.tolist() for k, v in frame.items()}
    return tables


def size_text(value: float, unit: str) -> str:
    return f"{value:,.6g} {'unit' if (value, unit) == (1, 'units') else unit}".rstrip()


def _rows(
    sizes: Sequence[Size], figures: Mapping[str, Any], currency: str
) -> Iterator[tuple[str, str]]:
    def money(amount: float) -> str:
        return f"{round(amount):>12,} {currency}"

    for size in sizes:
        yield size.name, size_text(figures["capacities"][size.name], size.unit)
    yield "Investment", money(figures["investment"])
    scheduled = f"less income, scheduled on {figures['days']:,.4g} days"
    yield "Annual cost", f"{money(figures['full_year_objective'])}, {scheduled}"
    for cause, amount in figures["annual_costs"].items():
        if round(amount):
            yield f"  {cause.replace('_', ' ')}", money(amount)
    if figures["bound"] is not None:
        yield (
            "No design costs less than",
            f"{money(figures['bound'])}, a gap of {figures['gap']:.2%}",
        )
    if figures["annual_income"] or figures["lcoh"] is None:
        yield "NPV", money(figures["npv"])
    if figures["lcoh"] is not None:
        yield "Levelized cost", f"{figures['lcoh']:>12,.3f} {currency}/kg under contract"


def _notes(
    study: SiteStudy,
    period: Period,
    sizes: Sequence[Size],
    figures: Mapping[str, Any],
    choice: Choice,
) -> Iterator[str]:
    plant, design, capacities = study.plant, choice.scheduled.built.plant, figures["capacities"]
    if choice.bound is None:
        yield "Time ran out before there was a bound. The sizes are those of the sample."
    elif figures["bound"] is None:
        yield "There is no bound, as the rows of some asset are not in proportion to its size."
    if choice.scheduled.is_enlarged:
        yield (
            "Minimum loads or whole starts need more equipment than the relaxation does, so sizes "
            "were raised until the scheduler found a plan."
        )
    if period.is_short:
        yield f"The prices cover {period.days:.4g} days, which are scaled up to a year."
        if "peak_charge" in figures["annual_costs"]:
            yield "Part of a month bears its share of the peak charge; peak_so_far_mw is not used."
    for name, asset in plant.assets.items():
        if asset.is_synthetic():
            yield f"The inputs of {name!r} are synthetic, not measured."
        if asset.physical_stack() and name in design.assets.keys() - design.stacks.keys():
            yield f"{name!r} is scaled by its curve and loses its stack. invest.count keeps it."
    if full := [s.name for s in sizes if s.invest.min < s.invest.max <= capacities[s.name]]:
        yield f"At the max of its invest table: {', '.join(full)}."
    if choice.scheduled.plan is None:
        yield "Nothing pays at these prices, so the best design is to build nothing."
    elif gone := [name for name in plant.assets if name not in design.assets]:
        yield f"Left out of the plant file: {', '.join(gone)}."
    if (figures["gap"] or 0.0) > TRUSTED_GAP:
        yield f"The gap is {figures['gap']:.2%}: another design or plan may be that much better."
