"""The figures of docs/estimation.md: python -m tests.estimation.accuracy"""

import numpy as np

from h2twin.estimation.estimator import Estimator
from h2twin.models.catalogue import named_model
from tests.estimation.duties import ageing, day, deviations, errors, events, followed, period_s
from tests.estimation.rigs import mismatched

CASES = [
    # model, hidden state, method, all parameters off, rigs, samples
    ("hydride-pod", "state_of_charge", "ekf", False, 20, 3000),
    ("hydride-pod", "state_of_charge", "mhe", False, 4, 3000),
    ("hydride-pod", "state_of_charge", "ekf", True, 20, 3000),
    ("tank", "mass_kg", "ekf", True, 10, 3000),
    ("pem", "degradation_v", "ekf", True, 10, 3000),
    ("pem-megawatt", "degradation_v", "ekf", True, 10, 3000),
    ("alkaline", "degradation_v", "ekf", True, 10, 3000),
    ("gas-turbine", "shield_temperature_c", "ekf", True, 5, 3000),
    ("sofc", "hydrogen_bar", "ekf", True, 3, 900),
]


def hidden_states() -> None:
    print("model, state, method, parameters off, rigs × samples: worst error, worst in last third,")
    print("share within two deviations, mean squared innovation, sensor events, fallbacks")
    for name, state, method, everything, rigs, count in CASES:
        model, rows, squares, alarms, fallbacks = named_model(name), [], [], 0, 0
        for seed in range(rigs):
            moments = list(day(name, mismatched(model, seed, everything=everything), count, seed))
            estimator = Estimator(model, method=method, period_s=period_s(name))
            estimates = followed(estimator, moments)
            rows.append([np.abs(errors(state, estimates, moments)), deviations(state, estimates)])
            squares += [value**2 for each in estimates for value in each.innovations.values()]
            alarms += len(events(estimates))
            fallbacks += estimator.counts["fallbacks"]
        error, deviation = np.swapaxes(rows, 0, 1)
        print(
            f"{name}, {state}, {method}, {'all' if everything else 'fitted'}, {rigs} × {count}: "
            f"{error.max():.3g}, {error[:, -count // 3 :].max():.3g}, "
            f"{np.mean(error < 2 * deviation):.0%}, {np.mean(np.minimum(squares, 25)):.2f}, "
            f"{alarms}, {fallbacks}"
        )


def injected_degradation() -> None:
    name = "pem-megawatt"
    model = named_model(name)
    for uncertainty in ({}, {"degradation_v": 0.001}):
        found = []
        for seed in range(10):
            moments = day(name, mismatched(model, seed), 2600, seed, ageing)
            estimates = followed(Estimator(model, period_s=5.0, uncertainty=uncertainty), moments)
            found.append(1000 * estimates[-1].values["degradation_v"])
        print(f"60 mV injected, uncertainty {uncertainty}: {min(found):.0f} to {max(found):.0f} mV")


if __name__ == "__main__":
    hidden_states()
    injected_degradation()
