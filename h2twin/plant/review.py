"""A valid plant in a few words, and what looks like a slip in it."""

from collections.abc import Iterator

from h2twin.plant.plant import Plant

PLAUSIBLE_KWH_PER_KG = (33.0, 200.0)
"""Hydrogen's lower heating value, and far more than any working electrolyzer needs."""


def assets(plant: Plant) -> Iterator[tuple[str, str]]:
    for name, unit in plant.electrolyzer.items():
        capacity, power = unit.curve[-1]
        span = f"{unit.min_load_kg_per_h:g} to {capacity:g} kg/h"
        full = f"{power:g} MW and {1000 * power / capacity:.1f} kWh/kg at capacity"
        yield name, f"electrolyzer, {span}, {full}"
    for name, tank in plant.storage.items():
        yield name, f"storage, {tank.capacity_kg:g} kg, holding {tank.initial_kg:g}"
    for name, contract in plant.contract.items():
        if contract.kg_per_h is None:
            yield name, f"contract, {contract.kg_per_day:g} kg a day"
        else:
            yield name, f"contract, {contract.kg_per_h:g} kg/h"
    for name, sale in plant.sale.items():
        yield name, f"{sale.product} sale, {sale.price_per_kg:g} {plant.currency}/kg"
    for name, source in plant.renewable.items():
        yield name, f"renewable, {source.capacity_mw:g} MW"
    for name, battery in plant.battery.items():
        yield name, f"battery, {battery.capacity_mwh:g} MWh, {battery.power_mw:g} MW"


def doubts(plant: Plant) -> Iterator[str]:
    """What the rules allow but a real plant hardly has."""
    low, high = PLAUSIBLE_KWH_PER_KG
    for name, unit in plant.electrolyzer.items():
        capacity, power = unit.curve[-1]
        if not low <= (specific := 1000 * power / capacity) <= high:
            yield (
                f"electrolyzer.{name}.curve gives {specific:,.4g} kWh/kg at capacity, where 50 "
                "to 60 is usual. Its points are [production in kg/h, power in MW]."
            )
    most = sum(unit.capacity_kg_per_h for unit in plant.electrolyzer.values())
    due = sum((c.kg_per_h or 0) + (c.kg_per_day or 0) / 24 for c in plant.contract.values())
    if due > most:
        yield f"The contracts take {due:g} kg/h on average; the plant makes at most {most:g}."
    for name, contract in plant.contract.items():
        rate = contract.max_kg_per_h
        if rate is not None and (contract.kg_per_day or 0) > 23 * rate:
            yield f"contract.{name}: at {rate:g} kg/h, a day of 23 hours cannot take kg_per_day."
