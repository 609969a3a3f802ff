import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest

from h2twin.design.hub.operation import BlockRun, Operation
from h2twin.design.hub.pricing import earnings_kg_per_h
from h2twin.design.hub.search import least_lcoh
from h2twin.design.study import Job
from h2twin.errors import Cancelled, H2TwinError, Infeasible, InputError
from h2twin.milp.highs import Budget
from tests.design.hub.cases import assert_can_be_run, block, hub, random_hub
from tests.design.hub.per_block import per_block_optimum


def assert_each_block_can_be_run(operation):
    step_h = operation.hub.supply.step_h
    for run in operation.blocks:
        kind = operation.hub.types[run.type]
        ramps = (r * step_h * kind.capacity_mw for r in (kind.ramp_up_per_h, kind.ramp_down_per_h))
        assert_can_be_run(run.power_mw.tolist(), kind.capacity_mw, kind.min_load, *ramps)


@pytest.mark.parametrize("seed", range(12))
def test_finds_the_optimum_of_the_per_block_statement(seed):
    case = random_hub(seed)
    exact = per_block_optimum(case, 100.0, 1e-6)
    found = least_lcoh(case, 1e-5, Job())
    assert exact.is_proven
    assert found.operation.lcoh == pytest.approx(exact.lcoh, rel=1.1e-5)
    assert found.gap <= 1e-5
    assert_each_block_can_be_run(found.operation)
    # With a wide gap the bound comes from the cuts alone.
    assert least_lcoh(case, 0.2, Job()).bound <= exact.lcoh * (1 + 1e-6)


def test_a_lone_block_earns_what_trying_every_schedule_finds():
    kind = block(min_load=0.25, ramp_up_per_h=0.25, ramp_down_per_h=0.5)
    prices = np.array([30.0, 5.0, 2.0, 12.0, 40.0, 3.0])
    best = 0.0
    for powers in itertools.product([0, 2.5, 5, 7.5, 10], repeat=len(prices)):
        if all(-5 <= after - before <= 2.5 for before, after in itertools.pairwise(powers)):
            best = max(best, np.dot(powers, 18 - prices) / len(prices))
    assert earnings_kg_per_h(hub([kind], np.ones(6)), prices) == pytest.approx([best])


def test_a_block_starts_and_stops_at_its_minimum_load_when_the_ramp_is_smaller():
    kind = block(min_load=0.3, ramp_up_per_h=0.4, ramp_down_per_h=0.8)
    found = least_lcoh(hub([kind], [0, 10, 10, 10, 10, 10, 0], step_h=0.25), 1e-5, Job())
    assert found.operation.blocks[0].power_mw == pytest.approx([0, 3, 4, 5, 5, 3, 0])


def test_gusts_call_for_the_dearer_block_that_can_follow_them():
    types = [block(ramp_up_per_h=0.1, ramp_down_per_h=0.1), block(technology="pem", cost=7e6)]
    assert least_lcoh(hub(types, [6, 6, 6, 6]), 1e-4, Job()).operation.built.tolist() == [1, 0]
    assert least_lcoh(hub(types, [2, 10, 2, 10]), 1e-4, Job()).operation.built.tolist() == [0, 1]


def test_weak_wind_calls_for_smaller_blocks_on_a_horizon_too_long_for_whole_counts(monkeypatch):
    monkeypatch.setattr("h2twin.design.hub.search.MOST_COUNTS", 0)
    types = [block(min_load=0.5), block(capacity_mw=5.0, cost=2.6e6, min_load=0.5)]
    found = least_lcoh(hub(types, [3, 10] * 100), 0.005, Job())
    assert found.operation.built.tolist() == [0, 2]
    assert found.operation.demand_mw == pytest.approx([3, 10] * 100)


def test_tiers_are_bought_cheapest_first_and_only_while_they_pay():
    prices = np.array([[60.0, 60.0], [20.0, 900.0], [40.0, 40.0]])
    case = hub([block()], [[4, 4], [5, 5], [3, 3]], prices)
    found = least_lcoh(case, 1e-5, Job()).operation
    assert case.supply.bought_mw(found.demand_mw) == pytest.approx(
        np.array([[2, 4], [5, 0], [3, 3]])
    )
    fixed_per_h, paid = (1e6 + 0.2 * 5e6) / 8760, 2 * 60 + 5 * 20 + 3 * 40 + 4 * 60 + 3 * 40
    assert found.lcoh == pytest.approx((2 * fixed_per_h + paid) / (17 * 18))


def test_identical_blocks_share_the_load_equally():
    kind = block(hydrogen_offset_kg_per_s_per_mw=3e-4, min_load=0.2)
    found = least_lcoh(hub([kind], [2.5, 4.5, 12, 21], capacity_mw=30.0), 1e-5, Job())
    powers = np.array([run.power_mw for run in found.operation.blocks])
    assert powers == pytest.approx(np.array([[2.5, 2.25, 4, 7], [0, 2.25, 4, 7], [0, 0, 4, 7]]))


def test_without_time_there_is_still_a_valid_schedule_and_a_true_bound():
    case = random_hub(3)
    found = least_lcoh(case, 1e-5, Job(budget=Budget(deadline=0.0)))
    assert_each_block_can_be_run(found.operation)
    assert found.bound <= per_block_optimum(case, 100.0, 1e-6).lcoh <= found.operation.lcoh


def test_can_be_cancelled():
    cancel = threading.Event()
    job = Job(budget=Budget(cancel=cancel), progress=lambda part, doing: cancel.set())
    with pytest.raises(Cancelled):
        least_lcoh(random_hub(0), 1e-5, job)


@pytest.mark.parametrize(
    ("powers", "limit"),
    [
        ([3, 1, 3], "min_load"),
        ([3, 7, 7], "ramp_up"),
        ([0, 4, 4], "ramp_up"),
        ([9, 4, 4], "ramp_down"),
        ([5, 5, 0], "ramp_down"),
        ([10.5, 10.5, 8], "full_load"),
        ([10, 10, 10], "supply"),
    ],
)
def test_verification_names_a_broken_limit(powers, limit):
    case = hub([block(min_load=0.2, ramp_up_per_h=0.3, ramp_down_per_h=0.4)], [11, 11, 9])
    with pytest.raises(H2TwinError, match=limit):
        Operation(case, [BlockRun(0, np.array(powers, float))]).verified()


@pytest.mark.parametrize(
    ("case", "error", "words"),
    [
        (hub([block()], [9], capacity_mw=25.0), Infeasible, "adds up to 25 MW"),
        (hub([block(most=1)], [9], capacity_mw=20.0), Infeasible, "adds up to 20 MW"),
        (hub([block()], [0, 0]), Infeasible, "ever has power"),
        (hub([block()], [1, 0.5]), Infeasible, "minimum load"),
        (replace(hub([block(cost=0.0)], [9], -5.0), site_cost_per_year=0), InputError, "nothing"),
    ],
)
def test_says_why_there_is_no_design(case, error, words):
    with pytest.raises(error, match=words):
        least_lcoh(case, 0.005, Job())
