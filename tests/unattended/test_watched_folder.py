import os
from datetime import timedelta

import numpy as np
import pytest

from h2twin.series.prices import read_prices
from h2twin_services.live.outlook import NoFile
from h2twin_services.live.price_book import NotStored, PriceBook
from h2twin_services.live.watched_folder import WatchedFolder
from tests.edge.bench import START, plant_of

HOUR = timedelta(hours=1)


def table(*prices, first=0):
    rows = [f"{(START + hour * HOUR).isoformat()},{p}" for hour, p in enumerate(prices, first)]
    return "\n".join(["time,price", *rows, ""])


class Planner:
    """One start of it, with a wall clock that the test moves."""

    def __init__(self, root):
        self.wall_s, self.inbox = 0.0, root / "inbox"
        self.inbox.mkdir(exist_ok=True)
        self.book = PriceBook(
            NoFile(plant_of("[storage.t]\ncapacity_kg = 1.0\ninitial_kg = 1.0"), HOUR), root, "UTC"
        )
        self.feed = WatchedFolder(self.inbox, read_prices, "", lambda: self.wall_s, self._sleep)
        self.at_start = self.after(0)

    def _sleep(self, seconds):
        self.wall_s += seconds

    def after(self, seconds):
        """The files that changed a price."""
        changed = []
        for pause_s in (0, seconds):
            self._sleep(pause_s)
            for key, prices in self.feed.look(START, self.book.seen):
                changed += [prices.name] * bool(self.book.take(key, prices, START))
        return changed

    def prices(self, count):
        return np.nan_to_num(self.book.steps(START, count).values, nan=-1).tolist()


def test_a_file_is_read_once_it_rests_and_later_if_its_last_number_may_be_cut(tmp_path):
    planner, text = Planner(tmp_path), table(10, 20, 123.4)
    with (planner.inbox / "a.csv").open("w", buffering=1) as file:
        file.write(text[:40])
        assert planner.after(1.5) == []
        file.write(text[40:-4])
        assert planner.after(7) == []
        file.write(text[-4:])
    assert planner.after(2) == ["a.csv"]
    (planner.inbox / "b.csv").write_text(table(5, 6, first=3).rstrip())
    assert (planner.after(2), planner.after(6)) == ([], ["b.csv"])
    assert planner.prices(6) == [10, 20, 123.4, 5, 6, -1]


def test_a_bad_file_is_named_until_it_is_mended_and_drafts_are_passed_over(tmp_path):
    planner = Planner(tmp_path)
    given = {"bad.csv": "no prices here\n", "good.csv": table(1, 2), "huge.csv": table(1e12, 1)}
    given |= dict.fromkeys([".hidden.csv", "~$open.xlsx", "x.csv.part"], table(7, 7))
    for name, text in given.items():
        (planner.inbox / name).write_text(text)
    (planner.inbox / "archive").mkdir()
    os.mkfifo(planner.inbox / "pipe.csv")
    assert planner.after(2) == ["good.csv"]
    assert [trouble.split()[0] for trouble in planner.feed.troubles] == ["bad.csv", "huge.csv"]
    assert {name: (planner.inbox / name).read_text() for name in given} == given
    (planner.inbox / "bad.csv").write_text(table(3, 4, first=1))
    (planner.inbox / "huge.csv").unlink()
    assert (planner.after(2), planner.feed.troubles) == (["bad.csv"], [])
    assert planner.prices(3) == [1, 3, 4]


def test_neither_a_copy_nor_a_restart_undoes_a_correction(tmp_path):
    (tmp_path / "inbox").mkdir()
    for age, (name, price) in enumerate({"a-correction.csv": 2, "first.csv": 1}.items()):
        (tmp_path / "inbox" / name).write_text(table(price, price))
        os.utime(tmp_path / "inbox" / name, (1000 - age, 1000 - age))
    planner = Planner(tmp_path)
    assert planner.at_start == ["first.csv", "a-correction.csv"]
    (planner.inbox / "copy.csv").write_text(table(1, 1))
    (planner.inbox / "same prices.csv").write_text(table(2.0, 2.0))
    assert planner.after(2) == []
    again = Planner(tmp_path)
    assert (again.at_start, again.prices(2)) == ([], [2, 2])


def test_past_prices_are_kept_for_the_forecast_but_call_for_no_plan(tmp_path):
    planner = Planner(tmp_path)
    (planner.inbox / "old.csv").write_text(table(8, 9, first=-48))
    (planner.inbox / "ancient.csv").write_text(table(8, 9, first=-9000))
    assert (planner.after(2), planner.feed.troubles) == ([], [])
    assert planner.book.sources == ["old.csv"]


def test_a_folder_that_goes_away_is_a_trouble_until_it_is_back(tmp_path):
    planner = Planner(tmp_path)
    planner.inbox.rmdir()
    planner.after(1)
    assert "No such file" in planner.feed.troubles[0]
    planner.inbox.mkdir()
    (planner.inbox / "a.csv").write_text(table(1, 2))
    assert (planner.after(2), planner.feed.troubles) == (["a.csv"], [])


def test_a_file_that_could_not_be_stored_does_not_count_as_seen(tmp_path):
    planner = Planner(tmp_path)
    (tmp_path / "prices.json").mkdir()
    (planner.inbox / "a.csv").write_text(table(1, 2))
    with pytest.raises(NotStored):
        planner.after(2)
    (tmp_path / "prices.json").rmdir()
    assert Planner(tmp_path).at_start == ["a.csv"]
