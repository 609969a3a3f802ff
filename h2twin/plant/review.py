"""A valid plant in a few words, and what looks like a slip in it."""

from collections.abc import Iterator
from pathlib import Path

from h2twin.plant.chp import Chp
from h2twin.plant.plant import Plant
from h2twin.schema.stack import Stack

PLAUSIBLE_KWH_PER_KG = (33.0, 200.0)
"""Hydrogen's lower heating value, and far more than any working electrolyzer needs."""


def stacks(plant: Plant) -> dict[str, Stack]:
    return {name: unit.stack for name, unit in plant.electrolyzer.items() if unit.stack}


def planning_files(plant: Plant) -> list[Path]:
    """Those that a plan reads besides the plant file: no output may replace them."""
    files = [Path(source.profile) for source in plant.renewable.values()]
    files += [Path(reserve.prices) for reserve in plant.reserve.values() if reserve.prices]
    files += [file for stack in stacks(plant).values() for file in stack.files]
    return files + (plant.chp.files if plant.chp else [])


def derived_curves(plant: Plant) -> dict[str, dict[str, object]]:
    """The curve of each unit that has a physical stack, and its largest relative error."""
    return {name: stack.curve()._asdict() for name, stack in stacks(plant).items()}


def derivation(stack: Stack) -> str:
    points, error = stack.curve()
    return (
        f"curve of {len(points)} points from {stack.count} × {stack.model}, "
        f"within {error:.2%} of the model's power"
    )


def assets(plant: Plant) -> Iterator[tuple[str, str]]:
    for name, unit in plant.electrolyzer.items():
        capacity, power = unit.curve[-1]
        span = f"{unit.min_load_kg_per_h:.5g} to {capacity:.5g} kg/h"
        full = f"{power:.5g} MW and {1000 * power / capacity:.1f} kWh/kg at capacity"
        yield name, f"electrolyzer, {span}, {full}"
        if unit.stack:
            yield "", derivation(unit.stack)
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
    for name, generator in plant.generator.items():
        power, fuel = generator.curve[-1]
        span = f"{generator.min_load_mw:.5g} to {power:.5g} MW, {power / fuel:.1%} at capacity"
        shares = f"{generator.min_hydrogen_share:.0%} to {generator.max_hydrogen_share:.0%}"
        yield name, f"generator, {span}, {shares} hydrogen by volume"
    for name, reserve in plant.reserve.items():
        yield name, f"reserve, {reserve.direction}, for calls of {reserve.duration_h:g} h"
    yield from _chp_units(plant.chp) if plant.chp else ()
    for name, rig in plant.rig.items():
        yield name, f"rig, model {rig.model}, a cycle every {rig.period_s:g} s"


def _chp_units(chp: Chp) -> Iterator[tuple[str, str]]:
    for name, gas in chp.gas_turbine.items():
        parts = ", inlet cooler" * bool(gas.inlet_cooler)
        parts += ", heat recovery" * bool(gas.heat_recovery)
        yield name, f"gas turbine, from {gas.min_mw:g} MW{parts}"
    for name, boiler in chp.boiler.items():
        span = f"{boiler.min_steam_kg_per_s:g} to {boiler.max_steam_kg_per_s:g} kg/s"
        yield name, f"boiler, {span}"
    for name, steam in chp.steam_turbine.items():
        yield name, f"steam turbine, {steam.min_mw:g} to {steam.max_mw:g} MW"


def doubts(plant: Plant) -> Iterator[str]:
    """What the rules allow but a real plant hardly has."""
    low, high = PLAUSIBLE_KWH_PER_KG
    for name, unit in plant.electrolyzer.items():
        capacity, power = unit.curve[-1]
        if not low <= (specific := 1000 * power / capacity) <= high:
            key, advice = "curve", "Its points are [production in kg/h, power in MW]."
            if unit.stack:
                key, advice = "stack", "Check its parameters and balance_of_plant."
            yield (
                f"electrolyzer.{name}.{key} gives {specific:,.4g} kWh/kg at capacity, where 50 "
                f"to 60 is usual. {advice}"
            )
    for name, stack in stacks(plant).items():
        if lacking_kw := stack.sweep().lacking_cooling_kw.max():
            yield (
                f"electrolyzer.{name}.stack lacks {lacking_kw:.3g} kW of cooling for each stack, "
                "and will run hotter than its curve assumes. Lower max_load, or give colder "
                "water in operating_point."
            )
    most = sum(unit.capacity_kg_per_h for unit in plant.electrolyzer.values())
    if (due := plant.due_kg_per_h) > most:
        yield f"The contracts take {due:g} kg/h on average; the plant makes at most {most:g}."
    for name, contract in plant.contract.items():
        rate = contract.max_kg_per_h
        if rate is not None and (contract.kg_per_day or 0) > 23 * rate:
            yield f"contract.{name}: at {rate:g} kg/h, a day of 23 hours cannot take kg_per_day."
