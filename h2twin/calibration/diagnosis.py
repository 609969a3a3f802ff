"""Which unknowns the data determine, which matter most, and what the user should be told."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.sparse.csgraph import connected_components

from h2twin.calibration.intervals import Uncertainty
from h2twin.calibration.likelihood import Coordinates, Likelihood, Solution
from h2twin.calibration.problem import Problem
from h2twin.calibration.result import Comparison, Estimate
from h2twin.series.series import Floats

WIDE = 0.5
"""An unknown is not determined if its interval reaches this share of its size to either side."""
ENTANGLED = 5.0
"""It is confused with others if knowing them would make its interval this many times narrower."""
POOR_R2 = 0.8
LONG_MISS = 10


def estimates(
    problem: Problem, space: Coordinates, point: Floats, half_width: Floats
) -> dict[str, Estimate]:
    for bound in (space.low, space.high):  # the solver stays a hair inside
        point = np.where(np.abs(point - bound) < 1e-7, bound, point)
    value, low, high = (
        space.values(point + shift).tolist() for shift in (0, -half_width, half_width)
    )
    # A state's zero is arbitrary, as that of °C, so its range gives it a size too.
    is_state = np.arange(len(point)) >= len(problem.free)
    span = np.where(np.isfinite(space.high - space.low), space.reach, 1.0)
    size = np.maximum(np.abs(point), np.where(is_state, np.maximum(span / 10, 1), 1))
    is_narrow = half_width < WIDE * np.minimum(np.where(space.is_log, 1, size), space.reach)
    return {
        label: Estimate(value[i], low[i], high[i], q.unit, q.value, bool(is_narrow[i]))
        for i, (label, q) in enumerate(zip(problem.labels, problem.unknowns, strict=True))
    }


def inseparable(found: Mapping[str, Estimate], spread: Uncertainty) -> list[list[str]]:
    """Each undetermined unknown, together with those that can make up for it."""
    labels = list(found)
    likeness = np.abs(spread.correlation) - np.eye(len(labels))
    is_confused = (spread.inflation > ENTANGLED) & [not each.determined for each in found.values()]
    links = is_confused[:, None] & (likeness >= 0.9 * likeness.max(axis=1, keepdims=True))
    count, group = connected_components(links, directed=False)
    groups = [[labels[i] for i in np.flatnonzero(group == number)] for number in range(count)]
    return [each for each in groups if len(each) > 1]


def sensitivities(
    problem: Problem, likelihood: Likelihood, solution: Solution, noise: Floats
) -> dict[str, float]:
    """The root mean square change, over the rows, of the target that feels a parameter most."""
    space, point = likelihood.coordinates, solution.point
    # A parameter near zero is moved by 1 % of its typical size, or it would always rank last.
    change = 0.01 * np.where(space.is_log, 1, np.where(np.abs(point) < 0.01, 1, np.abs(point)))
    used = np.isfinite(problem.measured)[..., None]
    squares = (likelihood.slopes(point) * used * change / noise[:, None]) ** 2
    effects = np.sqrt(squares.sum(axis=0) / used.sum(axis=0)).max(axis=0)
    ranked = sorted(zip(effects.tolist(), problem.free, strict=False), key=lambda pair: -pair[0])
    return {parameter.name: effect for effect, parameter in ranked}


def warnings(
    problem: Problem,
    found: Mapping[str, Estimate],
    groups: list[list[str]],
    outputs: Mapping[str, Comparison],
) -> Iterator[str]:
    for group in groups:
        yield (
            f"The data cannot tell {', '.join(group[:-1])} and {group[-1]} apart. Fix one with "
            "--set or --fix, or log a wider range of conditions."
        )
    grouped = {label for group in groups for label in group}
    for parameter in problem.free:
        each = found[parameter.name]
        if not each.determined and parameter.name not in grouped:
            yield f"The data hardly determine {parameter.name}: {each.low:.3g} to {each.high:.3g}."
        nearness = 1e-4 * min(each.high - each.low, max(abs(each.value), abs(each.start), 1e-3))
        for bound in (parameter.low, parameter.high):
            if abs(each.value - bound) <= nearness:
                yield (
                    f"{parameter.name} rests on its bound of {bound:g}. A value that is not free "
                    "may be wrong for this equipment."
                )
    for name, output in outputs.items():
        r2, count = output.errors.r2, int(np.isfinite(output.measured).sum())
        # A flat signal has a low R² under a perfect model too.
        sensor = problem.equations.model.quantity(name).noise or 0.0
        harmless = max(3 * sensor, 1e-4 * np.nanmax(np.abs(output.measured)))
        if r2 is not None and r2 < POOR_R2 and output.errors.rmse > harmless:
            yield f"The model follows {name} poorly: R² is {r2:.2f}."
        if output.longest_miss >= LONG_MISS:
            yield (
                f"The model misses {name} for {output.longest_miss:,} rows on end. That is no "
                "noise, and the intervals do not allow for what the model lacks."
            )
        elif output.outliers > 0.1 * count:
            yield f"{output.outliers:,} of {count:,} values of {name} lie far from the model."
        if output.validation and output.validation.rmse > 2 * output.errors.rmse + output.noise:
            yield (
                f"The held-out error of {name} is over twice that of the fit: some parameters rest "
                "on a small part of the data."
            )
