"""A generator's rules, applied step by step and without a solver."""

import math
from collections.abc import Iterator

import numpy as np

from h2twin.models.fuel_blend import HYDROGEN_MWH_PER_KG
from h2twin.scheduling.accounts import Columns, total
from h2twin.scheduling.problem import Problem
from h2twin.schema.state import GeneratorState
from h2twin.series.series import Floats


def generator_columns(
    problem: Problem, name: str, power_mw: Floats, hydrogen_kg_per_h: Floats, captured: Floats
) -> dict[str, Floats]:
    """What follows when a generator gives this power, burns this hydrogen and captures this CO2."""
    generator, state = problem.plant.generator[name], problem.state.generators[name]
    gas_mw = np.maximum(generator.fuel_mw(power_mw) - hydrogen_kg_per_h * HYDROGEN_MWH_PER_KG, 0.0)
    starts = np.diff((power_mw > 0).astype(int), prepend=int(state.running)) > 0
    return {
        f"{name}.power_mw": power_mw,
        f"{name}.hydrogen_kg_per_h": hydrogen_kg_per_h,
        f"{name}.gas_mw": gas_mw,
        f"{name}.captured_t_per_h": captured,
        f"{name}.capture_mw": captured * (generator.capture.mwh_per_t if generator.capture else 0),
        f"{name}.released_t_per_h": gas_mw * generator.gas_co2_t_per_mwh - captured,
        f"{name}.starts": starts.astype(float),
    }


def hours_left(problem: Problem, name: str) -> Floats:
    """How long it may run in each of the problem's days."""
    hours = np.full(len(problem.days), problem.plant.generator[name].max_h_per_day or math.inf)
    hours[0] = max(0.0, hours[0] - _ran_before_h(problem, name))
    return hours


def _ran_before_h(problem: Problem, name: str) -> float:
    return min(problem.state.generators[name].ran_today_h, problem.days[0].passed_h)


def _unchanged_h(state: GeneratorState, power_mw: Floats, step_h: float) -> Floats:
    """Time since the last start or stop, at the start of each step and at the end of the last."""
    hours, running = [math.inf if state.since_h is None else state.since_h], state.running
    for runs in (power_mw > 0).tolist():
        hours.append(step_h + (hours[-1] if runs == running else 0.0))
        running = runs
    return np.array(hours)


def generator_state(problem: Problem, columns: Columns, name: str, steps: int) -> GeneratorState:
    """The state once the first `steps` steps have been run."""
    power = columns[f"{name}.power_mw"][:steps]
    since_h = float(_unchanged_h(problem.state.generators[name], power, problem.step_h)[-1])
    day = next(day for day in problem.days if steps <= day.end)
    ran_h = float((power[day.first :] > 0).sum()) * problem.step_h
    ran_h += _ran_before_h(problem, name) if day.first == 0 else 0.0
    is_midnight = day.passed_h + (steps - day.first) * problem.step_h > day.length_h - 1e-6
    return GeneratorState(
        power_mw=float(power[-1]),
        since_h=round(since_h, 9) if since_h < math.inf else None,
        ran_today_h=0.0 if is_midnight else round(ran_h, 9),
    )


def generator_excess(problem: Problem, columns: Columns) -> Iterator[tuple[str, Floats]]:
    """By how much each rule is broken in each step or day; not above zero where it holds."""
    plant, hours = problem.plant, problem.step_h
    made = total(problem, columns, plant.electrolyzer, "production_kg_per_h")
    for name, unit in plant.generator.items():
        state = problem.state.generators[name]
        power, hydrogen, captured = (
            columns[f"{name}.{quantity}"]
            for quantity in ("power_mw", "hydrogen_kg_per_h", "captured_t_per_h")
        )
        before = np.concatenate([[state.power_mw], power[:-1]])
        runs, ran = power > 0, before > 0
        outside = np.maximum(runs * unit.min_load_mw - power, power - unit.capacity_mw)
        yield f"{name}: load range", outside
        implied = generator_columns(problem, name, power, hydrogen, captured)
        yield f"{name}: curve", np.max([abs(columns[key] - implied[key]) for key in implied], 0)

        least, most = (unit.fuel_mw(power) * share for share in unit.hydrogen_heat_shares)
        heat = hydrogen * HYDROGEN_MWH_PER_KG
        yield f"{name}: hydrogen share", np.maximum(least - heat, heat - most)
        if not unit.burns_while_making:
            yield f"{name}: burning while making", np.minimum(hydrogen, made)
        most_captured = np.zeros(len(problem))
        if unit.capture:
            flue = implied[f"{name}.gas_mw"] * unit.gas_co2_t_per_mwh
            most_captured = np.minimum(flue * unit.capture.max_share, unit.capture.capacity_t_per_h)
        yield f"{name}: capture", np.maximum(-captured, captured - most_captured)

        unchanged_h = _unchanged_h(state, power, hours)[:-1]
        yield f"{name}: minimum up time", (unit.min_up_h - unchanged_h)[ran & ~runs]
        yield f"{name}: minimum down time", (unit.min_down_h - unchanged_h)[runs & ~ran]
        ran_h = np.add.reduceat(runs * hours, [day.first for day in problem.days])
        yield f"{name}: daily hours", ran_h - hours_left(problem, name)
        if unit.max_ramp_mw_per_h is not None:
            ramp = unit.max_ramp_mw_per_h * hours
            allowed = np.where(ran & runs, ramp, max(ramp, unit.min_load_mw))
            yield f"{name}: ramp", abs(power - before) - allowed
