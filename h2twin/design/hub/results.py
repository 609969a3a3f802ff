"""Running both levels of a study, and what they found as plain data."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from h2twin.design.hub.block import BlockType
from h2twin.design.hub.catalogue import block_types
from h2twin.design.hub.operation import Operation
from h2twin.design.hub.problem import HOURS_PER_YEAR, Hub
from h2twin.design.hub.search import Outcome, least_lcoh
from h2twin.design.hub.sizing import TECHNOLOGIES, Charges, DesignedBlock, design_blocks
from h2twin.design.hub.sources import CATALOGUE, Year, year_of
from h2twin.design.hub.study import HubStudy
from h2twin.design.result import Columns, Design
from h2twin.design.study import Inputs, Job
from h2twin.errors import InputError

EQUIPMENT = ("preheater", "separators", "pump", "compressors", "intercoolers")
Designed = Mapping[str, DesignedBlock]


def offer(study: HubStudy, inputs: Inputs) -> tuple[dict[str, BlockType], Designed]:
    """Every type of block by name, and the designs of those that level one made."""
    designed = {}
    if study.recipe is not None:
        site, charge = study.site, study.economics.capital_charge
        charges = Charges(charge + site.upkeep_share, charge * site.cost / site.capacity_mw)
        designed = {each.layout.name: each for each in design_blocks(study.recipe, charges)}
    if study.catalogue_file is not None and CATALOGUE not in inputs.texts:
        raise InputError("catalogue_file was not sent with the study.")
    try:
        rows = json.loads(inputs.texts.get(CATALOGUE, "{}"))
    except (ValueError, RecursionError):
        rows = None
    if not isinstance(rows, dict):
        raise InputError("The catalogue must be sent as a JSON object of blocks by name.")
    listed = block_types(rows)
    for name, times in Counter([*designed, *study.catalogue, *listed]).items():
        if times > 1:
            raise InputError(f"Two blocks are called {name!r}. Rename one in the catalogue.")
    types = {name: each.type for name, each in designed.items()} | study.catalogue | listed
    if not types:
        raise InputError("There are no blocks to choose from. Raise `most`, or give a catalogue.")
    return types, designed


def hub_of(study: HubStudy, inputs: Inputs, types: Sequence[BlockType]) -> tuple[Hub, Year]:
    site, charge = study.site, study.economics.capital_charge
    draw = max(each.draw_mw(1.0, 1.0) for each in types) / site.converter_efficiency
    # A little more than the hub can take, so that an unlimited tier never seems scarce.
    year = year_of(study, inputs, 1.01 * draw * site.capacity_mw)
    costs = (charge * site.cost, charge + site.upkeep_share)
    return Hub(types, year.supply, site.capacity_mw, site.converter_efficiency, *costs), year


def solve(study: HubStudy, inputs: Inputs, job: Job) -> Design:
    types, designed = offer(study, inputs)
    hub, year = hub_of(study, inputs, list(types.values()))
    outcome, names = least_lcoh(hub, study.horizon.gap, job), list(types)
    figures = _figures(study, outcome, names) | {
        "lcoh_on_curves": _lcoh_on_curves(outcome.operation, names, designed),
        "synthetic_wind": year.is_synthetic,
    }
    notes = ["The wind is synthetic, not measured."] * year.is_synthetic + list(year.notes)
    if outcome.gap > study.horizon.gap:
        notes.append(
            f"The levelized cost is proven only to within {outcome.gap:.2%} of the least, not "
            f"{study.horizon.gap:.2%}. The schedule is valid, and its cost is exact."
        )
    tables = {
        "blocks": _blocks(types, outcome.operation),
        "operation": _operation(study, year, outcome.operation),
        "schedule": _times(year) | _schedule(outcome.operation, names),
    }
    if designed:
        tables |= {"designs": _designs(designed), "equipment": _equipment(designed)}
    return Design(figures, _rows(figures, study.currency), tables, notes=tuple(notes))


def _figures(study: HubStudy, outcome: Outcome, names: Sequence[str]) -> dict[str, Any]:
    operation, charge = outcome.operation, study.economics.capital_charge
    hub, built = operation.hub, operation.built
    blocks_cost = float(np.array([each.cost for each in hub.types]) @ built)
    bought_mw = hub.supply.bought_mw(operation.demand_mw)
    bought = HOURS_PER_YEAR * bought_mw.mean(axis=1)
    paid = HOURS_PER_YEAR * (bought_mw * hub.supply.price_per_mwh).mean(axis=1)
    technology = np.array([each.technology for each in hub.types])
    return {
        "objective": operation.lcoh,
        "full_year_objective": operation.lcoh,
        "lcoh": operation.lcoh,
        "bound": outcome.bound,
        "gap": outcome.gap,
        "capacity_mw": {
            name: float((built * hub.sizes_mw)[technology == name].sum()) for name in TECHNOLOGIES
        },
        "blocks": {name: int(number) for name, number in zip(names, built, strict=True) if number},
        "investment": study.site.cost + blocks_cost,
        "annual_cost": HOURS_PER_YEAR * operation.cost_per_h,
        "annual_costs": {
            "site": charge * study.site.cost,
            "blocks": charge * blocks_cost,
            "upkeep": study.site.upkeep_share * blocks_cost,
            "electricity": float(paid.sum()),
        },
        "hydrogen_kg_per_year": HOURS_PER_YEAR * float(operation.hydrogen_kg_per_h.mean()),
        "supply": {
            name: {"mwh_per_year": float(bought[tier]), "cost_per_year": float(paid[tier])}
            for tier, name in enumerate(study.supply)
        },
        "iterations": len(outcome.iterations),
        "history": [each._asdict() for each in outcome.iterations],
        "max_violation": max(operation.violations().values()),
        "steps": len(hub.supply),
        "step_h": hub.supply.step_h,
    }


def _lcoh_on_curves(operation: Operation, names: Sequence[str], designed: Designed) -> float | None:
    """The same schedule and cost, with hydrogen from the stack models instead of their lines."""
    made_kg_per_h = 0.0
    for run in operation.blocks:
        if (block := designed.get(names[run.type])) is None:
            return None
        mw = block.type.capacity_mw
        curve = np.interp(run.power_mw / mw, block.loads, block.hydrogen_kg_per_s_per_mw)
        made_kg_per_h += 3600 * mw * float((curve * (run.power_mw > 0)).mean())
    return operation.cost_per_h / made_kg_per_h


def _rows(figures: Mapping[str, Any], currency: str) -> list[tuple[str, str]]:
    per_kg, on_curves = f"{currency}/kg", figures["lcoh_on_curves"]
    capacity = figures["capacity_mw"]
    steps = f"{figures['steps']:,} steps of {60 * figures['step_h']:g} min"
    return [
        ("Levelized cost", f"{figures['lcoh']:.3f} {per_kg}"),
        ("Proven bound", f"{figures['bound']:.3f} {per_kg}, a gap of {figures['gap']:.2%}"),
        *([("On the stack models' curves", f"{on_curves:.3f} {per_kg}")] if on_curves else []),
        ("Capacity", f"{capacity['alkaline']:,g} MW alkaline, {capacity['pem']:,g} MW PEM"),
        ("Blocks", "; ".join(f"{count} of {name}" for name, count in figures["blocks"].items())),
        ("Investment", f"{figures['investment']:,.0f} {currency}"),
        ("Annual cost", f"{figures['annual_cost']:,.0f} {currency}"),
        ("Hydrogen", f"{figures['hydrogen_kg_per_year'] / 1000:,.0f} t a year"),
        *(
            (f"Electricity, {name}", f"{tier['mwh_per_year']:,.0f} MWh a year")
            for name, tier in figures["supply"].items()
        ),
        ("Operation", "steady" if figures["steps"] == 1 else steps),
        ("Iterations", str(figures["iterations"])),
    ]


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {key: ["" if row[key] is None else row[key] for row in rows] for key in rows[0]}


def _blocks(types: Mapping[str, BlockType], operation: Operation) -> Columns:
    """It can be read back as a catalogue."""
    pairs = zip(types.items(), operation.built.tolist(), strict=True)
    return _columns([{"name": name, "built": n, **each.model_dump()} for (name, each), n in pairs])


def _designs(designed: Designed) -> Columns:
    rows = []
    for name, block in designed.items():
        layout, sized = block.layout, block.sized
        rows.append(
            {
                "name": name,
                "technology": layout.technology,
                "pressure_bar": layout.cells.pressure_bar,
                "stack_mw": layout.stack_mw,
                "stacks": layout.stacks,
                "current_a_per_cm2": sized.density_a_per_cm2,
                "cell_voltage_v": sized.voltage_v,
                "stack_area_m2": sized.area_m2,
                "hydrogen_kg_per_h": 3600 * sized.hydrogen_kg_per_s,
                "auxiliary_kw": sized.auxiliary_kw,
                "heating_kw": sized.heating_kw,
                "cooling_kw": sized.cooling_kw,
                "cost": sized.cost,
                "stacks_cost": sized.stacks_cost,
                **{
                    f"{kind}_cost": sum(item.cost for item in sized.items if item.kind == kind)
                    for kind in EQUIPMENT
                },
                "lcoh_alone": block.lcoh,
                "line_error": block.line_error,
            }
        )
    return _columns(rows)


def _equipment(designed: Designed) -> Columns:
    items = [(name, item) for name, block in designed.items() for item in block.sized.items]
    return _columns([{"block": name, **item._asdict()} for name, item in items])


def _times(year: Year) -> dict[str, Sequence[float | str]]:
    if year.start is None:
        return {"start_utc": ["all year"]}
    starts = (year.start + index * year.step for index in range(len(year.supply)))
    return {"start_utc": [f"{start:%Y-%m-%dT%H:%M:%SZ}" for start in starts]}


def _operation(study: HubStudy, year: Year, operation: Operation) -> Columns:
    supply, columns = year.supply, _times(year)
    bought_mw = supply.bought_mw(operation.demand_mw)
    for tier, name in enumerate(study.supply):
        columns[f"{name}.available_mw"] = supply.available_mw[tier].tolist()
        columns[f"{name}.bought_mw"] = bought_mw[tier].tolist()
        columns[f"{name}.price_per_mwh"] = supply.price_per_mwh[tier].tolist()
    for technology in TECHNOLOGIES:
        runs = [r for r in operation.blocks if operation.hub.types[r.type].technology == technology]
        if runs:
            columns[f"{technology}_mw"] = np.sum([r.power_mw for r in runs], axis=0).tolist()
            columns[f"{technology}_running"] = np.sum([r.power_mw > 0 for r in runs], 0).tolist()
    return columns | {"hydrogen_kg_per_h": operation.hydrogen_kg_per_h.tolist()}


def _schedule(operation: Operation, names: Sequence[str]) -> dict[str, Sequence[float | str]]:
    columns, numbers = dict[str, Sequence[float | str]](), Counter[int]()
    for run in operation.blocks:
        numbers[run.type] += 1
        columns[f"{names[run.type]} #{numbers[run.type]} (MW)"] = run.power_mw.tolist()
    return columns
