"""Queries and exports, from a store and from a historian that serves it."""

import csv
import json
import math
from contextlib import closing
from datetime import UTC, datetime

import pytest

from h2twin.errors import InputError
from h2twin_edge.address import LOOPBACK, Address
from h2twin_edge.clock import SECOND, as_datetime
from h2twin_services.historian.client import HistoryClient
from h2twin_services.historian.location import open_store
from h2twin_services.historian.server import serving_history
from h2twin_services.historian.store import Event, Record
from h2twin_services.runtime.rpc import NotFound
from tests.operator.test_store_contract import T0, plan

ASSET, SIGNAL = '=cmd|"a, b"', "Süd_k"
MESSAGE = '@SUM(A1), "quoted"\rsecond line'


def fill(location):
    """A slow wave with one spike, and a second asset that is sampled less often."""
    values = [{SIGNAL: 99.0 if n == 1234 else -math.sin(n / 500)} for n in range(3000)]
    records = [Record("p", ASSET, "a", n + 1, T0 + n * SECOND, v) for n, v in enumerate(values)]
    records += [
        Record("p", "tank", "a", n + 1, T0 + n * 1500_000_000, {"level_kg": n}) for n in (0, 1)
    ]
    with closing(open_store(location)) as store:
        store.add(records)
        store.add_events(
            [("p", Event(ASSET, T0 + n, "trip", "", MESSAGE, "-me")) for n in range(3)]
        )
        store.add_plan("p", plan(0, 0, [1.0, 2.0]))


@pytest.fixture
def server(location):
    fill(location)
    with serving_history(location, Address(LOOPBACK, 0)) as address:
        yield str(address)


def at(seconds):
    return as_datetime(T0 + seconds * SECOND)


def table(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def test_a_short_range_gives_the_samples_and_a_long_one_keeps_its_peak(server):
    client = HistoryClient(server)
    assert [(a.asset, a.signals) for a in client.assets()] == [
        (ASSET, [SIGNAL]),
        ("tank", ["level_kg"]),
    ]
    short = client.series(ASSET, [SIGNAL], at(10), at(20), max_points=10)
    assert not short.HasField("width")
    assert list(short.curves[0].means) == [-math.sin(n / 500) for n in range(10, 20)]
    for most in (2, 7, 50, 2999):
        (curve,) = client.series(ASSET, max_points=most).curves
        assert most // 4 <= len(curve.times_ns) <= most
        assert (max(curve.highs), min(curve.lows)) == pytest.approx((99, -1))
    assert client.series(ASSET, start=at(9000)).curves[0].times_ns == []


def test_events_and_the_plan_are_served(server):
    client = HistoryClient(server)
    newest = client.events(max_events=2)
    assert newest.truncated
    assert [(e.asset, e.event.time.nanos) for e in newest.events] == [(ASSET, 1), (ASSET, 2)]
    (step,) = client.plan(at(3600))
    assert (step.price_per_mwh, dict(step.values)) == (-5, {"el.power_mw": 2})
    assert step.notes == ["a", '"b" 5%25']


def test_a_wrong_question_is_refused_with_what_there_is(server):
    client = HistoryClient(server)
    for error, words, ask in [
        (NotFound, "only: p", lambda: client.events(plant="q")),
        (NotFound, "tank", lambda: client.series("el")),
        (NotFound, "only: level_kg", lambda: client.series("tank", ["level"])),
        (NotFound, "nor any other", lambda: list(client.samples(["tank"], channel="estimate"))),
        (InputError, "from 2 to 10,000", lambda: client.series("tank", max_points=-1)),
        (InputError, "after its start", lambda: client.plan(at(5), at(5))),
        (InputError, "time zone", lambda: client.plan(datetime(2024, 1, 1))),
    ]:
        with pytest.raises(error, match=words):
            ask()
    assert client.plan(datetime(1, 1, 1, tzinfo=UTC), datetime(9999, 1, 1, tzinfo=UTC))


def test_an_export_is_the_same_from_the_store_and_the_server(cli, location, server, tmp_path):
    assert json.loads(cli("history", location, "--out=a.csv", "--json").stdout)["rows"] == 3001
    assert cli("history", "--server", server, "--out=b.csv").returncode == 0
    assert table(tmp_path / "a.csv") == table(tmp_path / "b.csv")
    assert table(tmp_path / "a.csv")[:4] == [
        ["time_utc", f"'{ASSET}.{SIGNAL}", "tank.level_kg"],
        ["2024-10-27T03:00:00Z", table(tmp_path / "a.csv")[1][1], "0.0"],
        ["2024-10-27T03:00:01Z", repr(-math.sin(1 / 500)), ""],
        ["2024-10-27T03:00:01.5Z", "", "1.0"],
    ]


@pytest.fixture
def export(cli, tmp_path):
    fill(str(tmp_path / "h.sqlite"))

    def run(*options):
        result = cli("history", "h.sqlite", "--out", "out.csv", *options)
        assert result.returncode == 0, result.stderr
        return table(tmp_path / "out.csv")

    return run


def test_no_text_of_a_user_is_a_formula_and_negative_numbers_stay_numbers(export):
    assert export("--table=events")[1][1:] == [f"'{ASSET}", "trip", "", f"'{MESSAGE}", "'-me"]
    row = ["plan 0", "optimal", "-5.0", "EUR", "1", "", "0", "", "2.0"]
    assert export("--table=plan")[2][2:] == row
    rows = export("--points=6", "--signal", SIGNAL)
    assert [row[1:4] for row in rows[1:]] == [["600.0", f"'{ASSET}", SIGNAL]] * 5


def test_dates_are_in_the_time_zone_of_the_plant_file(export, tmp_path):
    plant = 'name = "p"\ntimezone = "Asia/Tokyo"\n[electrolyzer.el]\ncurve = [[1, 1], [2, 2]]'
    (tmp_path / "p.toml").write_text(plant)
    rows = export("--plant=p.toml", "--from=2024-10-27T12:01", "--to=2024-10-27T12:02")
    assert (len(rows), rows[1][0]) == (61, "2024-10-27T03:01:00Z")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Name a history"),
        (["none.sqlite", "--out=old.csv"], "There is no history at"),
        (["old.csv"], "not a database"),
        (["h.sqlite", "--out=h.sqlite"], "would be replaced"),
        (["h.sqlite", "--out=old.csv", "--asset=tnak"], "no asset with telemetry named 'tnak'"),
        (["h.sqlite", "--out=old.csv", "--table=account"], "no account of p"),
    ],
)
def test_a_refused_export_changes_no_file(cli, tmp_path, arguments, words):
    fill(str(tmp_path / "h.sqlite"))
    (tmp_path / "old.csv").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = cli("history", *arguments)
    assert (result.returncode, words in result.stderr) == (1, True), result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
