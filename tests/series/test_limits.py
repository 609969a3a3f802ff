"""Files that are small on disk and huge once read are refused before they are expanded."""

import gzip
import io
import zipfile

import pytest

from h2twin.errors import InputError
from h2twin.series import limits
from h2twin.series.prices import read_prices
from tests.series.samples import a44, a44_series, archive, workbook

ROWS = ["time,price", "2024-05-18T00:00Z,1", "2024-05-18T00:01Z,2"]


def edited_workbook(edit):
    book = zipfile.ZipFile(io.BytesIO(workbook({"A": [["time", "price"], ["x", 1]]})))
    return archive({name: edit(book.read(name)) for name in book.namelist()})


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MB"):
        read_prices(tmp_path / "huge.csv")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: archive({"a.csv": data})])
def test_an_archive_that_expands_beyond_reason_is_refused(read, pack):
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(pack(b"0" * 34 * 2**20))


def test_archives_nest_only_so_deep(read):
    content = archive({"a.csv": ROWS})
    for _ in range(limits.ARCHIVE_DEPTH):
        content = archive({"a.zip": content})
    with pytest.raises(InputError, match="levels of archives"):
        read(content)


def test_a_member_larger_than_it_claims_is_refused(read):
    content = bytearray(archive({"a.csv": b"0" * 100_000}))
    size = content.index(b"PK\x01\x02") + 24
    content[size : size + 4] = (10).to_bytes(4, "little")
    with pytest.raises(InputError, match="damaged"):
        read(bytes(content))


def test_a_workbook_with_one_far_cell_is_refused(read):
    with pytest.raises(InputError, match="cells up to its farthest one"):
        read(edited_workbook(lambda xml: xml.replace(b'r="B2"', b'r="XFD1048576"')))


def test_xml_entities_are_refused(read):
    with pytest.raises(InputError, match="DTD or entities"):
        read('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]><a>&d;</a>')


def test_one_point_cannot_fill_centuries(read):
    with pytest.raises(InputError, match="intervals; the limit is 12,000,000"):
        read(a44(a44_series("1950-01-01T00:00Z", "2150-01-01T00:00Z", 1, {1: 5})))


def test_a_mistyped_year_is_named_instead_of_filling_memory(read):
    with pytest.raises(InputError, match=r"the limit is 12,000,000.*latest .*line 4"):
        read([*ROWS, "2124-05-18T00:02Z,3"])


@pytest.mark.parametrize(
    ("text", "what"),
    [("\n" * (limits.ROWS + 1) + "1", "lines"), ("1," * limits.COLUMNS + "1", "columns")],
    ids=["lines", "columns"],
)
def test_too_long_or_too_wide_a_table_is_refused(read, text, what):
    with pytest.raises(InputError, match=f"{what}; the limit"):
        read(text)
