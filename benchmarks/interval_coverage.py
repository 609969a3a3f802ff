"""How often the 95 % intervals of `fit` hold the true parameters, on synthetic logs.

python -m benchmarks.interval_coverage [LOGS PER CASE]
"""

import sys
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from h2twin import Log, fit, load_model, simulate

ROWS = 400


def white(random):
    return random.standard_normal(ROWS)


def outliers(random):
    """One row in twenty reads 10 to 50 deviations too high."""
    return white(random) + (random.random(ROWS) < 0.05) * random.uniform(10, 50, ROWS)


def coloured(random):
    """Neighbours correlate by 0.85. Intervals for independent rows would be 3.5 times too short."""
    return lfilter([np.sqrt(1 - 0.85**2)], [1, -0.85], random.standard_normal(3 * ROWS))[-ROWS:]


def all_three(random):
    return 0.7 * coloured(random) + 0.7 * outliers(random)


def steady():
    """A polarization curve of the PEM cell, swept up and down."""
    model = load_model("pem")
    true = {"anode_exchange_log10": -8.6, "anode_transfer": 0.8, "contact_ohm_cm2": 0.08}
    given = {
        "current_a": 32 - 28 * np.cos(np.linspace(0, 4 * np.pi, ROWS)),
        "temperature_c": np.linspace(30, 75, ROWS),
        "cathode_pressure_barg": np.full(ROWS, 1.0),
    }
    voltage = model.observe(model.values(**true, **given))["cell_voltage_v"]
    return model, true, Log(given | {"cell_voltage_v": voltage}), "cell_voltage_v", 0.003


def dynamic():
    """The example's heated block, at uneven steps and from an unknown state."""
    model = load_model(str(Path(__file__).parents[1] / "examples" / "own_model.py"))
    true = {"heat_capacity_j_per_k": 5.5, "convection_w_per_k": 0.03, "lag_s": 22.0}
    random = np.random.default_rng(1)
    heater = {"heater_w": np.repeat(random.uniform(0.2, 3, ROWS // 25), 25)}
    times = np.cumsum(random.uniform(2, 3, ROWS))
    rig = model.with_values(true | {"block_c": 35.0, "thermometer_c": 30.0})
    sensed = {"thermometer_c": simulate(rig, Log(heater, times)).columns["thermometer_c"]}
    return model, true, Log(heater | sensed, times), "thermometer_c", 0.1


def coverage(case, noise, logs):
    """The share of intervals that hold the truth, and their width over the least that would do."""
    model, true, exact, sensor, deviation = case()
    random, errors, reaches = np.random.default_rng(0), [], []
    for _ in range(logs):
        noisy = {sensor: exact.columns[sensor] + deviation * noise(random)}
        log = Log({**exact.columns, **noisy}, exact.time_s)
        found = fit(model, log, free=true, validate=False).parameters
        errors.append([found[name].value - value for name, value in true.items()])
        reaches.append(
            [(found[name].low - value, found[name].high - value) for name, value in true.items()]
        )
    low, high = np.moveaxis(reaches, -1, 0)
    least = 2 * 1.96 * np.sqrt(np.mean(np.square(errors), axis=0))
    return np.mean((low <= 0) & (high >= 0)), np.mean(np.median(high - low, axis=0) / least)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for case in (steady, dynamic):
        for noise in (white, outliers, coloured, all_three):
            share, width = coverage(case, noise, count)
            print(
                f"{case.__name__:8} {noise.__name__:10} {share:6.1%} covered, width × {width:.2f}",
                flush=True,
            )
