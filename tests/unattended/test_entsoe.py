"""Every client here is given the stand-in's address on loopback."""

import logging
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from h2twin.errors import InputError
from h2twin_edge.clock import nanoseconds
from h2twin_services.live.bidding_zones import ZONES, zone_of
from h2twin_services.live.entsoe_api import TOKEN as VARIABLE
from h2twin_services.live.entsoe_api import EntsoeApi
from h2twin_services.live.entsoe_feed import EntsoeFeed
from h2twin_services.live.intake import Intake
from h2twin_services.live.outlook import NoFile
from h2twin_services.live.price_book import PriceBook
from tests.edge.bench import plant_of
from tests.processes import eventually
from tests.unattended.entsoe_stand_in import TOKEN, acknowledgement, serving

MORNING = datetime(2025, 10, 25, 7, tzinfo=UTC)
AFTERNOON, MINUTE = MORNING + timedelta(hours=4), timedelta(minutes=1)


@pytest.fixture
def platform(monkeypatch):
    monkeypatch.setenv(VARIABLE, TOKEN)
    monkeypatch.delenv(f"{VARIABLE}_FILE", raising=False)
    with serving(date(2025, 10, 25)) as platform:
        yield platform


class Client:
    def __init__(self, platform, zone="NL", seen=()):
        self.wall_s, self.seen = 0.0, set(seen)
        self.feed = EntsoeFeed(EntsoeApi(zone, platform.url), lambda: self.wall_s)

    def look(self, now=MORNING, after_s=5.0):
        self.wall_s += after_s
        found = list(self.feed.look(now, self.seen))
        self.seen |= {each.key for each in found}
        return [each.prices for each in found]


def test_it_asks_once_for_four_weeks_and_then_only_for_tomorrow_until_that_comes(platform):
    client = Client(platform)
    assert len(client.look()) == 29
    assert platform.requests == [
        {
            "documentType": "A44",
            "in_Domain": "10YNL----------L",
            "out_Domain": "10YNL----------L",
            "contract_MarketAgreement.type": "A01",
            "periodStart": "202509262200",
            "periodEnd": "202510252200",
            "securityToken": TOKEN,
        }
    ]
    for now in (MORNING + 60 * MINUTE, AFTERNOON, AFTERNOON + 4 * MINUTE):
        assert (client.look(now), client.feed.troubles) == ([], [])
    assert len(platform.requests) == 2
    assert client.look(AFTERNOON + 240 * MINUTE) == []
    assert client.feed.troubles == ["ENTSO-E NL has not published all prices of 2025-10-26."]

    platform.last_day = date(2025, 10, 26)
    (day,) = client.look(AFTERNOON + 245 * MINUTE)
    asked = platform.requests[-1]
    assert (asked["periodStart"], asked["periodEnd"]) == ("202510252200", "202510262300")
    np.testing.assert_array_equal(day.values, [120] * 8 + [20] * 24 + [120] * 68)
    assert (day.name, day.currency, client.feed.troubles) == ("ENTSO-E NL", "EUR", [])
    assert Client(platform, seen=client.seen).look(AFTERNOON) == []
    assert len(platform.requests) == 4


def test_no_data_is_no_trouble_with_either_status_and_a_fast_clock_is_no_flood(platform):
    client = Client(platform)
    client.look()
    platform.replies = [(400, acknowledgement("No matching data found for Data item X"), {})]
    for minutes in range(0, 120, 2):
        client.look(AFTERNOON + minutes * MINUTE, after_s=0.125)
        assert client.feed.troubles == []
    assert len(platform.requests) == 1 + 3


@pytest.mark.parametrize(
    ("reply", "words", "pauses_s"),
    [
        ((503, "<html>Down</html>", {}), "HTTP 503", [15, 30, 60, 120, 240, 480, 900, 900]),
        ((429, "", {}), "too many requests", [600, 600]),
        ((429, "", {"Retry-After": "1200"}), "too many requests", [1200]),
        ((401, TOKEN, {}), f"refuses the token in {VARIABLE}", [600]),
        ((400, acknowledgement(f"Bad query {TOKEN}"), {}), "Bad query …", [15]),
        ((302, "", {"Location": "/elsewhere"}), "HTTP 302", [15]),
        ((200, "<Publication_MarketDocument><TimeSeries>", {}), "Its reply is broken XML", [15]),
        ((200, "<html>Maintenance</html>", {}), "Its reply", [15]),
    ],
)
def test_it_backs_off_says_why_without_the_token_and_recovers(
    platform, caplog, reply, words, pauses_s
):
    caplog.set_level(logging.DEBUG)
    client, platform.replies = Client(platform), [reply] * len(pauses_s)
    client.look()
    (trouble,) = client.feed.troubles
    assert words in trouble
    assert "made" not in trouble + caplog.text
    for count, pause_s in enumerate(pauses_s, 1):
        client.look(after_s=pause_s - 1)
        assert len(platform.requests) == count
        found = client.look(after_s=1)
        assert len(platform.requests) == count + 1
    assert (len(found), client.feed.troubles) == (29, [])


def test_a_new_token_in_the_file_is_used_without_a_restart(platform, monkeypatch, tmp_path):
    monkeypatch.delenv(VARIABLE)
    with pytest.raises(InputError, match=f"needs your token in {VARIABLE}"):
        Client(platform)
    monkeypatch.setenv(f"{VARIABLE}_FILE", str(tmp_path / "token"))
    (tmp_path / "token").write_text("old")
    client = Client(platform)
    assert client.look() == []
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", "utf-8-sig")
    assert len(client.look(after_s=600)) == 29


def test_the_german_auction_that_comes_first_is_not_taken_for_the_coupled_one(platform):
    client, platform.sequences = Client(platform, "DE"), ["2"]
    assert client.look() == []
    platform.sequences = ["1", "2"]
    assert client.look(MORNING + 5 * MINUTE)[-1].values.max() == 120


@pytest.mark.parametrize("name", ["BE_60min_15min_mix", "ES", "FI"])
def test_real_replies_give_what_the_file_reader_gives(platform, reference, name):
    from h2twin.series.prices import read_prices

    path = next((reference / "data").rglob(f"entsoe_a44_{name}.xml"))
    expected, platform.replies = read_prices(path), [(200, path.read_text(), {})] * 2
    days = Client(platform, name[:2]).look(expected.end - 12 * 60 * MINUTE)
    np.testing.assert_array_equal(np.concatenate([day.values for day in days]), expected.values)
    other = Client(platform, "NL")
    assert other.look(expected.start) == []
    assert "10YNL" in other.feed.troubles[0]


def test_a_server_that_hangs_does_not_hold_up_the_loop(platform, tmp_path):
    plant, now_ns = (
        plant_of("[storage.tank]\ncapacity_kg = 1.0\ninitial_kg = 1.0"),
        nanoseconds(MORNING),
    )
    book = PriceBook(NoFile(plant, 60 * MINUTE), tmp_path, "UTC")
    platform.may_answer.clear()
    with Intake(plant, book, [Client(platform).feed], now_ns, print, print) as intake:
        eventually(lambda: platform.requests)
        assert (intake.attend(now_ns, now_ns), intake.has_looked) == ([], False)
        platform.may_answer.set()
        assert eventually(lambda: intake.attend(now_ns, now_ns)) == ["ENTSO-E NL"]
    assert not book.steps(MORNING - timedelta(days=28), 28 * 24).gaps()
    assert "made" not in (tmp_path / "prices.json").read_text()


def test_zones_go_by_name_or_code_and_each_code_has_its_check_character():
    assert all(zone_of(code.lower()) == (name, code) for name, code in ZONES.items())
    spellings = ("de_lu", "BZN|DE-LU", " no 2", "10Y1001C--00003F")
    assert [zone_of(text)[0] for text in spellings] == ["DE-LU", "DE-LU", "NO2", spellings[3]]
    for text, words in (("SE", "SE1, SE2, SE3, SE4"), ("10YNL----------M", "last character")):
        with pytest.raises(InputError, match=words):
            zone_of(text)
