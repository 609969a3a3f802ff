import sqlite3
from contextlib import closing

import pytest

from h2twin.errors import H2TwinError
from h2twin_services.historian.sqlite import SqliteStore
from h2twin_services.historian.store import Record


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.sqlite"


def test_a_closed_history_is_one_file_that_reading_does_not_change(path):
    with closing(SqliteStore(path)) as store:
        store.add([Record("p", "el", "a", 1, 10, {"x_k": 1.0})])
    before = path.read_bytes()
    with closing(SqliteStore(path, read_only=True)) as store:
        assert store.count("p") == 1
    assert [(file, file.read_bytes()) for file in path.parent.iterdir()] == [(path, before)]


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
