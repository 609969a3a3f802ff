"""Users' own kinds of asset. Their code is run only where a local file or an operator names it."""

import runpy
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import create_model

from h2twin.assets.asset import Asset
from h2twin.errors import InputError
from h2twin.plant.plant import Plant
from h2twin.schema.table import added

_MODULE = "h2twin_plugin"
_REQUIRED = ("ports", "add_rows", "check")


def kinds_in(file: Path) -> list[type[Asset]]:
    """Runs the file."""
    try:
        kinds = _defined(file.resolve(), file.stat().st_mtime_ns)
    except Exception as error:
        raise InputError(f"Cannot load {file}: {type(error).__name__}: {error}") from error
    if not kinds:
        raise InputError(f"{file} has no subclass of h2twin.assets.Asset with a KIND.")
    return kinds


@cache
def _defined(file: Path, _changed_ns: int) -> list[type[Asset]]:
    content = runpy.run_path(str(file), run_name=_MODULE)
    classes = [each for each in content.values() if isinstance(each, type)]
    kinds = [
        c for c in classes if issubclass(c, Asset) and c.__module__ == _MODULE and "KIND" in vars(c)
    ]
    for kind in kinds:
        kind.model_rebuild(_types_namespace=content)
    return kinds


@cache
def plant_with(*kinds: type[Asset]) -> type[Plant]:
    """The plant file, with a table `[KIND.NAME]` for each of these."""
    fields: dict[str, Any] = {}
    for kind in kinds:
        name = kind.KIND
        if (
            not name.isidentifier()
            or name[0] == "_"
            or name in {*fields, *Plant.model_fields, *dir(Plant)}
        ):
            raise InputError(
                f"{kind.__name__}.KIND must be a word that is not in use, not {name!r}."
            )
        lacking = [each for each in _REQUIRED if getattr(kind, each) is getattr(Asset, each)]
        if kind.flows is Asset.flows and kind.bus_flows is Asset.bus_flows:
            lacking.append("flows")
        if lacking:
            raise InputError(f"The kind {name} lacks the method {lacking[0]}.")
        fields[name] = (dict[str, kind], added({}))  # type: ignore[valid-type]
    if not fields:
        return Plant
    model = create_model("Plant", __base__=Plant, **fields)
    model.OWN_KINDS = tuple(fields)
    return model
