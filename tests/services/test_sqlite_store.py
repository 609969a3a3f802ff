import sqlite3
from contextlib import closing

import pytest

from h2twin.errors import H2TwinError
from h2twin_services.historian.sqlite import SqliteStore
from h2twin_services.historian.store import Record


def record(sequence, time_ns, boot_id="a", plant="p", value=0.1):
    return Record(plant, "el'; --", boot_id, sequence, time_ns, {'a "b"': value})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new folder?" / "history.sqlite"


def test_a_sample_is_stored_once_also_across_restarts_and_the_first_copy_stays(path):
    with closing(SqliteStore(path)) as store:
        assert store.add([record(1, 10), record(1, 10), record(2, 20)]) == 2
    with closing(SqliteStore(path)) as store:
        others = [record(1, 30, boot_id="b"), record(1, 10, plant="q")]
        assert store.add([record(2, 20, value=9), *others]) == 2
        assert store.count("p") == 3
        assert store.latest("p", "el'; --", 29) == record(2, 20)
    assert [file.name for file in path.parent.iterdir()] == ["history.sqlite"]


def test_samples_come_back_in_order_of_their_own_time(path):
    with closing(SqliteStore(path)) as store:
        store.add([record(3, 30), record(1, 10), record(2, 20)])
        assert list(store.between("p", "el'; --", 10, 30)) == [record(1, 10), record(2, 20)]
        assert store.latest("p", "el'; --", 9) is None


@pytest.mark.parametrize(
    ("change", "words"),
    [("PRAGMA user_version = 2", "format 2"), ("PRAGMA application_id = 0", "not an h2twin")],
)
def test_another_format_or_program_s_database_is_refused_untouched(path, change, words):
    SqliteStore(path).close()
    with closing(sqlite3.connect(path)) as db:
        db.execute(change)
    before = path.read_bytes()
    with pytest.raises(H2TwinError, match=words):
        SqliteStore(path)
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_refused_untouched(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(H2TwinError, match="not a database"):
        SqliteStore(notes)
    assert notes.read_text() == "my notes"
