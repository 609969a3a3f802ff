"""The prices in force: those that `up` was started with, under those that have arrived since.

`PriceBook.receive` is the one way in for prices from anywhere.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import AwareDatetime

from h2twin.errors import InputError
from h2twin.files import read_bytes, write_atomically
from h2twin.scheduling.forecast import MEMORY
from h2twin.schema.table import Table
from h2twin.series.series import Floats, Prices, local_label
from h2twin_services.live.outlook import PriceSource

PRICES = "prices.json"
MOST_PRICES, MOST_ARRIVALS = 1_000_000, 5000
_MOST_KEYS = 10_000
_LARGEST_BYTES = 2**26


class NotStored(InputError):
    """The disk has refused them. Trying again may help."""


class _Arrival(Table):
    source: str
    start: AwareDatetime
    step: timedelta
    per_mwh: tuple[float | None, ...]
    currency: str | None
    synthetic: bool

    @classmethod
    def of(cls, prices: Prices) -> "_Arrival":
        return cls(
            source=prices.name,
            start=prices.start,
            step=prices.step,
            per_mwh=tuple(None if np.isnan(price) else price for price in prices.values.tolist()),
            currency=prices.currency,
            synthetic=prices.synthetic,
        )

    def prices(self) -> Prices:
        values, currency = np.array(self.per_mwh, dtype=float), self.currency
        prices = Prices(self.start, self.step, values, name=self.source, currency=currency)
        return replace(prices, synthetic=self.synthetic)


class _Saved(Table):
    format: Literal[1] = 1
    arrivals: tuple[_Arrival, ...] = ()
    """The newest first."""
    replaced_edition: str | None = None
    """Of the first source. It counts again once it has other prices than it had then."""
    seen: tuple[str, ...] = ()
    """The keys of what feeds have delivered, the newest last."""


class PriceBook:
    """A `PriceSource` on the steps of the first one. For each step, the newest price counts."""

    def __init__(self, first: PriceSource, folder: Path, timezone: str) -> None:
        self._first, self._path, self._timezone = first, folder / PRICES, timezone
        self.origin, self.step = first.origin, first.step
        self.synthetic = first.synthetic
        self.advice = f"{first.advice} Later prices can be uploaded in the console.".strip()
        saved = _Saved()
        try:
            if self._path.exists():
                saved = _Saved.model_validate(json.loads(read_bytes(self._path, _LARGEST_BYTES)))
            self._arrivals = [each.prices() for each in saved.arrivals]
        except (InputError, ValueError, RecursionError):
            raise InputError(
                f"{self._path} is damaged, or not of format 1. Move it away to go on without the "
                "uploaded prices."
            ) from None
        self._replaced = saved.replaced_edition
        self.seen = dict.fromkeys(saved.seen)

    @property
    def edition(self) -> str:
        return self._first.edition

    @property
    def sources(self) -> list[str]:
        """The names of what has arrived and is kept."""
        return [each.name for each in self._arrivals]

    def steps(self, start: datetime, count: int) -> Prices:
        values, used = self._stacked(start, count)
        synthetic = any(layer.synthetic for layer in used)
        currency = next((layer.currency for layer in used if layer.currency), None)
        return Prices(
            start, self.step, values, self._timezone, currency=currency, synthetic=synthetic
        )

    def suppliers(self, start: datetime, count: int) -> list[str]:
        names = [layer.name for layer in self._stacked(start, count)[1]]
        return list(dict.fromkeys(names))

    def _stacked(self, start: datetime, count: int) -> tuple[Floats, list[Prices]]:
        """The prices in force, and the layers that they come from."""
        end = start + count * self.step
        near = (each for each in self._arrivals if each.start < end and each.end > start)
        layers = [each.on_grid(start, self.step, count) for each in near]
        first = self._first.steps(start, count)
        if self._first.edition != self._replaced:
            layers.append(replace(first, name=", ".join(self._first.suppliers(start, count))))
        values, used = np.full(count, np.nan), []
        for layer in layers:
            fills = np.isnan(values) & ~np.isnan(layer.values)
            values[fills] = layer.values[fills]
            used += [layer] * bool(fills.any())
        return values, used

    def receive(
        self, prices: Prices, since: datetime, *, replace_all: bool = False, key: str | None = None
    ) -> str:
        """Store them, and say what they change. `since` is the first step that can still change.

        `prices.name` says where they come from. After a refusal nothing has changed. A feed gives
        a `key`, which is stored with them. Its prices may all be past, and then serve the forecast.
        """
        what = prices.name or "The upload"
        known = np.flatnonzero(~np.isnan(self._from(prices, since)))
        if not (known.size or key):
            raise InputError(
                f"{what} has no price for a whole step from {self._label(since)} on; "
                f"it ends at {self._label(prices.end)}."
            )
        if replace_all and known[0] > 0:
            raise InputError(
                f"{what} has no price for {self._label(since)}, so replacing would leave the "
                "plant without a plan. Extend the prices instead."
            )
        # The step before `since` may be under way, and a restart plans it again.
        past = MEMORY // self.step + 2
        oldest = since - past * self.step
        kept = [each for each in self._arrivals if not _covers(prices, each)]
        if replace_all:
            # Made-up prices would mark every later forecast as synthetic.
            past = 1 if self.steps(oldest, past).synthetic else past
            before = self.steps(since - past * self.step, past)
            kept = [replace(before, name="earlier prices")] * (not np.isnan(before.values).all())
        recent = [
            each.between(max(oldest, each.start)) for each in (prices, *kept) if each.end > oldest
        ]
        self._save(recent, self._first.edition if replace_all else self._replaced, key)
        if not known.size:
            return f"{what} has only past prices; it ends at {self._label(prices.end)}."
        start, end = (since + int(step) * self.step for step in (known[0], known[-1] + 1))
        told = f"{what} gives the prices from {self._label(start)} to {self._label(end)}"
        told += ", and no others count." if replace_all else "."
        if prices.step < self.step:
            told += f" They are averaged over steps of {self.step / timedelta(minutes=1):g} min."
        return told

    def take(self, key: str, prices: Prices, since: datetime) -> str | None:
        """`receive` from a feed. None if it changes no price that is still to come."""
        if key in self.seen:
            return None
        new = self._from(prices, since)
        before = self.steps(since, len(new))
        differs = ~np.isnan(new) & ((new != before.values) | (before.synthetic != prices.synthetic))
        told = self.receive(prices, since, key=key)
        return told if differs.any() else None

    def _from(self, prices: Prices, since: datetime) -> Floats:
        count = min(-((since - prices.end) // self.step), 2 * MOST_PRICES)
        return prices.on_grid(since, self.step, max(count, 1)).values

    def _save(self, arrivals: Sequence[Prices], replaced: str | None, key: str | None) -> None:
        if len(arrivals) > MOST_ARRIVALS or sum(map(len, arrivals)) > MOST_PRICES:
            raise InputError("Too many prices are kept. Replace them instead of extending them.")
        seen = (*self.seen, *filter(None, [key]))[-_MOST_KEYS:]
        stored = tuple(map(_Arrival.of, arrivals))
        try:
            saved = _Saved(arrivals=stored, replaced_edition=replaced, seen=seen)
            write_atomically(self._path, saved.model_dump_json())
        except InputError as error:
            raise NotStored(str(error)) from None
        self._arrivals, self._replaced = list(arrivals), replaced
        self.seen = dict.fromkeys(seen)

    def _label(self, time: datetime) -> str:
        return local_label(time, self._timezone)


def _covers(newer: Prices, older: Prices) -> bool:
    has = ~np.isnan(newer.on_grid(older.start, older.step, len(older)).values)
    return bool((has | np.isnan(older.values)).all())
