"""The front door of design studies."""

import threading
import time
from dataclasses import replace

from h2twin.design.kinds import kind_named
from h2twin.design.result import Design
from h2twin.design.study import DEFAULT_DAYS, Inputs, Job, PricedStudy, Progress, Study
from h2twin.errors import InputError
from h2twin.series.series import Prices
from h2twin.series.synthetic import synthetic_prices

SYNTHETIC_YEAR = "2025-01-01"


def gather(study: Study, prices: Prices | None = None) -> Inputs:
    """Read the files that a study names. `prices` take the place of its own."""
    if not isinstance(study, PricedStudy):
        if prices is not None:
            raise InputError(f"A study of kind {study.kind!r} takes no prices.")
        inputs = Inputs()
    else:
        prices = _own_prices(study) if prices is None else prices
        inputs = Inputs(prices, notes=prices.notes)
    return kind_named(study.kind).gather(study, inputs)


def design(
    study: Study,
    inputs: Inputs | Prices | None = None,
    *,
    days: int | None = DEFAULT_DAYS,
    time_limit_s: float | None = None,
    progress: Progress = lambda part, doing: None,
    cancel: threading.Event | None = None,
) -> Design:
    """Solve a study on at most `days` representative days, or with None on the full year.

    Given `Inputs`, it opens no file; given prices or nothing, it calls `gather` first. A kind
    without a year of operation ignores `days`. Setting `cancel` raises `Cancelled`.
    """
    began = time.monotonic()
    if days is not None and days < 1:
        raise InputError(f"The number of representative days must be 1 or more; got {days}.")
    if time_limit_s is not None and not time_limit_s > 0:
        raise InputError(f"The time limit must be above zero seconds; got {time_limit_s:g}.")
    inputs = inputs if isinstance(inputs, Inputs) else gather(study, inputs)
    prices, notes = inputs.prices, list(inputs.notes)
    if isinstance(study, PricedStudy) and prices is None:
        raise InputError(f"A study of kind {study.kind!r} needs prices.")
    if prices is not None and prices.currency not in (None, study.currency):
        notes.append(
            f"The prices are in {prices.currency} but the study is in {study.currency}. "
            "Nothing is converted: the figures add both at one to one."
        )
    job = Job.of(days, time_limit_s, cancel, progress)
    job.tell(0.0, "Starting")
    result = kind_named(study.kind).solve(study, inputs, job)
    job.tell(1.0, "Done")
    return replace(
        result,
        kind=study.kind,
        name=study.name,
        currency=study.currency,
        synthetic_prices=prices is not None and prices.synthetic,
        notes=tuple(dict.fromkeys([*notes, *result.notes])),
        seconds=time.monotonic() - began,
    )


def _own_prices(study: PricedStudy) -> Prices:
    if study.prices is None:
        made = synthetic_prices(SYNTHETIC_YEAR, 365, timezone=study.timezone or "Europe/Amsterdam")
        return replace(made, currency=study.currency)
    from h2twin.series.scenarios import read_scenario

    try:
        source = study.prices
        return read_scenario(source.file, zone=source.zone, timezone=source.timezone)
    except InputError as error:
        raise InputError(f"prices.file: {error}") from None
