"""Ordinary tables: what is read as it stands, what is repaired, and what is asked about."""

import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from h2twin.errors import InputError
from h2twin.series.export import write_series
from h2twin.series.prices import read_prices
from h2twin.series.series import Prices
from tests.series.samples import CET, EASTERN, HOUR, archive, entsoe_new, nyiso, rows, workbook

NOON = datetime(2024, 5, 18, 12, tzinfo=UTC)
generated = settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])


def table(cells, header="price", start=NOON, minutes=60, separator=","):
    times = (start + n * timedelta(minutes=minutes) for n in range(len(cells)))
    body = [f"{time:%FT%RZ}{separator}{cell}" for time, cell in zip(times, cells, strict=True)]
    return [f"time{separator}{header}", *body]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H.%M",
        "%d.%m.%y %H:%M Uhr",
        "%d/%m/%Y %Hh%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %I %p",
        "%d-%b-%Y %H:%M",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%A, %B %d, %Y %I:%M %p",
        "%d. Mai %Y %H:%M",
        "%Y%m%d%H%M",
        "%Y%m%d%H",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d;%H:%M",
        "%Y-%m-%d;%I:%M %p",
        "%Y-%m-%d;%H",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_times_are_read_however_they_are_written(read, form):
    header = "date;time;price" if ";" in form else "time;price"
    lines = [header, *(f"{NOON + n * HOUR:{form}};{n}" for n in range(14))]
    prices = read(lines, timezone="UTC")
    assert (prices.start, prices.step, prices.values.tolist()) == (NOON, HOUR, list(range(14)))


@pytest.mark.parametrize(
    "labels",
    [
        ("1716033600", "1716037200"),
        ("1716033600000", "1716037200000"),
        ("45430.5", "45430.5416666667"),
        ("2024-05-18 07:00-05:00", "2024-05-18 08:00-05:00"),
        ("2024-05-18 12:00-13:00", "2024-05-18 13:00-14:00"),
        ("2024-05-18 12:00 - 12:59", "2024-05-18 13:00 - 13:59"),
        ("2024-05-18T17:30+0530", "2024-05-18T18:30+0530"),
        ("2024-05-18 08:00 EDT", "2024-05-18 09:00 EDT"),
        ("2024-05-18T12:00Z/2024-05-18T13:00Z", "2024-05-18T13:00Z/2024-05-18T14:00Z"),
        ("2024-05-18 12:00", "2024-05-18 12:59:59"),
    ],
)
def test_counts_offsets_and_ranges_are_times(read, labels):
    prices = read(["time,price", *(f"{label},5" for label in labels)], timezone="UTC")
    assert (prices.start, prices.end, len(prices)) == (NOON, NOON + 2 * HOUR, 2)


@generated
@given(
    day=st.sampled_from(["2026-03-28", "2026-10-24", "2026-03-07", "2026-10-31", "2026-04-04"]),
    clock=st.sampled_from([CET, EASTERN, "Australia/Adelaide", "Europe/London"]),
    minutes=st.sampled_from([15, 30, 60]),
    edge=st.sampled_from(["start", "end", "wall end"]),
    newest_first=st.booleans(),
    absent=st.sets(st.integers(5, 20), max_size=3),
)
def test_local_labels_come_back_as_the_instants_they_were_written_for(
    read, day, clock, minutes, edge, newest_first, absent
):
    truth = rows(day, clock, minutes)
    step = timedelta(minutes=minutes)
    times = [r.start + step if edge == "wall end" else getattr(r, edge) for r in truth]
    body = [f"{times[n]:%F %R},{r.price}" for n, r in enumerate(truth) if n not in absent]
    lines = ["time,price", *(body[::-1] if newest_first else body)]
    prices = read(lines, timezone=clock, labels=edge.split()[-1])
    assert prices.start == truth[0].utc
    expected = [np.nan if n in absent else r.price for n, r in enumerate(truth)]
    np.testing.assert_array_equal(prices.values, expected)


@pytest.mark.parametrize(("day", "steps", "mwh"), [("2026-03-29", 92, 23), ("2026-10-25", 100, 25)])
def test_a_flat_megawatt_on_the_day_of_a_clock_change(read, day, steps, mwh):
    lines = ["time,price", *(f"{r.start:%F %R},1" for r in rows(day, CET, 15, days=1))]
    prices = read(lines, timezone=CET)
    assert (len(prices), prices.values.sum() * (prices.step / HOUR)) == (steps, mwh)


@pytest.mark.parametrize("day", ["2026-03-28", "2026-10-24"])
@pytest.mark.parametrize(
    ("header", "minutes", "label"),
    [
        ("hour", 60, lambda r: r.number),
        ("hour", 60, lambda r: r.start.hour),
        ("HE", 60, lambda r: r.start.hour + 1),
        ("time", 60, lambda r: f"{r.start.hour + 1}:00"),
        ("settlement period", 30, lambda r: r.number),
        ("hour,minute", 15, lambda r: f"{r.start.hour},{r.start.minute}"),
    ],
)
def test_numbered_hours_may_count_or_follow_the_clock(read, day, header, minutes, label):
    truth = rows(day, CET, minutes)
    lines = [f"date,{header},price", *(f"{r.start:%F},{label(r)},{r.price}" for r in truth)]
    prices = read(lines, timezone=CET)
    assert (prices.start, prices.values.tolist()) == (truth[0].utc, [r.price for r in truth])


def test_an_hourly_day_and_a_quarter_hourly_day_cost_the_same(read):
    prices = read(table([40] * 24) + table([40] * 96, start=NOON + 24 * HOUR, minutes=15)[1:])
    assert (prices.values.reshape(2, -1).sum(axis=1) * (prices.step / HOUR)).tolist() == [960, 960]


def test_missing_quarters_are_a_gap_and_not_a_longer_step(read):
    lines = table(range(16), minutes=15)
    prices = read(lines[:6] + lines[9:])
    assert prices.gaps() == [(NOON + 1.25 * HOUR, NOON + 2 * HOUR)]
    assert prices.notes == ("No price for 3 of 16 intervals, the first at 2024-05-18 13:15 UTC.",)


def test_zero_is_a_price_and_what_lies_beyond_the_file_is_a_gap(read):
    prices = read(table(["0.00", "", -5])).between(NOON, NOON + 4 * HOUR)
    np.testing.assert_array_equal(prices.values, [0, np.nan, -5, np.nan])


def test_daily_prices_last_as_long_as_their_day(read):
    prices = read(["date,price", "2026-10-25,10", "2026-10-26,20"], timezone=CET)
    assert prices.values.tolist() == [10] * 25 + [20] * 24


def test_shuffled_rows_are_sorted_and_a_doubtful_repeated_hour_is_reported(read):
    truth = rows("2026-10-25", CET, days=1)
    by_price = sorted(truth, key=lambda r: r.price)
    prices = read(["time,price", *(f"{r.start:%F %R},{r.price}" for r in by_price)], timezone=CET)
    assert prices.values[4:].tolist() == [r.price for r in truth[4:]]
    assert "occurs twice" in prices.notes[0]


@pytest.mark.parametrize(
    ("header", "cell", "currency"),
    [
        ("Preis [ct/kWh]", "8.37", "EUR"),
        ("price_eur_per_kwh", "0.0837", "EUR"),
        ("SEK_per_kWh", "0.0837", "SEK"),
        ("Pris (øre/kWh)", "8.37", None),
        ("Unit rate p/kWh", "8.37", "GBP"),
        ("Price £/MWh", "83.7", "GBP"),
        ("€/MWh", "83.7", "EUR"),
        ("LMP ($/MWh)", "83.7", "USD"),
        ("price", "€83.70", "EUR"),
        ("price,unit", "8.37,ct/kWh", "EUR"),
        ("price,currency", "83.7,CHF", "CHF"),
        ("load (MW),price", "5000,83.7", None),
    ],
)
def test_prices_come_out_per_megawatt_hour(read, header, cell, currency):
    prices = read(table([cell] * 2, header))
    assert (prices.values.tolist(), prices.currency) == ([83.7] * 2, currency)


AMBIGUOUS = {
    "timezone": (
        ["t,price", "2024-05-18 14:00,1", "2024-05-18 15:00,2"],
        CET,
        "line 2.*no time zone",
    ),
    "date_order": (
        ["t utc,price", "05/06/2024 12:00,1", "05/06/2024 13:00,2"],
        "mdy",
        "day or the month",
    ),
    "zone": (table(["7,1", "8,2"], "DE-LU,FR"), "fr", "'DE-LU', 'FR'"),
    "column": (table(["XX,7,1", "XX,8,2"], "area,buy price,sell price"), "sell", "'buy price'"),
    "unit": (table([0.001, 0.002], "price per kWh"), "EUR/kWh", "unit of 'price per kWh'"),
    "decimal": (
        table(["1,000", "2"], separator=";"),
        "comma",
        "line 2: '1,000' could be 1 or 1000",
    ),
    "labels": (
        ["date,hour utc,price", "2024-05-18,12,1", "2024-05-18,13,2"],
        "start",
        "start or end",
    ),
    "duplicates": (table([9, 2]) + table([1])[1:], "last", r"12:00 UTC: 9 .*line 2.* 1 .*line 4"),
    "sheet": (archive({"a.csv": table([7, 8]), "b.csv": table([1, 2])}), "b", r"a\.csv.*b\.csv"),
    "currency": (
        table(["7,DKK", "8,DKK"], "price,currency") + table(["1,EUR", "2,EUR"])[1:],
        "EUR",
        "DKK",
    ),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_an_ambiguity_names_its_cause_and_the_option_that_settles_it(read, option):
    content, answer, cause = AMBIGUOUS[option]
    with pytest.raises(InputError, match=f"{cause}.*--{option.replace('_', '-')}"):
        read(content)
    prices = read(content, **{option: answer})
    assert (prices.values.tolist(), prices.start.month, prices.start.hour) == ([1, 2], 5, 12)


def test_consecutive_days_settle_the_date_order_with_a_note(read):
    lines = ["time utc,price", *(f"{r.start:%m/%d/%Y %R},1" for r in rows("2024-02-01", "UTC"))]
    prices = read(lines)
    assert (prices.start.month, len(prices)) == (2, 48)
    assert "--date-order" in prices.notes[0]


def test_zones_in_rows_are_found_under_any_header(read):
    lines = table(["Nord,1", "Nord,2"], "Teilnetz,price") + table(["Nordost,7", "Nordost,8"])[1:]
    assert read(lines, zone="nord").values.tolist() == [1, 2]
    assert read(lines, zone="ost").values.tolist() == [7, 8]
    with pytest.raises(InputError, match="fits 2 zones"):
        read(lines, zone="or")
    with pytest.raises(InputError, match="Did you mean 'Nordost'"):
        read(lines, zone="Nordots")


def test_a_file_of_another_zone_is_refused(read):
    with pytest.raises(InputError, match=r"no zone 'FR'. It has 'BZN\|XX'"):
        read(entsoe_new(rows("2024-05-08", CET)), zone="FR")


def test_a_stated_clock_beats_the_option_and_the_option_beats_a_publishers_habit(read):
    truth = rows("2024-05-08", CET)
    stated = read(entsoe_new(truth), timezone="Europe/Helsinki")
    assert (stated.start, stated.timezone) == (truth[0].utc, "Europe/Helsinki")
    assert "states that its times are in Europe/Brussels" in stated.notes[0]
    habit = read(nyiso(truth), zone="WEST", timezone=CET)
    assert habit.start == truth[0].utc
    assert "NYISO writes in America/New_York" in habit.notes[0]


@pytest.mark.parametrize(
    ("title", "header", "option"),
    [
        ("", "time", "utc+2"),
        ("", "time", "+02:00"),
        ("", "time", "europe/berlin"),
        ("", "time (UTC+2)", None),
        ("", "Zeit MESZ", None),
        ("Time zone: Europe/Paris", "time", None),
        ("Exported 2024-06-01 08:00 UTC", "time", "CET"),
    ],
)
def test_a_clock_may_be_named_in_many_ways(read, title, header, option):
    lines = [title, f"{header},price", "2024-05-18 14:00,1", "2024-05-18 15:00,2"]
    assert read(lines, timezone=option).start == NOON


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (table([1, "1O", 3]), {}, "line 3: '1O' in 'price' is not a number"),
        (table([1, "inf", 3]), {}, "line 3: 'inf'"),
        (table(["1,5", "2,5"]), {}, "line 2 has more cells than the header"),
        (table([1, '"2', 3]), {}, "line 3: a quote is never closed"),
        ([*table([1, 2]), "2024-02-30T00:00Z,3"], {}, "line 4: '2024-02-30T00:00Z' is not a valid"),
        ([*table([1, 2]), "2024-05-18T25:00Z,3"], {}, "line 4.*not a valid"),
        (["time,price", "2024-05-1x 00:00,3", *table([1, 2])[1:]], {}, "line 2.*not a valid"),
        ([*table([1, 2]), ",3", *table([1], start=NOON + 3 * HOUR)[1:]], {}, "line 4: the time is"),
        ([*table(range(9)), "2024-05-18T13:07Z,3"], {}, "line 11: this time is off the regular"),
        (table([1]), {}, "only one time"),
        (["time,price"], {}, "holds no rows"),
        (["a,b", "1,2", "3,4"], {}, "no column of dates"),
        (table([1, 2], "load (MW)"), {}, "no column of prices.*--column"),
        ("", {}, "is empty"),
        (b"%PDF-1.7 \x00\x01", {}, "holds no rows"),
        ('{"records": [', {}, "broken JSON"),
        (archive({"a.csv": table([1, 2])})[:-30], {}, "damaged"),
        (table([1, 2], "EUR/MWh"), {"currency": "USD"}, "do not convert"),
        (table([1, 2]), {"timezone": "Berlin"}, "like Europe/Berlin"),
        (table([1, 2]), {"labels": "middle"}, "--labels must be start or end"),
        (table([1, 2]), {"unit": "barrels"}, "--unit takes"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_input_gets_one_message_with_its_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_totals_repeated_headers_and_repeated_rows_do_not_count(read):
    prices = read([*table([1, 2]), "", *table([1, 2, 3]), "Total,9", "Source: made up"])
    assert prices.values.tolist() == [1, 2, 3]
    assert "line 9: a row without a time" in prices.notes[0]


def test_workbooks_and_archives_are_read_whole(read):
    cells = [[datetime(2024, 5, 18, 12) + n * HOUR, 1.234 + n] for n in range(14)]
    header = ["time (UTC)", "price"]
    book = workbook(
        {"About": [["Made up"]], "A": [[], header, *cells[:7]], "B": [header, *cells[7:]]}
    )
    nested = archive({"readme.txt": "Made up.", "in.zip": archive({"p.xlsx": book}), "._x": b"\0"})
    for content in (book, nested, gzip.compress(book)):
        prices = read(content)
        assert (prices.start, prices.values.tolist()) == (NOON, [price for _, price in cells])


def test_a_date_written_once_holds_for_its_day(read):
    body = [
        f"{'' if r.start.hour else r.start.date()},{r.start:%R},1"
        for r in rows("2024-05-18", "UTC")
    ]
    assert read(["date,time,price", *body], timezone="UTC").values.tolist() == [1] * 48


@generated
@given(
    values=st.lists(
        st.floats(-1e4, 1e5) | st.sampled_from([np.nan, 1.234]), min_size=2, max_size=30
    ),
    minutes=st.sampled_from([1, 5, 15, 60]),
    synthetic=st.booleans(),
)
def test_a_written_series_reads_back_the_same(tmp_path, values, minutes, synthetic):
    written = Prices(NOON, timedelta(minutes=minutes), values, synthetic=synthetic)
    write_series(tmp_path / "clean.csv", written)
    back = read_prices(tmp_path / "clean.csv")
    assert (back.start, back.step, back.currency) == (NOON, written.step, None)
    assert back.synthetic == synthetic
    np.testing.assert_array_equal(back.values, written.values)


def test_a_footer_is_neither_a_zone_nor_an_auction(read):
    lines = ["zone,sequence,time,price", *(f"XX,1,{line}" for line in table([1, 2])[1:])]
    prices = read([*lines, "Total,,,3"])
    assert (prices.name, prices.values.tolist()) == ("XX", [1, 2])


def test_a_first_row_without_a_time_does_not_pass_for_the_header(read):
    prices = read(["time,ct/kWh", "yesterday,9", *table([1, 2])[1:]])
    assert prices.values.tolist() == [10, 20]
    assert "line 2: a row without a time" in prices.notes[0]


def test_a_zone_is_not_mistaken_for_a_row_number_or_hidden_by_a_mean(read):
    with pytest.raises(InputError, match="'NO', 'SE'"):
        read(table(["1.5,7", "2.5,8"], "NO,SE"))
    assert read(table(["1,7,4", "2,8,5"], "DE,FR,mean price"), zone="FR").values.tolist() == [7, 8]


def test_a_column_may_name_each_rows_clock(read):
    truth = rows("2026-10-25", CET, days=1)
    body = [f"{r.start:%d.%m.%Y;%R;%Z};{r.comma}" for r in sorted(truth, key=lambda r: r.price)]
    prices = read(["Datum;von;Zeitzone von;Preis", *body])
    assert (prices.start, prices.values.tolist()) == (truth[0].utc, [r.price for r in truth])


def test_times_that_look_like_ends_are_pointed_out(read):
    lines = ["time,price", *(f"{r.end:%F %R},{r.price}" for r in rows("2024-05-18", "UTC"))]
    assert "--labels end" in read(lines, timezone="UTC").notes[0]
    assert read(lines, timezone="UTC", labels="end").notes == ()
