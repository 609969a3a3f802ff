"""What scripts and programs can depend on, as lists of names. A later list must hold each name."""

import dataclasses
import inspect
import runpy
from contextlib import chdir
from enum import Enum, EnumType
from importlib import import_module
from itertools import takewhile

import typer
from pydantic import BaseModel

import h2twin as library
from h2twin.design.reader import load_study
from h2twin_edge.rigs import rig_with
from h2twin_services.cli.main import COMMANDS, _app
from tests.release.fixtures import SCHEDULED, STUDIES

PRICES = "--prices synthetic-prices.csv"
RUNS = {
    "init": "init new",
    "prices": "prices synthetic-prices.csv --out clean.csv",
    **{f"check {plant}": f"check {plant}.toml" for plant in (*SCHEDULED, "devices", "turbine")},
    **{
        f"schedule {plant}": f"schedule {plant}.toml {PRICES} --days 1 --out {plant}.csv "
        f"--state-out {plant}-state.json"
        for plant in SCHEDULED
    },
    "backtest": f"backtest depot.toml {PRICES} --from 2025-05-17 --to 2025-05-18",
    "sweep": f"sweep emergency.toml {PRICES} --days 1 --over fuel --values 20",
    "cluster": "cluster synthetic-prices.csv --tolerances 0.2,20,0.4,0.1",
    **{
        f"design {kind}": f"design studies/{kind}.toml {PRICES} --to 2025-05-11"
        for kind in ("depot", "peaker", "combined-cycle")
    },
    **{f"design {kind}": f"design studies/{kind}.toml" for kind in ("hub", "network")},
    "models": "models",
    "models pem": "models pem",
    "simulate": "simulate pem inputs.csv --duration 1min",
    "fit": "fit pem simulation/log.csv --free contact_ohm_cm2",
    "surrogate": "surrogate pem --input current_a=10:60 --output cell_voltage_v --samples 40",
    "identify": "identify simulation/log.csv --input current_a --output cell_voltage_v --order 1 "
    "--out identified",
    "mpqp": "mpqp clip.json --out clip",
    "synthesize": "synthesize rig.toml --out synthesis",
    "run": f"run depot.toml {PRICES} --to 2025-05-09T01:00 --out run",
    "rig": "rig rig.toml stack --map modbus",
    "history": "history up-site/history.sqlite",
    "history --out": "history up-site/history.sqlite --table events --out events.csv",
    "credentials": "credentials depot.toml --out new-keys --operator olga",
    "dashboards write": "dashboards write boards",
}

IMPORTS = {
    "h2twin.control.explicit.c99": "c_header c_source",
    "h2twin.control.explicit.law": "PiecewiseAffine.from_dict",
    "h2twin.control.mpqp.problem": "read_problem ParametricQp",
    "h2twin.control.mpqp.solver": "solve_mpqp",
    "h2twin.control.synthesis": "synthesize",
    "h2twin.design.designer": "design gather",
    "h2twin.design.reader": "load_study",
    "h2twin.estimation.estimator": "Estimator",
    "h2twin.models.catalogue": "named_model",
    "h2twin.models.maths": "larger",
    "h2twin.scheduling.problem": "Problem.of",
    "h2twin.series.prices": "read_prices",
    "h2twin.series.tables": "numbers read_tables",
    "h2twin.v1.edge_pb2": "Command",
    "h2twin.v1.learning_pb2": "MODEL_ACTION_APPROVE_MODEL ModelDecision",
    "h2twin_edge.credentials": "for_listening Credentials.server_context Credentials.caller",
    "h2twin_services.client": "Client Command",
    "h2twin_services.gateway.client": "GatewayClient",
    "h2twin_services.historian.client": "HistoryClient",
    "h2twin_services.runtime.new_prices": "as_message",
    "h2twin_services.scheduler.client": "SchedulerClient",
}
"""What the manual's examples import, beside the names of `h2twin` itself."""


def key_paths(content, path=""):
    """Such as `pareto[].npv`."""
    if isinstance(content, list):
        return sorted({found for each in content for found in key_paths(each, f"{path}[]")})
    found = []
    for key, each in content.items() if isinstance(content, dict) else ():
        place = f"{path}.{key}" if path else key
        found += [place, *key_paths(each, place)]
    return sorted(found)


def commands(command=None, path="h2twin"):
    """By command: the places of its arguments, its options and choices, and what it requires."""
    command = command or typer.main.get_command(_app(COMMANDS))
    offered, required, places = [], [], 0
    for each in command.params:
        if each.param_type_name == "argument":
            places += 1
            shown = (each.metavar or each.name).upper()
            names = [f"argument {places}: {shown}" + " ..." * (each.nargs != 1)]
        else:
            value = "" if each.is_flag else " VALUE" + " ..." * each.multiple
            names = [name + value for name in (*each.opts, *each.secondary_opts)]
        kind = each.type_descriptor.annotation
        choices = [word.value for word in kind] if isinstance(kind, EnumType) else ()
        offered += [*names, *(f"{names[0]} = {choice}" for choice in choices)]
        required += names[:1] * each.required
    found = {path: {"offered": offered, "required": required}}
    for name, child in getattr(command, "commands", {}).items():
        found |= commands(child, f"{path} {name}")
    return found


def file_keys(folder):
    """By kind of file: its keys with the words that they take, and the keys that it requires."""
    tables = {"plant": library.Plant, "state": library.PlantState}
    tables |= {f"{k} study": type(load_study(folder / f"studies/{k}.toml")) for k in STUDIES}
    found = {}
    for name, table in tables.items():
        schema = table.model_json_schema()
        keys = set(_schema_keys(schema, schema.get("$defs", {}), ""))
        found[name] = {
            "offered": sorted({key for key, _ in keys}),
            "required": sorted(key for key, is_required in keys if is_required),
        }
    return found


def _schema_keys(node, definitions, path, within=()):
    if reference := node.get("$ref"):
        if reference in within:
            return
        node, within = definitions[reference.rpartition("/")[2]], (*within, reference)
    for word in node.get("enum", [node["const"]] if "const" in node else ()):
        yield f"{path} = {word}", False
    children = [(path, each) for key in ("anyOf", "oneOf", "allOf") for each in node.get(key, ())]
    for key, each in node.get("properties", {}).items():
        children.append((place := f"{path}.{key}".lstrip("."), each))
        yield place, key in node.get("required", ())
    children += [(f"{path}.NAME", node.get("additionalProperties")), (path, node.get("items"))]
    for place, child in children:
        if isinstance(child, dict):
            yield from _schema_keys(child, definitions, place, within)


def site_signals(folder):
    """The names that a device's map, an interlock or a set-point may use."""
    found = {}
    for plant in ("site", "chp"):
        rig = rig_with(library.load_plant(folder / f"{plant}.toml"), "site")
        found[f"{plant} readings"] = sorted(rig.sensors)
        for kind, names in (("set-points", rig.setpoints), ("commands", rig.safe_state)):
            found[f"{plant} {kind}"] = sorted(f"{a}.{name}" for a in names for name in names[a])
    return found


def imported(name):
    """Such as `h2twin.scheduling.problem:Problem.of`."""
    module, _, attributes = name.partition(":")
    found = import_module(module)
    for attribute in attributes.split("."):
        found = getattr(found, attribute)
    return found


def import_names():
    names = [f"h2twin:{name}" for name in library.__all__]
    return names + [f"{module}:{name}" for module in IMPORTS for name in IMPORTS[module].split()]


def parameters(function):
    """Such as `plant, prices, *, gap=`; None for what is not a function or class of h2twin."""
    owner = getattr(function, "__module__", None) or ""
    is_routine = inspect.isroutine(function) or inspect.isclass(function)
    if not (is_routine and owner.startswith("h2twin")) or owner.startswith("h2twin.v1"):
        return None
    if inspect.isclass(function) and issubclass(function, Exception | Enum):
        return None
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind == each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + "=" * (each.default is not each.empty))
    return ", ".join(words)


def broken_calls(released, current):
    """Why a call that fitted the `released` parameters might not fit the `current` ones."""
    if current is None:
        return ["it cannot be called"]
    old, new = (text.split(", ") if text else [] for text in (released, current))
    old_places, new_places = (
        [word.rstrip("=") for word in takewhile(lambda word: word[0] != "*", words)]
        for words in (old, new)
    )
    faults = ["the order has changed"] * (new_places[: len(old_places)] != old_places)
    takes_any_keyword = any(word.startswith("**") for word in new)
    for word in old:
        name = word.rstrip("=")
        is_keyword = word[0] != "*" and name not in old_places
        is_taken = name in new or f"{name}=" in new or (is_keyword and takes_any_keyword)
        if word != "*" and not is_taken:
            faults.append(f"{name} is gone")
    required = [word for word in new if word[0] != "*" and not word.endswith("=")]
    return faults + [f"{word} is required" for word in required if word not in old]


def members(instance):
    """Its public fields, properties and methods, the last with their parameters."""
    kind = type(instance)
    names = set(getattr(kind, "model_fields", ())) | set(getattr(instance, "__dict__", ()))
    if dataclasses.is_dataclass(instance):
        names |= {field.name for field in dataclasses.fields(instance)}
    for owner in kind.__mro__:
        names |= set(vars(owner)) if owner.__module__.startswith("h2twin") else set()
    if isinstance(instance, BaseModel):
        names -= set(dir(BaseModel))
    return {name: member(instance, name) for name in sorted(names) if not name.startswith("_")}


def member(instance, name):
    """A method's parameters, else None. A property is not evaluated. Raises if there is none."""
    declared = inspect.getattr_static(instance, name, None)
    if inspect.isdatadescriptor(declared) or hasattr(declared, "attrname"):
        return None
    return parameters(getattr(instance, name))


def manual_results(folder):
    """Makes the calls of the manual's examples that need no server, and returns what they give."""
    shown = {name.partition(":")[2]: imported(name) for name in import_names()}
    with chdir(folder):
        return _planning(shown) | _modelling(shown) | _clients(shown)


def _planning(shown):
    plant, prices = library.load_plant("depot.toml"), library.read_prices("synthetic-prices.csv")
    day = prices.between("2025-05-10", "2025-05-11", plant.timezone)
    plan = library.schedule(plant, day)
    study = shown["load_study"]("studies/hub.toml")
    return {
        "Plant": plant,
        "Prices": prices,
        "Problem": shown["Problem.of"](plant, day),
        "Plan": plan,
        "PlantState": plan.state_at(),
        "Backtest": library.run_backtest(plant, prices, "2025-05-10", "2025-05-11"),
        "Design": shown["design"](study, shown["gather"](study)),
        "Table": shown["read_tables"]("inputs.csv")[0],
    }


def _modelling(shown):
    model, log = library.load_model("pem"), library.read_log("simulation/log.csv")
    fit = library.fit(model, log, free=["contact_ohm_cm2"], validate=False)
    estimator = shown["Estimator"](shown["named_model"]("hydride-pod"), period_s=1)
    readings = {"bed_temperature_k": 273.3, "hydrogen_flow_g_per_s": 0.09}
    problem = shown["read_problem"]("clip.json")
    own_model = runpy.run_path("own_model.py")["HeatedBlock"]
    return {
        "Model": own_model(),
        "Quantity": own_model.states[0],
        "Log": library.simulate(model, library.read_log("inputs.csv"), step_s=60),
        "Fit": fit,
        "Fit.parameters[NAME]": fit.parameters["contact_ohm_cm2"],
        "Surrogate": library.load_surrogate("surrogate/surrogate.json"),
        "Estimator": estimator,
        "Estimate": estimator.update(0.0, readings),
        "ParametricQp": problem,
        "PiecewiseAffine": shown["solve_mpqp"](problem, outputs=problem.n_u).with_safe_input([0]),
        "Synthesis": shown["synthesize"](library.load_plant("rig.toml"), "stack"),
    }


def _clients(shown):
    """None of them connects before its first call."""
    client = shown["Client"]()
    services = ("scheduler", "estimator", "synthesizer", "gateway", "historian", "clustering")
    return {"Client": client} | {f"Client.{n}": getattr(client, n) for n in (*services, "design")}
