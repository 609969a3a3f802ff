"""A plant file as a study."""

import hashlib
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from pydantic import InstanceOf

from h2twin.design.site.plant_file import rewritten, with_absolute_paths
from h2twin.design.site.sizes import sizes_of
from h2twin.design.study import PLANT_KIND, Inputs, PricedStudy
from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.plant.reader import plant_at
from h2twin.scheduling.inputs import load_profiles


class SiteStudy(PricedStudy):
    """It has no file format of its own: `of` makes one from a plant."""

    plant: InstanceOf[Plant]
    text: str
    """The plant file, whose layout the result keeps."""

    @classmethod
    def of(cls, plant: Plant, text: str) -> Self:
        if plant.chp:
            raise InputError(
                f"{plant.name} has a [chp] table, whose nonlinear models cannot be sized. Schedule "
                "copies with other sizes, or state the plant with generators and converters."
            )
        sizes_of(plant)
        about = {key: getattr(plant, key) for key in ("name", "currency", "timezone", "economics")}
        return cls(kind=PLANT_KIND, plant=plant, text=text, **about)

    @classmethod
    def at(cls, path: Path, text: str) -> Self:
        """As if the file at that path held this text. Runs its plugins."""
        plant = plant_at(path, text)
        return cls.of(plant, with_absolute_paths(text, plant, path.absolute().parent))

    def content(self) -> dict[str, Any]:
        return self.plant.model_dump(mode="json", exclude_none=True)

    def stated(self) -> dict[str, Any]:
        return tomllib.loads(self.text)

    def restated(self, content: Mapping[str, Any], folder: Path) -> Self:
        return self.at(folder / "plant.toml", rewritten(self.text, content))

    def __reduce__(self) -> tuple[Callable[..., "SiteStudy"], tuple[Any, ...]]:
        """A plugin's classes cannot be pickled, so a worker reads the text again."""
        return _read, (self.text,)


def _read(text: str) -> SiteStudy:
    return SiteStudy.of(plant_at("plant.toml", text), text)


def gather(study: SiteStudy, inputs: Inputs) -> Inputs:
    """What the plant's files hold. A sweep knows an edited plugin by its digest."""
    assert inputs.prices is not None
    series = load_profiles(study.plant, inputs.prices)
    plugins = {
        f"plugin {number}": hashlib.sha256(Path(file).read_bytes()).hexdigest()
        for number, file in enumerate(study.plant.plugins, 1)
    }
    notes = (note for each in series.values() for note in each.notes)
    return replace(inputs, series=series, texts=plugins, notes=(*inputs.notes, *notes))
