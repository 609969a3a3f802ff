from pathlib import Path

import numpy as np

from h2twin.design.hub.block import BlockType
from h2twin.design.hub.problem import Hub, Supply
from h2twin.design.reader import load_study

EXAMPLES = Path(__file__).parents[3] / "examples"


def example(name):
    return load_study(EXAMPLES / f"hub-{name}.toml").content()


def block(**keys):
    usual = {
        "technology": "alkaline",
        "capacity_mw": 10.0,
        "cost": 5e6,
        "hydrogen_kg_per_s_per_mw": 0.005,
    }
    return BlockType(**usual | keys)


def hub(types, available_mw, price_per_mwh=40.0, capacity_mw=10.0, step_h=1.0):
    available = np.atleast_2d(np.array(available_mw, float))
    supply = Supply(available, np.broadcast_to(price_per_mwh, available.shape), step_h)
    return Hub(types, supply, capacity_mw, 1.0, 1e5 * capacity_mw, 0.2)


def random_hub(seed):
    """Gusty, with slow ramps, high minimum loads, and a grid that is sometimes paid to be used."""
    rng, steps = np.random.default_rng(seed), 7
    types = [
        block(
            capacity_mw=size,
            cost=size * rng.uniform(4e5, 7e5),
            hydrogen_kg_per_s_per_mw=rng.uniform(0.005, 0.0056),
            hydrogen_offset_kg_per_s_per_mw=rng.uniform(-2e-4, 3e-4),
            auxiliary_mw_per_mw=rng.uniform(0, 0.06),
            auxiliary_offset_mw_per_mw=rng.uniform(0, 0.02),
            min_load=rng.uniform(0.1, 0.5),
            ramp_up_per_h=rng.uniform(0.1, 1.1),
            ramp_down_per_h=rng.uniform(0.1, 1.1),
        )
        for size in (10.0, 15.0, 10.0)
    ]
    available = [35 * rng.uniform(0, 1, steps) ** 2, np.full(steps, 4.0)]
    prices = np.array([np.full(steps, 40.0), rng.uniform(-20, 200, steps)])
    return hub(types, available, prices, capacity_mw=30.0)


def assert_can_be_run(power_mw, capacity_mw, min_load, rise_mw, fall_mw):
    """One block's schedule, step by step and without any of the product's code."""
    slack, least = 1e-5 * capacity_mw, min_load * capacity_mw
    for step, power in enumerate(power_mw):
        assert power == 0 or least - slack <= power <= capacity_mw + slack, step
        if step:
            before = power_mw[step - 1]
            assert power - before <= (rise_mw if before else max(rise_mw, least)) + slack, step
            assert before - power <= (fall_mw if power else max(fall_mw, least)) + slack, step
