import pytest

from h2twin.errors import InputError
from h2twin_services.live.folder import claimed, replacing

NAMES = ["a.csv", "b.html"]


def write(folder, text, fail=False):
    with replacing(folder, NAMES) as draft:
        for name in NAMES:
            (draft / name).write_text(text)
            if fail:
                raise KeyboardInterrupt


def contents(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*")}


def test_a_second_run_replaces_the_first_and_nothing_else(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, "first")
    write(tmp_path, "second")
    assert contents(tmp_path) == {"a.csv": "second", "b.html": "second", "notes.txt": "mine"}


def test_a_run_that_fails_leaves_the_earlier_one_whole_and_no_new_folder(tmp_path):
    write(tmp_path, "first")
    before = set(tmp_path.iterdir())
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(KeyboardInterrupt):
            write(folder, "second", fail=True)
    assert set(tmp_path.iterdir()) == before
    assert contents(tmp_path) == dict.fromkeys(NAMES, "first")


@pytest.mark.parametrize(("earlier", "words"), [(False, "not from an earlier"), (True, "changed")])
def test_a_file_that_the_user_wrote_or_edited_is_never_replaced(tmp_path, earlier, words):
    if earlier:
        write(tmp_path, "first")
    (tmp_path / "b.html").write_text("mine")
    with pytest.raises(InputError, match=words):
        write(tmp_path, "second")
    assert contents(tmp_path)["b.html"] == "mine"


def test_two_runs_cannot_share_a_folder(tmp_path):
    with claimed(tmp_path), pytest.raises(InputError, match="Another h2twin"):
        write(tmp_path, "second")
