"""Text with separators: finding the separator, and splitting it into cells."""

import csv
import io
import re
from itertools import islice

import numpy as np
import pandas as pd

from h2twin.errors import InputError
from h2twin.series import limits
from h2twin.series.tables.sources import Source
from h2twin.series.tables.table import Cells, Sheet

_PREAMBLE = re.compile(r"""[ \t]*(#.*|"?sep=(.)"?[,;\t]*|)\n""", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_HEAD_CHARS = 2**20


def delimited_sheet(source: Source) -> Sheet:
    text = source.text
    limits.check(source.name, max(text.count("\n"), text.count("\r")), limits.ROWS, "lines")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Comments are cut off first: their quotes and commas obey no rule.
    preamble: list[re.Match[str]] = []
    while len(preamble) < 10_000 and (
        line := _PREAMBLE.match(text, preamble[-1].end() if preamble else 0)
    ):
        preamble.append(line)
    text = text[preamble[-1].end() :] if preamble else text
    head = [line[:100_000] for line in text[:_HEAD_CHARS].split("\n")[:400] if line.strip()]
    separator = next((line[2] for line in preamble if line[2]), None) or _separator(head)
    if separator == " ":
        text, separator = _spaces_to_tabs(text, head), "\t"
    cells = _split(source.name, text, separator, len(preamble))
    lines = np.arange(len(cells)) + len(preamble) + 1
    if len(cells) < text.count("\n"):  # quoted cells hold line breaks
        breaks = np.array(["".join(row).count("\n") for row in cells], dtype=np.int64)
        lines += np.cumsum(breaks) - breaks
    comments = tuple(line[1] for line in preamble if line[1].startswith("#"))
    return Sheet(source.name, cells, source.member, lines, comments, separator)


def _separator(head: list[str]) -> str:
    lines = [_QUOTED.sub("0", line).strip(" ") for line in head]
    # The later lines speak for the data; the first ones may be titles in prose.
    later = [line for line in lines[len(lines) // 3 :] if re.search(r"\d", line)] or lines

    def share(mark: str, among: list[str]) -> float:
        return sum(mark in line.rstrip("\t") for line in among) / max(1, len(among))

    for mark in ";\t":
        if share(mark, later) >= 0.5:
            return mark
    pipes, commas = ((share(mark, lines), "".join(later).count(mark)) for mark in "|,")
    if share("|", later) >= 0.5 and (pipes >= commas or pipes[1] > commas[1]):
        return "|"
    # In `2024-05-08 13:00  12,5` the comma is a decimal mark.
    spaced = sum(bool(re.search(r":\d\d\S* +-?\d+,\d+$", line)) for line in later)
    if share(",", later) >= 0.5 and spaced <= len(later) / 2:
        return ","
    return max(",;\t", key=lambda m: share(m, lines)) if share(" ", later) < 0.5 else " "


def _spaces_to_tabs(text: str, head: list[str]) -> str:
    """Columns aligned by runs of spaces keep their single ones, as in `Price EUR`."""
    row = head[len(head) // 2].strip()
    whole_times = r"(?<=\d) (?=\d\d?:\d\d)|(?<=\d) (?=[AP]M\b)"
    if "  " in row and " " not in re.sub(rf" {{2,}}|{whole_times}", "", row):
        gap = r"[ \t]{2,}|\t|(?<=\d) (?=-\d)"
    elif any(
        len(line.split()) == len(row.split()) and not re.search(r"\d:", line) for line in head
    ):
        gap = r"[ \t]+"
    else:
        gap = rf"(?!{whole_times})[ \t]+"
    text = re.sub(r"(?m)^[ \t]+", "", text)
    return re.sub(rf'("[^"\n]*")|{gap}', lambda match: match[1] or "\t", text)


def _split(name: str, text: str, separator: str, skipped: int) -> Cells:
    head = islice(io.StringIO(text[:_HEAD_CHARS]), 400)
    width = max((line.count(separator) for line in head), default=0) + 1
    rows, data = text.count("\n") + 1, text.encode(errors="replace")
    while True:
        limits.check(name, width, limits.COLUMNS, "columns")
        limits.check(name, width * rows, limits.CELLS, "cells")
        try:
            frame = pd.read_csv(
                # A first row of full width lets every other row be shorter.
                io.BytesIO(f'""{separator * (width - 1)}\n'.encode() + data),
                sep=separator,
                header=None,
                names=range(width),
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                engine="c",
                low_memory=rows * width > 20_000_000,
            )
        except (ValueError, csv.Error) as error:
            if wider := re.search(r"saw (\d+)", str(error)):
                width = max(int(wider[1]), min(2 * width, limits.COLUMNS))
                continue
            if row := re.search(r"EOF inside string starting at row (\d+)", str(error)):
                line = int(row[1]) + skipped
                raise InputError(f"{name}, line {line}: a quote is never closed.") from None
            raise InputError(f"{name} cannot be split into columns: {error}") from None
        cells: Cells = frame.to_numpy()[1:]
        return cells
