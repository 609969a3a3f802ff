from datetime import timedelta

import numpy as np
import pytest

from h2twin import InputError, read_prices
from h2twin.series.scenarios import read_scenario, scenario_names


def written(folder, header, rows):
    path = folder / "scenarios.csv"
    path.write_text("\n".join([header, *rows]) + "\n")
    return path


def test_a_column_may_end_a_day_early(tmp_path):
    rows = [f"{n + 1},{n}.5,{-n if n < 24 else ''}" for n in range(48)]
    path = written(tmp_path, "hour,base,short", rows)
    assert scenario_names(path) == ["base", "short"]
    assert read_scenario(path, zone="base").values.tolist() == [n + 0.5 for n in range(48)]
    assert read_scenario(path, zone="short").values.tolist() == [-n for n in range(24)]
    with pytest.raises(InputError, match=r"2 scenarios.*--zone"):
        read_scenario(path)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [(["1,2"] * 47, "no whole number of days"), (["1,2"] * 9 + [",2"] + ["1,2"] * 14, "line 11")],
)
def test_a_missing_price_never_shifts_the_rest(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_scenario(written(tmp_path, "a,b", rows), zone="a")


def test_a_mistyped_first_row_is_named(tmp_path):
    with pytest.raises(InputError, match="line 2: 'about 4' is not a number"):
        read_scenario(written(tmp_path, "a,b", ["about 4,2"] + ["1,2"] * 24), zone="b")


def test_a_year_of_quarter_hours_and_a_unit_are_recognised(tmp_path):
    prices = read_scenario(written(tmp_path, "price EUR/kWh", ["0.05"] * 35_040))
    assert (prices.step, prices.currency, prices.values[0]) == (timedelta(minutes=15), "EUR", 50)


def test_the_workbook_agrees_with_the_csv(reference):
    folder = reference / "data/lmp"
    plain = read_scenario(folder / "fleccs_all_14_scenarios.csv", zone="150_ERCOT")
    book = read_scenario(folder / "fleccs_nrel_price_series_2021.xlsx", zone="150_ERCOT")
    assert (len(plain), len(book)) == (8736, 8760)
    assert np.abs(book.values[:8736] - plain.values).max() < 0.0051


@pytest.mark.parametrize(
    ("file", "zone"),
    [
        ("omie_marginalpdbc_20250915.1", "ES"),
        ("entsoe_a44_FI.xml", None),
        ("entsoe_old_FI_2021.csv", None),
    ],
)
def test_a_dated_file_keeps_its_dates(reference, file, zone):
    path = reference / "data/prices" / file
    assert read_scenario(path, zone=zone).start == read_prices(path, zone=zone).start
