import numpy as np
import pytest

from h2twin.series.tables import numbers, read_tables
from tests.series.samples import workbook


def columns(path):
    (table,) = read_tables(path)
    return {column.name: numbers(table, column).tolist() for column in table.columns}


LOG = {"t": [0, 1], "Größe": [1.5, -2.25]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_make_no_difference(write, encoding, newline):
    assert columns(write(newline.join(["t,Größe", "0,1.5", "1,-2.25"]).encode(encoding))) == LOG


@pytest.mark.parametrize(
    "content",
    [
        "t;Größe\n0;1,5\n1;-2,25\n",
        "t\tGröße\n0\t1,5\n1\t−2,25\n",
        "t|Größe\n0|1,5\n1|-2,25\n",
        "  t   Größe\n  0   1.5e+00\n  1  -2.25e+00\n",
        "sep=;\nt;Größe\n0;1,5\n1;-2,25\n",
        '"t", "Größe",\n"0", "1,5",\n\n,,\n"1", "(2,25)",\n',
        "Bench log, run 7\nRate:,1\n\nt,Größe\ns,V\n0,1.5\n# pause\n1,-2.25\n",
        '# a "comment\n# t,Größe\n0,1.5\n1,-2.25\n',
        '[{"t": 0, "Größe": 1.5}, {"t": 1, "Größe": -2.25}]',
        '{"t": 0, "Größe": 1.5}\n{"t": 1, "Größe": -2.25}\n',
        workbook(
            {"Log": [["Bench log"], [], [None, "t", "Größe"], [None, 0, 1.5], [None, 1, -2.25]]}
        ),
    ],
    ids=range(11),
)
def test_a_table_without_times_is_found_in_any_dress(write, content):
    assert columns(write(content)) == LOG


@pytest.mark.parametrize(
    "content",
    [
        "t,Größe\n0,1.5\0\n1,-2.25\n".encode(),
        "```csv\nt,Gro\u0308ße\n0,１.５\n1,-2.25\n```\n".encode(),
        "Süd, Öl\nt,Größe\n0,1.5\n1,-2.25\n".encode().replace("ß".encode(), b"\xdf"),
    ],
    ids=["padding", "pasted", "one stray byte"],
)
def test_traces_of_other_programs_are_passed_over(write, content):
    assert columns(write(content)) == LOG


def test_titles_units_and_lines_are_kept(write):
    (table,) = read_tables(write('"Bench\nlog"\nt,U\ns,V\n0,1.5\n\n1,2\n'))
    assert (table.titles, table.column("u").unit) == (("Bench\nlog",), "V")
    assert table.where(1).endswith("line 7")


def test_columns_without_a_header_are_numbered(write):
    assert columns(write("1 2\n3 4\n")) == {"column 1": [1, 3], "column 2": [2, 4]}


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "5,5"], [1234, 5.5]),
        (["1.234", "5.5"], [1.234, 5.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1,234", "5,678"], [1.234, 5.678]),
        (["1 234,5", "1'234.5"], [1234.5, 1234.5]),
        (["12,5-", "-€3", "45%"], [-12.5, -3, 0.45]),
        (["#N/A", "null", "7"], [np.nan, np.nan, 7]),
    ],
)
def test_a_number_is_read_in_the_light_of_its_column(write, cells, values):
    path = write(["n;x", *(f"{n};{cell}" for n, cell in enumerate(cells))])
    np.testing.assert_array_equal(columns(path)["x"], values)


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("lab/pem_norce_current_sweep.csv", 32401 - 141, "PS-I-MON"),  # 141 are blank
        ("lab/pem_480w_regd.csv", 1181, "Time"),
        ("lab/daisy_exchanger.dat", 4000, "column 1"),
        ("lab/daisy_hair_dryer.dat", 1000, "column 1"),
        ("lab/cascaded_tanks.csv", 1024, "uEst"),
        ("lab/tclab_two_heater_steps.txt", 201, "Time (sec)"),
        ("loads/uci_ccpp.xlsx", 9568, "AT"),
        ("lmp/fleccs_all_14_scenarios.csv", 8760, "MiNg_100_CAISO"),
    ],
)
def test_real_logs_keep_every_row(reference, name, count, first):
    (table,) = read_tables(reference / "data" / name)
    assert (len(table), table.columns[0].name) == (count, first)
    assert not np.isnan(numbers(table, table.columns[1])[:100]).any()
