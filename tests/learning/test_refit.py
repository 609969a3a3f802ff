"""Simulated equipment, the estimator, a real history and the refit, without a bus."""

from contextlib import closing

import pytest

from h2twin.errors import InputError
from h2twin.examples import AGEING_DEPOT
from h2twin.learning.refit import Sample, refit, shortcoming
from h2twin.learning.versions import Book
from h2twin.learning.versions import Record as Step
from h2twin.plant import PlantState, parse_plant
from h2twin_edge.clock import HOUR, MINUTE, SECOND
from h2twin_edge.rig import FAULT, RESIDUAL
from h2twin_edge.rigs import rig_with
from h2twin_services.estimator.subjects import subjects_of
from h2twin_services.historian.sqlite import SqliteStore
from h2twin_services.historian.store import DEVIATION, Record
from h2twin_services.live.drift_watch import DriftWatch
from tests.edge.bench import START_NS
from tests.edge.test_cooled_stack import FULL, LOW, TEXT, Site

DRIFTED = parse_plant(TEXT.replace("window_h = 4", "window_h = 2"))
SOUND = parse_plant(
    "\n".join(line for line in AGEING_DEPOT.read_text().splitlines() if "ramps_h" not in line)
    .replace("window_h = 4", "window_h = 2")
    .split("[contract.")[0]
    + "[sale.buyer]\nprice_per_kg = 9.0\n"
)
RATES = [FULL, FULL, 0, (LOW + FULL) / 2, FULL, LOW, FULL, FULL]
RIG = parse_plant("""
name = "lab"
timezone = "UTC"
learning.window_h = 0.2
[rig.cell]
model = "pem"
period_s = 2
inputs = { pump_duty = 0.3, current_a = 50.0 }
estimator.track = ["cooling_factor"]
simulation.parameters = { cooling_factor = 0.7 }
simulation.steps.current_a = [[100, 60.0], [250, 30.0], [400, 50.0]]
""")


def stack_samples(plant):
    read = Site(RATES, plant=plant).run(len(RATES))
    return [
        Sample(START_NS + n * MINUTE, {name: float(v[6 * n]) for name, v in read.items()})
        for n in range(60 * len(RATES))
    ]


@pytest.fixture(scope="module")
def drifted():
    return stack_samples(DRIFTED)


@pytest.fixture(scope="module")
def sound():
    return stack_samples(SOUND)


@pytest.fixture
def findings(tmp_path):
    """Each that there is. `action` is what becomes of a proposal."""

    def found(plant, asset, samples, action="approve_model", every_ns=HOUR // 3):
        subject, watch = subjects_of(plant)[asset], DriftWatch(plant, asset)
        book, records = Book(plant=plant.name), []
        with closing(SqliteStore(tmp_path / "history.sqlite")) as store:
            for n, (time_ns, values) in enumerate(samples, 1):
                estimate = subject.update("boot", time_ns, values)
                told = {name + DEVIATION: v for name, v in estimate.deviations.items()}
                told |= {name + RESIDUAL: v for name, v in estimate.innovations.items()}
                told |= {name + FAULT: 1.0 for name in subject.faults} | estimate.values
                records.append(Record(plant.name, asset, "boot", n, time_ns, values))
                records.append(Record(plant.name, asset, "boot", n, time_ns, told, "estimate"))
                if time_ns % every_ns:
                    continue
                store.add(records)
                records.clear()
                if finding := watch.examine(store, book, time_ns):
                    yield finding
                    book = book.proposing(plant, asset, finding.refit, "", time_ns)
                    step = Step(action=action, sender="ada", time_ns=time_ns)
                    book = book.decided(len(book.versions), step, plant)
                    subject.follow(book.learned(book.in_force).get(asset, {}))

    return lambda *arguments, **options: list(found(*arguments, **options))


def test_a_drifted_stack_is_refitted_and_once_rejected_is_left_alone(findings, drifted):
    (finding,) = findings(DRIFTED, "el1", drifted, "reject_model")
    truth, values = drifted[-1].values, finding.refit.values
    assert values["degradation_v"] == pytest.approx(truth["true_degradation_v"], abs=0.003)
    assert values["cooling_factor"] == pytest.approx(truth["true_cooling_factor"], abs=0.015)
    assert finding.refit.errors["cell_voltage_v"].after == pytest.approx(0.005, rel=0.3)


def test_without_drift_nothing_is_refitted(findings, sound):
    assert findings(SOUND, "el1", sound) == []


def test_a_stuck_voltage_sensor_is_not_taken_for_wear(findings, sound):
    stuck = [
        Sample(time_ns, values | {"cell_voltage_v": 2.2} if n > 40 else values)
        for n, (time_ns, values) in enumerate(sound)
    ]
    assert findings(SOUND, "el1", stuck) == []


def test_a_change_that_has_passed_fails_on_the_held_out_samples(drifted, sound):
    found = refit(SOUND, "el1", drifted[60:360] + sound[360:], ["degradation_v"])
    assert found.values["degradation_v"] > 0.1
    assert "would raise the held-out error of cell_voltage_v" in shortcoming(found, 0.2)


def test_samples_of_a_stack_at_rest_decide_nothing(drifted):
    with pytest.raises(InputError, match="only 0 usable samples"):
        refit(DRIFTED, "el1", drifted[125:175], ["degradation_v", "cooling_factor"])


def test_a_rig_learns_its_tracked_parameter_and_its_estimator_resumes_with_it(findings):
    equipment = rig_with(RIG, "cell").simulate(PlantState(), 0)
    times_ns = range(START_NS, START_NS + 28 * MINUTE, 2 * SECOND)
    samples = [Sample(time_ns, equipment.read(time_ns)["cell"]) for time_ns in times_ns]
    (finding,) = findings(RIG, "cell", samples, every_ns=2 * MINUTE)
    assert finding.refit.values == {"cooling_factor": pytest.approx(0.7, abs=0.01)}

    first, second = (subjects_of(RIG)["cell"] for _ in range(2))
    for n, sample in enumerate(samples[:99]):
        first.update("boot", *sample)
        first.follow(finding.refit.values if n > 50 else {})
    second.restore(first.saved())
    resumed, unbroken = (each.update("boot", *samples[99]).values for each in (second, first))
    assert resumed == pytest.approx(unbroken, rel=1e-4, abs=1e-6)
