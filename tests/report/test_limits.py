from types import SimpleNamespace

import numpy as np
import pytest

from h2twin.examples import AGEING_DEPOT
from h2twin.plant import parse_plant
from h2twin.report.limits import output_limits, site_limits
from tests.edge.bench import problem_of

PLANT = parse_plant(
    AGEING_DEPOT.read_text().replace("Europe/Amsterdam", "UTC") + "[grid]\nlimit_mw = 3"
)
KEPT = {"peak_c": 67.9, "level_kg": 39.5, "grid_mw": 3.01, "pipeline": 22.0, "trailers": 18.75}


def broken(peak_c, level_kg, grid_mw, **rates):
    """Over two days, of which the second makes up for whatever the first lacks."""
    sampled = {"temperature_c": np.array([64.0, 64.0])}
    true = sampled | {"highest_temperature_c": np.array([64.0, peak_c])}
    level = {"level_kg": np.array([400.0, level_kg])}
    traces = {
        "el1": SimpleNamespace(measured=sampled, true=true),
        "tank": SimpleNamespace(measured=level, estimated={}),
    }
    actual = {"grid.power_mw": np.repeat([1.0, grid_mw], 24)}
    for name, rate in rates.items():
        actual[f"{name}.delivery_kg_per_h"] = np.repeat([rate, 2 * KEPT[name] - rate], 24)
    problem = problem_of(PLANT, [50] * 48)
    limits = [*output_limits(PLANT, traces), *site_limits(problem, actual, traces)]
    return [each.asset for each in limits if each.is_broken]


def test_a_meters_noise_is_no_breach():
    assert broken(**KEPT) == []


@pytest.mark.parametrize(
    ("key", "value", "asset"),
    [
        ("peak_c", 68.01, "el1"),
        ("level_kg", 39.0, "tank"),
        ("grid_mw", 3.02, "grid"),
        ("pipeline", 21.8, "pipeline"),
        ("trailers", 18.6, "trailers"),
    ],
)
def test_each_kind_of_breach_is_found(key, value, asset):
    assert broken(**KEPT | {key: value}) == [asset]
