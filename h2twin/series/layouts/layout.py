"""What is known about a publisher's files beyond what they say themselves."""

from collections.abc import Callable
from dataclasses import dataclass

from h2twin.series.tables.sources import Source
from h2twin.series.tables.table import Table


@dataclass(frozen=True)
class Layout:
    """Patterns match a whole header in plain words: `SpotPriceEUR` is `spot price eur`."""

    publisher: str
    recognises: Callable[[Table], bool]
    parse: Callable[[Source], list[Table] | None] = lambda source: None
    """For a document that is no table. None if the file is not of this kind."""
    tidy: Callable[[Table], Table] = lambda table: table
    """Drops, renames or rearranges until the table is an ordinary one."""
    timezone: str | None = None
    """The clock of labels that state none, and the one that dates are meant in."""
    mends_offsets: bool = False
    """The clock times are right even where a printed UTC offset or the header's is not."""
    date_order: str | None = None
    labels: str | None = None
    time: str | None = None
    """The time column, where its header does not show it to be one."""
    prices: tuple[str, ...] = ()
    """The price columns: those of the first pattern that any matches."""
    zone: str | None = None
    currency: str | None = None


ORDINARY = Layout("", lambda table: True)
