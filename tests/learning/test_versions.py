import pytest

from h2twin.errors import InputError
from h2twin.examples import AGEING_DEPOT
from h2twin.learning.refit import shortcoming
from h2twin.learning.versions import Book, Change, Data, Record, Refit
from h2twin.plant import parse_plant

TEXT = AGEING_DEPOT.read_text() + '[rig.lab]\nmodel = "pem"\nestimator.track = ["cooling_factor"]\n'
PLANT = parse_plant(TEXT)


def refit(errors=(), **values):
    return Refit(
        changes={name: Change(unit="", before=0.0, after=value) for name, value in values.items()},
        errors={f"y{n}": Change(unit="", before=1.0, after=e) for n, e in enumerate(errors)},
        data=Data(start_ns=0, held_out_ns=2, end_ns=3, sha256=""),
    )


def decided(book, number, action):
    return book.decided(number, Record(action=action, sender="ada", time_ns=9), PLANT)


def adopted(book, asset, law=None, **values):
    book = book.proposing(PLANT, asset, refit(**values), "", 5)
    book = decided(book, number := len(book.versions), "approve_model")
    return decided(book.changed(number, law_state="proposed"), number, law) if law else book


EMPTY = Book(plant=PLANT.name)
FIRST = adopted(EMPTY, "el1", "approve_law", degradation_v=0.1, cooling_factor=0.8)


def test_wear_raises_the_curve_by_its_ohmic_power_and_leaves_the_truth():
    was, now = PLANT.electrolyzer["el1"], FIRST.plant_at(PLANT, 1).electrolyzer["el1"]
    more_mw = 3 * 270 * 2000 * 0.1 / 0.97 / 1e6
    assert now.curve[-1] == pytest.approx((was.curve[-1][0], was.curve[-1][1] + more_mw))
    assert now.stack.simulation == was.stack.simulation


def test_versions_build_on_each_other_and_are_rolled_back_in_turn():
    book = adopted(FIRST, "lab", cooling_factor=0.7, degradation_v=0.03)
    book = adopted(book, "el1", "approve_law", degradation_v=0.2)
    plant = book.plant_at(PLANT, 3)
    assert book.learned(3)["el1"] == {"degradation_v": 0.2, "cooling_factor": 0.8}
    assert (plant.rig["lab"].parameters, plant.rig["lab"].initial) == (
        {"cooling_factor": 0.7},
        {"degradation_v": 0.03},
    )
    assert (book.law_version("el1"), book[2].law_state) == (3, None)
    with pytest.raises(InputError, match="version 3 is in force"):
        decided(book, 1, "roll_back")
    book = decided(book, 3, "roll_back")
    assert (book.in_force, book.law_version("el1"), book[3].state) == (2, 1, "rolled_back")
    assert decided(decided(book, 2, "roll_back"), 1, "roll_back").learned(0) == {}


def test_a_rejected_law_leaves_the_model_and_the_earlier_law():
    book = adopted(FIRST, "el1", "reject_law", degradation_v=0.2)
    assert (book.in_force, book.law_version("el1"), book.actions(2)) == (2, 1, ("roll_back",))


def test_a_law_that_waited_returns_when_its_successor_is_rolled_back():
    book = adopted(adopted(EMPTY, "el1", degradation_v=0.1), "el1", degradation_v=0.2)
    assert [each.law_state for each in book.versions] == ["withdrawn", "synthesising"]
    book = decided(book, 2, "roll_back")
    assert [each.law_state for each in book.versions] == ["synthesising", "withdrawn"]


def test_a_newer_proposal_outdates_the_one_that_waits():
    book = FIRST.proposing(PLANT, "el1", refit(degradation_v=0.2), "", 10)
    book = book.proposing(PLANT, "el1", refit(degradation_v=0.3), "", 20)
    with pytest.raises(InputError, match="version 2 is outdated"):
        decided(book, 2, "approve_model")
    assert decided(book, 3, "approve_model")[3].parent == 1


def test_only_an_edited_twin_outdates_its_versions():
    book = adopted(FIRST, "lab", cooling_factor=0.7)
    assert book.fitting(parse_plant(TEXT.replace("kg_per_h = 22.0", "kg_per_h = 20.0"))) == book
    edited = book.fitting(
        parse_plant(TEXT.replace("count = 3", "count = 3\nparameters.cells = 260"))
    )
    assert (edited.in_force, edited.learned(2).keys()) == (2, {"lab"})
    assert (edited.law_version("el1"), decided(edited, 2, "roll_back").in_force) == (0, 0)
    assert book.fitting(parse_plant(AGEING_DEPOT.read_text())).in_force == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format": 1', '"format": 2', "format 2"),
        ('"plant": "', '"plant": "other ', "belongs to the plant"),
        ('"parent": 0', '"parent": 1', "does not lead back"),
        ("{", "", "not a list of model versions"),
    ],
)
def test_a_book_is_read_back_as_it_was_or_refused(tmp_path, old, new, words):
    (path := tmp_path / "models.json").write_text(FIRST.to_json())
    assert Book.load(path, PLANT.name) == FIRST
    path.write_text(FIRST.to_json().replace(old, new, 1))
    with pytest.raises(InputError, match=words):
        Book.load(path, PLANT.name)


def test_a_refit_must_win_by_the_margin_and_lose_nowhere():
    assert not shortcoming(refit([0.7, 1.02]), 0.2)
    assert "lowers no held-out error by 20 %" in shortcoming(refit([0.85, 0.9]), 0.2)
    assert "would raise the held-out error of y1" in shortcoming(refit([0.1, 1.3]), 0.2)
