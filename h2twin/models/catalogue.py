"""Models by name. A new one is a new file and one line here."""

import runpy
from collections import Counter
from difflib import get_close_matches
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

from h2twin.errors import InputError
from h2twin.models.model import GIVEN, Model

BUILT_IN: dict[str, str] = {
    # name: "module:Class", within h2twin.models
    "inventory": "inventory:Inventory",
    "compressor": "compressor:Compressor",
    "gas-turbine": "gas_turbine:GasTurbine",
    "gas-turbine-cycle": "gas_turbine_cycle:GasTurbineCycle",
    "hydride-isotherm": "hydride:HydrideIsotherm",
    "hydride-kinetics": "hydride:HydrideKinetics",
    "hydride-pod": "hydride_pod:HydridePod",
    "alkaline": "alkaline:Alkaline",
    "alkaline-cubic": "alkaline_cubic:CubicAlkaline",
    "pem": "pem:Pem",
    "pem-megawatt": "pem:MegawattPem",
    "inlet-cooler": "inlet_cooler:InletCooler",
    "heat-recovery-boiler": "boilers:HeatRecoveryBoiler",
    "boiler": "boilers:Boiler",
    "steam-turbine": "steam_turbine:SteamTurbine",
    "sofc": "sofc:Sofc",
    "tank": "tank:Tank",
}


def model_names() -> list[str]:
    """Ours, and those that installed packages add under the entry point `h2twin.models`."""
    return sorted({*BUILT_IN, *entry_points(group="h2twin.models").names})


def canonical(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def named_model(name: str) -> Model:
    """A built-in or installed model. It runs no file, so it is safe for a name off the wire."""
    key = canonical(name)
    if key in BUILT_IN:
        module, _, attribute = BUILT_IN[key].partition(":")
        return checked(getattr(import_module(f"h2twin.models.{module}"), attribute)(), name)
    for entry in entry_points(group="h2twin.models", name=name):
        return checked(entry.load()(), name)
    close = get_close_matches(key, model_names(), 1)
    hint = f"Did you mean {close[0]}?" if close else f"The models are {', '.join(model_names())}."
    raise InputError(f"There is no model {name!r}. {hint}")


def is_file(reference: str) -> bool:
    return reference.endswith(".py") or ".py:" in reference


def load_model(reference: str, folder: Path = Path()) -> Model:
    """A model by name, or a user's own as `file.py:Class`, which runs that file."""
    if not is_file(reference):
        return named_model(reference)
    file, _, attribute = reference.rpartition(":") if ".py:" in reference else (reference, "", "")
    try:
        content = runpy.run_path(str(folder / file), run_name="user_model")
        classes = {
            name: each
            for name, each in content.items()
            if isinstance(each, type)
            and issubclass(each, Model)
            and each.__module__ == "user_model"
        }
        chosen = [each for name, each in classes.items() if attribute in (name, "")]
        model = chosen[0]() if len(chosen) == 1 else None
    except Exception as error:
        raise InputError(f"Cannot load {file}: {type(error).__name__}: {error}") from error
    if model is None:
        found = ", ".join(classes) or "no subclass of h2twin.Model"
        raise InputError(f"Name one model as {file}:Class. The file has: {found}.")
    return checked(model, reference)


def checked(model: Model, name: str) -> Model:
    """The model, if its lists and equations agree with each other."""
    quantities = [each for kind in (*GIVEN, "outputs") for each in getattr(model, kind)]
    for each, count in Counter(quantity.name for quantity in quantities).items():
        if count > 1 or not each.isidentifier():
            raise InputError(f"Model {name}: {each!r} must be a Python name that is used once.")
    try:
        values = model.values()
        model.with_values(vars(values))
        results = {"derivatives": model.derivatives(values), "observe": model.observe(values)}
    except Exception as error:
        raise InputError(f"Model {name} fails at its own values: {error}") from error
    for method, listed in (("derivatives", model.states), ("observe", model.outputs)):
        if differing := sorted({each.name for each in listed} ^ set(results[method])):
            raise InputError(f"Model {name}: {method}() and its list disagree on {differing[0]}.")
    return model
