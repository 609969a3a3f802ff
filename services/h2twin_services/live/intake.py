"""Feeds of prices. Each works in a thread of its own, so that none can hold up the loop."""

import logging
import queue
import threading
from collections.abc import Callable, Container, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple, Protocol, Self

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.scheduling.problem import currency_notes
from h2twin.series.series import Prices
from h2twin_edge.clock import as_datetime
from h2twin_services.live.price_book import NotStored, PriceBook

LOOK_EVERY_S = 0.5
_MOST_WAITING = 64
_log = logging.getLogger(__name__)


class Delivery(NamedTuple):
    key: str
    """The same key counts once, also across restarts."""
    prices: Prices
    """Their `name` says where they come from."""


class Feed(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def troubles(self) -> Sequence[str]:
        """A sentence on each that lasts. It is read from another thread."""

    def look(self, now: datetime, seen: Container[str]) -> Iterator[Delivery]:
        """What is new, the oldest first. It is called twice a second, and may take its time."""


class Intake:
    def __init__(
        self,
        plant: Plant,
        book: PriceBook,
        feeds: Sequence[Feed],
        time_ns: int,
        tell: Callable[[str], None],
        warn: Callable[[str], None],
    ) -> None:
        self._plant, self._book, self._feeds, self._tell, self._warn = (
            plant,
            book,
            feeds,
            tell,
            warn,
        )
        self._now = as_datetime(time_ns)
        self._waiting: queue.Queue[Delivery] = queue.Queue(_MOST_WAITING)
        self._held: Delivery | None = None
        self._end = threading.Event()
        self._has_looked = [threading.Event() for _ in feeds]
        self._failures: dict[str, str] = {}
        self._told: list[str] = []

    def __enter__(self) -> Self:
        for feed, has_looked in zip(self._feeds, self._has_looked, strict=True):
            threading.Thread(target=self._follow, args=(feed, has_looked), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        """A request that is under way is not waited for."""
        self._end.set()

    @property
    def has_looked(self) -> bool:
        """Every feed has had its first turn."""
        return all(each.is_set() for each in self._has_looked)

    @property
    def troubles(self) -> list[str]:
        own = list(self._failures.copy().values())
        return [*own, *(trouble for feed in self._feeds for trouble in feed.troubles)]

    def attend(self, time_ns: int, since_ns: int) -> list[str]:
        """Store what has arrived. Returns the names of what changes a price from `since_ns` on."""
        self._now, changed = as_datetime(time_ns), []
        while self._held or not self._waiting.empty():
            key, prices = self._held = self._held or self._waiting.get()
            try:
                told = self._book.take(key, prices, as_datetime(since_ns))
            except NotStored as error:
                self._failures["disk"] = f"{prices.name} does not count yet. {error}"
                break
            except InputError as error:
                self._warn(f"{prices.name} is left out. {error}")
                told = None
            self._held = None
            self._failures.pop("disk", None)
            if told:
                changed.append(prices.name)
                self._tell(told)
                for note in currency_notes(self._plant, prices):
                    self._warn(note)
        troubles = self.troubles
        for trouble in troubles:
            if trouble not in self._told:
                self._warn(trouble)
        self._told = troubles
        return changed

    def _follow(self, feed: Feed, has_looked: threading.Event) -> None:
        while not self._end.is_set():
            try:
                for delivery in feed.look(self._now, self._book.seen):
                    self._waiting.put(delivery)
            except Exception as error:  # a feed's own bug must not end the prices for good
                if feed.name not in self._failures:
                    _log.exception("The feed from %s has failed.", feed.name)
                self._failures[feed.name] = (
                    f"The feed from {feed.name} has failed: {type(error).__name__}."
                )
            else:
                self._failures.pop(feed.name, None)
            has_looked.set()
            self._end.wait(LOOK_EVERY_S)
