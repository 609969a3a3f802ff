import re

import pytest

from h2twin import InputError, load_plant
from h2twin.examples import DEPOT
from h2twin.plant import parse_plant
from h2twin.plant.review import doubts

TEXT = DEPOT.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "capacity_kg",
            "capacty_kg",
            "storage.tank.capacty_kg is not a known key. Did you mean capacity_kg?",
        ),
        ("capacity_kg", "capacity", "Did you mean capacity_kg?"),
        ("[electrolyzer.el1]", "[electrolyser.el1]", "Did you mean electrolyzer?"),
        ("[storage.tank]", "[storage]", "[storage] needs a name: write [storage.NAME]."),
        ("[storage.tank]", "[[storage.tank]]", "single brackets"),
        (
            "after_h =",
            "after_hours =",
            "el1.cold_start.after_hours is not a known key. Did you mean after_h?",
        ),
        ("# limit_mw", "limit_mw", "belongs in [grid]"),
        ("initial_kg = 450.0", "", "storage.tank.initial_kg: this key is required"),
        (
            "initial_kg = 450.0",
            "initial_kg = 4500",
            "initial_kg (4500) is above capacity_kg (1000)",
        ),
        ("1000.0", '"1000 kg"', "capacity_kg: write a number without quotes or a unit"),
        ("1000.0", "1000 kg", "Write the number alone"),
        ("1000.0", "true", "write a number, not True"),
        ("1000.0", "nan", "capacity_kg: must be"),
        ("0.06", "0,06", "decimal point"),
        ("0.06", "-1", "wear_per_kg: must be greater than or equal to 0"),
        ("[30.0, 1.58]", "[3.0, 1.58]", "curve: production must rise"),
        ("[30.0, 1.58]", "[30.0]", "curve, item 2: a number is missing"),
        ("Europe/Amsterdam", "Amsterdam", "did you mean 'Europe/Amsterdam'?"),
        ('"EUR"', '"€"', "three-letter code"),
        ('"EUR"', "“EUR”", "straight quotes"),
        ("format = 1", "format = 2", "reads format 1, not 2"),
        ("kg_per_day", "kg_per_h", "max_kg_per_h goes with kg_per_day"),
        (
            "[contract.pipeline]",
            "[contract.tank]",
            "contract.tank has the same name as storage.tank",
        ),
    ],
)
def test_a_mistake_is_named_with_its_fix(old, new, message):
    with pytest.raises(InputError) as refusal:
        parse_plant(TEXT.replace(old, new, 1))
    assert message in str(refusal.value)
    assert "mistakes" not in str(refusal.value)


def test_all_mistakes_are_listed_at_once():
    with pytest.raises(InputError, match=r"(?s)2 mistakes.*wear_per_kg.*capacity_kg"):
        parse_plant(TEXT.replace("wear_per_kg", "ware_per_kg").replace("1000.0", "-1"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_reads_the_file_as_editors_save_it(tmp_path, encoding, line_end):
    text = TEXT.replace("example depot", "Dépôt Süd")
    (tmp_path / "plant.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_plant(tmp_path / "plant.toml") == parse_plant(text)


def test_every_optional_line_of_the_example_works_and_paths_are_relative(tmp_path):
    (tmp_path / "plant.toml").write_text(re.sub(r"(?m)^# ", "", TEXT))
    plant = load_plant(tmp_path / "plant.toml")
    assert plant.renewable["wind"].profile == str(tmp_path / "synthetic-wind.csv")
    assert plant.battery["battery"].power_mw == 1
    assert not list(doubts(plant))


def test_power_in_kilowatts_is_doubted():
    (doubt,) = doubts(parse_plant(TEXT.replace("[72.0, 4.0]", "[72.0, 4000.0]")))
    assert "power in MW" in doubt


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere\.toml: No such file"):
        load_plant(tmp_path / "nowhere.toml")


def test_another_code_page_is_refused_rather_than_garbled(tmp_path):
    (tmp_path / "plant.toml").write_bytes(TEXT.replace("example depot", "Завод").encode("cp1251"))
    with pytest.raises(InputError, match=r"line 6: .* Save it as UTF-8"):
        load_plant(tmp_path / "plant.toml")
