"""A design as a plant file."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from h2twin.assets.electrolyzer import Electrolyzer
from h2twin.design.depot.study import DepotStudy, ElectrolyzerOffer
from h2twin.schema.varying import highest

Sizes = Mapping[str, float]
"""By the names of `DepotStudy.offers`."""

_IN_PROPORTION = (
    "standby_mw",
    "max_ramp_up_kg_per_h_per_h",
    "max_ramp_down_kg_per_h_per_h",
    "cost",
)


def profile_file(study: DepotStudy, name: str) -> str:
    """By number, since an asset's name need not be a file's."""
    return f"profile-{list(study.renewable).index(name) + 1}.csv"


def plant_text(study: DepotStudy, sizes: Sizes, timezone: str) -> str:
    """What has no size is left out."""

    def built(offers: Mapping[str, Any], unit: str) -> list[tuple[str, Any, float]]:
        return [(n, each, size) for n, each in offers.items() if (size := sizes[f"{n}.{unit}"])]

    def kept(table: Any, *keys: str) -> dict[str, Any]:
        content: dict[str, Any] = table.model_dump(include=set(keys) or None, exclude_defaults=True)
        return content

    grid = {"limit_mw": sizes["grid.mw"]} | kept(study.grid, "tariff_per_mwh", "export_fee_per_mwh")
    if study.grid.export_limit_mw is not None:
        grid["export_limit_mw"] = min(highest(study.grid.export_limit_mw), sizes["grid.mw"])
    tables = {
        "electrolyzer": {
            name: _unit(each, mw) for name, each, mw in built(study.electrolyzer, "mw")
        },
        "storage": {
            name: {"capacity_kg": kg, "initial_kg": _tidy(each.initial_share * kg)}
            | {"min_kg": _tidy(each.min_share * kg)}
            | kept(each, "max_fill_kg_per_h", "max_draw_kg_per_h")
            for name, each, kg in built(study.storage, "kg")
        },
        "contract": {name: kept(each) for name, each in study.contract.items()},
        "sale": {name: kept(each) for name, each in study.sale.items()},
        "grid": grid,
        "renewable": {
            name: {"capacity_mw": mw, "profile": profile_file(study, name), "typical_year": True}
            for name, _, mw in built(study.renewable, "mw")
        },
        "battery": {
            name: {"capacity_mwh": mwh, "power_mw": sizes[f"{name}.mw"]}
            | kept(each, "charge_efficiency", "discharge_efficiency", "wear_per_mwh")
            for name, each, mwh in built(study.battery, "mwh")
        },
    }
    top = {"format": 1, "name": study.name, "timezone": timezone, "currency": study.currency}
    return "# Sized by `h2twin design`.\n" + tomli_w.dumps(
        top | {k: t for k, t in tables.items() if t}
    )


def _unit(offer: ElectrolyzerOffer, size_mw: float) -> dict[str, Any]:
    factor = size_mw / offer.curve[-1][1]

    def scaled(table: Mapping[str, Any]) -> dict[str, Any]:
        inner = {key: scaled(value) for key, value in table.items() if isinstance(value, dict)}
        return {
            **table,
            **inner,
            **{k: _tidy(table[k] * factor) for k in _IN_PROPORTION if k in table},
        }

    rules = offer.model_dump(
        include=set(Electrolyzer.model_fields) - {"stack", "curve"}, exclude_defaults=True
    )
    return {
        "curve": [[_tidy(value * factor) for value in point] for point in offer.curve]
    } | scaled(rules)


def _tidy(value: float) -> float:
    return float(f"{value:.10g}")
