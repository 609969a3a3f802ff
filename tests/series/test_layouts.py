import numpy as np
import pytest

from h2twin.errors import InputError
from tests.series import samples
from tests.series.samples import CET, LAYOUTS, a44, a44_series, archive, rows

DAYS = {"Europe": ("2024-03-30", "2024-10-26"), "America": ("2024-03-09", "2024-11-02")}
HOUR = ("2024-05-08T00:00Z", "2024-05-08T01:00Z")


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_reads_through_a_clock_change(read, name, season):
    writer, clock, minutes, currency, zone = LAYOUTS[name]
    truth = rows(DAYS.get(clock.split("/")[0], DAYS["Europe"])[season], clock, minutes)
    prices = read(writer(truth), zone=zone)
    assert (prices.start, prices.step.total_seconds()) == (truth[0].utc, 60 * minutes)
    assert prices.values.tolist() == [row.price for row in truth]
    assert prices.currency == currency


@pytest.mark.parametrize("name", ["entsoe_new", "ercot_daily", "nordpool_old", "nyiso", "pjm"])
def test_a_publisher_settles_whether_day_or_month_comes_first(read, name):
    writer, clock, minutes, _, zone = LAYOUTS[name]
    truth = rows("2025-01-02", clock, minutes, days=1)
    assert read(writer(truth), zone=zone).start == truth[0].utc


def test_omitted_points_repeat_the_last_price_under_a03_and_are_gaps_under_a01(read):
    assert read(a44(a44_series(*HOUR, 15, {1: 50, 3: 70}))).values.tolist() == [50, 50, 70, 70]
    sparse = read(a44(a44_series(*HOUR, 15, {1: 50, 3: 70}, curve="A01")))
    np.testing.assert_array_equal(sparse.values, [50, np.nan, 70, np.nan])


def test_two_auctions_in_a_document_are_never_mixed(read):
    first = a44_series(*HOUR, 15, {1: 10}, sequence=1)
    document = a44(a44_series(*HOUR, 15, {1: 20, 4: 21}, sequence=2), first)
    with pytest.raises(InputError, match=r"'sequence 2', 'sequence 1'.*--auction"):
        read(document)
    assert read(document, auction="1").values.tolist() == [10] * 4
    assert read(document, auction="2").values.tolist() == [20, 20, 20, 21]


def test_auctions_without_a_sequence_are_told_apart_by_resolution(read):
    document = a44(a44_series(*HOUR, 15, {1: 20}), a44_series(*HOUR, 60, {1: 10}))
    with pytest.raises(InputError, match=r"'15 min', '60 min'.*--auction"):
        read(document)
    assert read(document, auction="60").values.tolist() == [10]


@pytest.mark.parametrize("other", ["Sequence Sequence 2", "Without Sequence"])
def test_two_auctions_in_an_export_are_never_mixed(read, other):
    truth = rows("2024-10-27", CET, days=1)
    header, *body = samples.entsoe_new(truth)
    lines = [header]
    for line in body:
        lines.append(line.replace("Without Sequence", "Sequence Sequence 1"))
        lines.append(line.split("Without")[0] + f'{other}","1.5",""')
    with pytest.raises(InputError, match="--auction"):
        read(lines)
    assert read(lines, auction="1").values.tolist() == [row.price for row in truth]


def test_rows_without_a_sequence_continue_into_a_single_numbered_one(read):
    truth = rows("2024-05-08", CET)
    lines = samples.entsoe_new(truth)
    lines[25:] = [line.replace("Without Sequence", "Sequence 1") for line in lines[25:]]
    assert read(lines).values.tolist() == [row.price for row in truth]


@pytest.mark.parametrize("marker", ["n/e", "N/A", "-", ""])
def test_a_price_that_entsoe_lacks_is_a_gap(read, marker):
    truth = rows("2024-05-08", CET, days=1)
    lines = samples.entsoe_old(truth)
    lines[1] = lines[1].replace(str(truth[0].price), marker)
    np.testing.assert_array_equal(read(lines).values[:2], [np.nan, truth[1].price])


def test_old_and_new_exports_join_in_a_zip(read):
    truth = rows("2024-05-08", CET)
    files = {"old.csv": samples.entsoe_old(truth[:24]), "new.csv": samples.entsoe_new(truth[24:])}
    prices = read(archive(files))
    assert (prices.name, prices.values.tolist()) == ("BZN|XX", [row.price for row in truth])


def test_an_acknowledgement_is_refused_with_its_reason(read):
    with pytest.raises(InputError, match=r"refusal.*Nothing for these dates"):
        read(
            '<Acknowledgement_MarketDocument xmlns="urn:made:up"><Reason><code>999</code>'
            "<text>Nothing for these dates</text></Reason></Acknowledgement_MarketDocument>"
        )


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (a44(a44_series(*HOUR, 15, {5: 1})), "position '5' is not within 1 to 4"),
        (a44(a44_series(*HOUR, 15, {1: "dear"})), "'dear' is not a number"),
        (a44(a44_series(*HOUR, 45, {1: 1})), "resolution 'PT45M'"),
        (a44(a44_series("soon", HOUR[1], 15, {1: 1})), "'soon' is not a time"),
        (a44(a44_series(*HOUR, 15, {1: 1}))[:-40], "broken XML"),
    ],
    ids=["position", "price", "resolution", "time", "cut"],
)
def test_a_faulty_document_is_refused(read, document, message):
    with pytest.raises(InputError, match=message):
        read(document)


def test_the_currency_picks_energinets_column(read):
    prices = read(samples.energinet(rows("2025-10-01", CET, days=1)), currency="dkk")
    assert (prices.currency, set(prices.values)) == ("DKK", {746.5})


def test_omie_days_of_hours_and_of_quarters_join(read):
    hours, quarters = rows("2025-09-30", CET, 60, 1), rows("2025-10-01", CET, 15, 1)
    prices = read(archive({"a.1": samples.omie(hours), "b.1": samples.omie(quarters)}), zone="ES")
    assert prices.values.tolist() == [r.price for r in [*np.repeat(hours, 4), *quarters]]


def test_aemo_half_hours_run_into_five_minutes(read):
    clock = "Australia/Brisbane"
    halves, fives = rows("2021-09-30", clock, 30, 1), rows("2021-10-01", clock, 5, 1)
    prices = read(samples.aemo(halves + fives))
    assert prices.start == halves[0].utc
    assert prices.values.tolist() == [r.price for r in [*np.repeat(halves, 6), *fives]]


def test_nyiso_dispatch_runs_between_the_marks_are_left_out(read):
    truth = rows("2024-05-08", samples.EASTERN, 5, 1)
    prices = read([*samples.nyiso(truth, "end"), "05/08/2024 00:07:34,N.Y.C.,1,99,0"], zone="N.Y")
    assert prices.values.tolist() == [row.price for row in truth]
    assert "left out: 1 rows" in prices.notes[0]


def test_pjm_buses_that_share_a_name_are_told_apart(read):
    lines = ["datetime_beginning_utc,pnode_id,pnode_name,total_lmp_da"]
    lines += [f"1/1/2025 {h}:00:00 AM,{bus},ELM,{bus + h}" for h in (5, 6) for bus in (70, 80)]
    with pytest.raises(InputError, match="'ELM 70', 'ELM 80'"):
        read(lines, zone="ELM")
    assert read(lines, zone="80").values.tolist() == [85, 86]


@pytest.mark.parametrize("label", ["{}", "H{}", "Hour {}", "{:02}:00"])
def test_hours_may_run_across(read, label):
    lines = [",".join(["Date", *(label.format(hour) for hour in range(1, 25)), "Mean"])]
    lines += [
        ",".join([f"2024-05-0{day}", *(str(100 * day + h) for h in range(24)), "9"])
        for day in (9, 8)
    ]
    prices = read(lines, timezone="UTC")
    assert prices.start.isoformat() == "2024-05-08T00:00:00+00:00"
    assert prices.values.tolist() == [*range(800, 824), *range(900, 924)]
