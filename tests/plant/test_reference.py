import re
from pathlib import Path

from h2twin.plant import parse_plant
from h2twin.plant.reference import with_reference

PAGE = (Path(__file__).parents[2] / "docs/plant-file.md").read_text("utf-8")


def test_the_documented_keys_are_current():
    assert with_reference(PAGE) == PAGE


def test_the_documented_example_is_a_plant():
    assert parse_plant(re.search(r"(?s)```toml\n(.*?)```", PAGE)[1]).name == "small depot"
