"""What can be learned of a plant, and the plant with learned values in place."""

import hashlib
import json
from collections.abc import Mapping

from h2twin.errors import InputError
from h2twin.models.model import Quantity
from h2twin.plant import Plant
from h2twin.schema.rig import Rig
from h2twin.schema.twin import Twin

WEAR, STRENGTH = "degradation_v", "cooling_factor"
Learned = Mapping[str, Mapping[str, float]]
"""By asset, then by name."""


def twin_of(plant: Plant, asset: str) -> Twin:
    twin = plant.rig[asset] if asset in plant.rig else plant.electrolyzer[asset].stack
    assert twin is not None
    return twin


def learnable(plant: Plant) -> dict[str, dict[str, Quantity]]:
    """By asset: what its estimator follows of wear and parameters, with the twin's values."""
    found = {}
    for asset in plant.estimated:
        if asset in plant.storage:
            continue
        twin = twin_of(plant, asset)
        model = twin.configured()
        names = [each.name for each in model.states if each.name == WEAR]
        if isinstance(twin, Rig):
            names += twin.estimator.track
        elif asset in plant.controlled:
            names.append(STRENGTH)
        if names:
            found[asset] = {name: model.quantity(name) for name in names}
    return found


def has_own_law(plant: Plant, asset: str) -> bool:
    """Whether its law is synthesised from its twin, and not given ready."""
    table = plant.controlled.get(asset)
    return table is not None and table.law is None


def twin_sha256(plant: Plant, asset: str) -> str:
    """Of all in the plant file that a refit of this asset rests on."""
    twin = twin_of(plant, asset)
    content = [twin.model, twin.parameters, twin.initial.get(WEAR)]
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def with_learned(plant: Plant, learned: Learned) -> Plant:
    """Each electrolyzer's curve is derived anew. Raises InputError if a value does not fit."""
    units, rigs = dict(plant.electrolyzer), dict(plant.rig)
    for asset, values in learned.items():
        if asset in rigs:
            rigs[asset] = _rig_with(rigs[asset], values)
        elif asset in units and units[asset].stack:
            units[asset] = units[asset].with_twin(values)
        else:
            raise InputError(f"{plant.name} has no twin named {asset!r}.")
    return plant.model_copy(update={"electrolyzer": units, "rig": rigs})


def _rig_with(rig: Rig, values: Mapping[str, float]) -> Rig:
    model = rig.configured().with_values(values, "states", "parameters")
    states = {each.name: values[each.name] for each in model.states if each.name in values}
    parameters = {name: value for name, value in values.items() if name not in states}
    update = {"parameters": rig.parameters | parameters, "initial": rig.initial | states}
    return rig.model_copy(update=update)
