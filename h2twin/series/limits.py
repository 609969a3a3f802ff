"""How large a file may be. Ten years of 5-minute prices are a million rows and 30 to 100 MB."""

from h2twin.errors import InputError

BYTES = 512 * 2**20
"""Of a file, and of everything in an archive or workbook once unpacked."""
PACKING_RATIO = 250
"""Of an archive that unpacks to more than 32 MB. Tables of prices pack by 5 to 40."""
ARCHIVE_FILES = 50_000
ARCHIVE_DEPTH = 3
ROWS = 12_000_000
COLUMNS = 20_000
CELLS = 120_000_000
WORKBOOK_CELLS = 30_000_000
MARKUP_NODES = 30_000_000
"""Tags of XML or HTML, or values of JSON."""
INTERVALS = 12_000_000


def check(source: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{source} has {count:,} {what}; the limit is {limit:,}.")
