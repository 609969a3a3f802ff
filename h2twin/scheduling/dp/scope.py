"""Which problems dynamic programming can state: one electrolyzer, one tank and hourly contracts.

The keys that it honours are listed. Any other must be at its default, so a key that is added to
the plant file or to `Problem` sends its users to the mixed-integer program. `Plan.method` says
which served.
"""

from dataclasses import fields

from h2twin.scheduling.inputs import inputs_of
from h2twin.scheduling.problem import Problem
from h2twin.schema.table import Table

_PROBLEM = (
    "plant state start step price deviation_price position_mw series deviation_fee_per_mwh "
    "stock_value_per_kg beyond_h"
)
_PLANT = (
    "format name timezone currency electrolyzer storage contract ppa grid rig site learning "
    "economics plugins"
)
_STATE = "format units level_kg rigs"
_UNIT = (
    "stack curve wear_per_kg hot_start cold_start standby_mw min_up_h min_down_h initial "
    "available invest"
)
_UNIT_STATE = "production_kg_per_h on_h standby_h off_h since_cold_start_h"
_START = "cost delay_s after_h energy_factors"
_STORAGE = "capacity_kg initial_kg min_kg final_kg max_fill_kg_per_h max_draw_kg_per_h invest"
_CONTRACT = "kg_per_h price_per_kg"
_GRID = "market limit_mw export_limit_mw tariff_per_mwh export_fee_per_mwh invest"


def is_in_scope(problem: Problem) -> bool:
    plant = problem.plant
    if len(plant.electrolyzer) != 1 or len(plant.storage) != 1:
        return False
    (unit,), (tank,) = plant.electrolyzer.values(), plant.storage.values()
    tables: list[tuple[Table | None, str]] = [
        (plant, _PLANT),
        (problem.state, _STATE),
        (unit, _UNIT),
        (unit.hot_start, _START),
        (unit.cold_start, _START),
        (tank, _STORAGE),
        (plant.grid, _GRID),
        *((state, _UNIT_STATE) for state in problem.state.units.values()),
        *((contract, _CONTRACT) for contract in plant.contract.values()),
    ]
    others = [getattr(problem, f.name) for f in fields(problem) if f.name not in _PROBLEM.split()]
    honoured = f"{_UNIT} {_STORAGE} {_CONTRACT} {_GRID}".split()
    inputs = inputs_of(plant) if problem.series else {}
    varying = [each for key, each in inputs.items() if key in problem.series]
    return (
        all(map(_is_empty, others))
        and all(table is None or _sets_only(table, keys) for table, keys in tables)
        and all(each.key in honoured or each.asset in plant.ppa for each in varying)
    )


def _is_empty(value: object) -> bool:
    return value is None or (isinstance(value, dict | tuple) and not value)


def _sets_only(table: Table, keys: str) -> bool:
    known = type(table).model_fields
    return all(getattr(table, key) == known[key].default for key in known.keys() - keys.split())
