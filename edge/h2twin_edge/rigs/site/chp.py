"""A combined heat and power plant in the site's rig. Its units get the plan's phases and settings;
only the chilled-water store is corrected by its reading."""

from collections.abc import Iterator, Mapping

from h2twin.plant.chp import Chp
from h2twin.plant.chp_operation import DESYNC, Settings, setting_ranges
from h2twin_edge.rig import Place
from h2twin_edge.rigs.site.demands import View

FORECASTS = ("load_mw", "steam_load_kg_per_s", "cooling_load_mw", "ambient_c")


def command_names(chp: Chp) -> dict[str, tuple[str, ...]]:
    """A turbine's `power_mw` counts in the soak and the desynchronisation."""
    steam = ("phase", "power_mw", "throttle_kg_per_s", "extraction_kg_per_s")
    return {
        **dict.fromkeys(chp.gas_turbine, ("phase", "power_mw", *Settings._fields)),
        **dict.fromkeys(chp.boiler, ("phase", "steam_kg_per_s")),
        **dict.fromkeys(chp.steam_turbine, steam),
        "chp": ("fill_mw",) * bool(chp.chilled_water),
    }


def setpoint_names(chp: Chp) -> dict[str, tuple[str, ...]]:
    level = ("chilled_water_mwh",) * bool(chp.chilled_water)
    return command_names(chp) | {"chp": (*FORECASTS, "chiller_mw", *level)}


def reading_names(chp: Chp) -> dict[str, tuple[str, ...]]:
    level = ("chilled_water_mwh",) * bool(chp.chilled_water)
    return {**dict.fromkeys(chp.units, ("phase", "start_kind")), "chp": level}


def ranges(chp: Chp) -> Iterator[tuple[Place, tuple[float, float]]]:
    for name in chp.units:
        yield (name, "phase"), (0.0, DESYNC)
    for name, turbine in chp.gas_turbine.items():
        for key, (_, high) in setting_ranges(turbine)._asdict().items():
            yield (name, key), (0.0, high)
    for name, boiler in chp.boiler.items():
        yield (name, "steam_kg_per_s"), (0.0, boiler.max_steam_kg_per_s)
    if store := chp.chilled_water:
        yield ("chp", "fill_mw"), (-store.power_mw, store.power_mw)


def planned_load_mw(chp: Chp, views: Mapping[str, View]) -> float:
    site = views["chp"].setpoint.values
    made = (views[name].setpoint.values.get("power_mw", 0.0) for name in chp.units)
    return site["load_mw"] + site["chiller_mw"] - sum(made)


def commands(chp: Chp, views: Mapping[str, View]) -> dict[str, dict[str, float]]:
    view = views["chp"]
    given = {name: dict(views[name].setpoint.values) for name in chp.units}
    given["chp"] = {name: view.setpoint.values[name] for name in FORECASTS}
    if store := chp.chilled_water:
        level = view.read["chilled_water_mwh"]
        fill = (view.setpoint.values["chilled_water_mwh"] - level) / view.left_h
        fill += store.loss_per_h * level
        given["chp"]["fill_mw"] = min(max(fill, -store.power_mw), store.power_mw)
    return given
