"""The period of a backtest, cut from a price history."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from h2twin.backtest.published import Published
from h2twin.errors import InputError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.forecast import continued
from h2twin.scheduling.inputs import inputs_of, load_profiles
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Prices, Series, When, local_label

MOST_MISSING = 0.1


def period_of(
    plant: Plant,
    prices: Prices,
    start: When | None,
    end: When | None,
    state: PlantState | None,
    profiles: Mapping[str, Series] | None,
) -> tuple[Problem, Published, list[str]]:
    """The period at the prices that settle it, the whole history, and notes for the user."""
    span = prices.between(start, end, plant.timezone)
    notes = _gap_notes(span, prices)
    settled = continued(prices, span.start, len(span), plant.timezone)
    given, profiles = profiles or {}, load_profiles(plant, settled, profiles)
    notes += [note for key, each in profiles.items() if key not in given for note in each.notes]
    period = Problem.of(plant, settled, state=state, profiles=profiles)
    traded = {
        key: replace(
            prices, values=profiles[key].on_grid(prices.start, prices.step, len(prices)).values
        )
        for key, each in inputs_of(plant).items()
        if each.input.is_traded and key in profiles
    }
    return period, Published(prices, traded), notes


def _gap_notes(span: Prices, prices: Prices) -> list[str]:
    """A gap takes the forecast from the prices before it, so there must be some."""
    gaps, known = span.gaps(), np.flatnonzero(~np.isnan(prices.values))
    if not gaps:
        return []

    def stretch(index: int) -> str:
        return "from {} to {}".format(*(local_label(edge, span.timezone) for edge in gaps[index]))

    if not len(known) or gaps[0][0] < prices.start + int(known[0]) * prices.step:
        raise InputError(f"There are no prices {stretch(0)}. Begin later (--from).")
    if gaps[-1][1] > prices.start + int(known[-1] + 1) * prices.step:
        raise InputError(f"There are no prices {stretch(-1)}. End earlier (--to).")
    missing = int(np.isnan(span.values).sum())
    more = f", nor in {len(gaps) - 1} later stretches" * (len(gaps) > 1)
    cause = f"There are no prices {stretch(0)}{more}: {missing:,} of {len(span):,} steps"
    if missing > MOST_MISSING * len(span):
        raise InputError(f"{cause}, which is over {MOST_MISSING:.0%}. Choose other dates.")
    return [f"{cause}. Every strategy pays the forecast there."]
