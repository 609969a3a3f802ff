"""A network small enough to enumerate: gas in the north only, and electrolysis anywhere."""

import copy
import json

from h2twin.design.designer import design
from h2twin.design.reader import study_from
from h2twin.design.study import Inputs

TRAILER = {
    "payload_t": 0.8,
    "cost": 30_000,
    "speed_km_per_h": 50,
    "loading_h": 2,
    "wage_per_h": 25,
    "fuel_l_per_km": 0.3,
    "fuel_price_per_l": 1.0,
    "fuel_ghg_kg_per_l": 3.0,
}
STUDY = {
    "kind": "network",
    "name": "Two regions",
    "economics": {"discount_rate": 0.1, "lifetime_years": 10},
    "regions": {"demand": "demand.csv", "distances": "km.csv", "supply": "supply.csv"},
    "front": {"points": 1, "gap": 0.001},
    "hydrogen": {"price_per_t": 7000, "vehicle": TRAILER},
    "feedstock": {"gas": {"price_per_t": 250, "upstream_ghg_t_per_t": 0.5, "co2_t_per_t": 2.75}},
    "electricity": {"wind": {"price_per_mwh": 50, "ghg_t_per_mwh": 0.01}},
    "technology": {
        "reforming": {
            "reference_t_per_day": 10,
            "reference_cost": 12e6,
            "reference_upkeep_per_day": 2000,
            "closure_cost_per_t_per_day": 20_000,
            "availability": 0.8,
            "feedstock_t_per_t": {"gas": 4},
            "electricity_mwh_per_t": 2,
            "construction_ghg_kg_per_cost": 0.4,
        },
        "electrolysis": {
            "reference_t_per_day": 10,
            "reference_cost": 7e6,
            "reference_upkeep_per_day": 1500,
            "scale_exponent": 0.8,
            "closure_cost_per_t_per_day": 20_000,
            "availability": 0.8,
            "electricity_mwh_per_t": 55,
            "oxygen_t_per_t": 8,
            "construction_ghg_kg_per_cost": 0.4,
        },
    },
}
REGIONS = {
    "names": ["North", "South"],
    "periods": ["2030", "2035"],
    "demand_t_per_day": [[2, 3], [1, 2]],
    "distance_km": [[0, 300], [300, 20]],
    "supply_per_day": {"gas": [None, 0]},
}


def content(**changes):
    """`front__points=3` changes that key of the study."""
    result = copy.deepcopy(STUDY)
    for path, value in changes.items():
        *tables, key = path.split("__")
        table = result
        for name in tables:
            table = table.setdefault(name, {})
        table[key] = value
    return result


def inputs(**changes):
    return Inputs(texts={"regions": json.dumps(REGIONS | changes)})


def solved(regions=None, **changes):
    return design(study_from(content(**changes)), inputs(**regions or {}))


def records(result, table, point=1):
    columns = result.tables[table]
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return [row for row in rows if row["point"] == point]
