"""The base of every table that names a physical model."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import ModelWrapValidatorHandler, PrivateAttr, ValidationInfo, model_validator

from h2twin.errors import InputError
from h2twin.models.catalogue import is_file, load_model, named_model
from h2twin.models.model import Model
from h2twin.models.parameter_file import read_parameters
from h2twin.schema.table import Table, Wide


@dataclass(frozen=True)
class LocalFile:
    """Where a table came from. Only `load_plant` gives one, and only with one are files opened.

    It is no part of the table's content: it is neither dumped nor compared.
    """

    folder: Path | None = field(default=None, compare=False)
    parameters_file: Path | None = field(default=None, compare=False)


class Twin(Table):
    model: str
    """A model's name."""
    parameters: dict[str, Wide] = {}
    """Values in place of the model's own, and of those in `parameters_file`."""
    parameters_file: str | None = None
    """A file that `h2twin fit` wrote, relative to the plant file."""
    initial: dict[str, Wide] = {}
    """The model's states at the beginning."""

    _origin: LocalFile = PrivateAttr(LocalFile())

    # A subclass's own "after" validators run outside this one, so they may call `configured`.
    @model_validator(mode="wrap")
    @classmethod
    def _is_self_contained(
        cls, content: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        twin = handler(content)
        if isinstance(info.context, LocalFile):
            twin._origin = info.context
        try:
            if twin.parameters_file is not None:
                twin = twin._with_file_inlined(twin.parameters_file)
            if twin.can_load:
                Twin.configured(twin)
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        return twin

    def _with_file_inlined(self, name: str) -> Self:
        folder = self._origin.folder
        if folder is None:
            raise InputError(
                "parameters_file is read only from a plant file on this computer. "
                "Give its values under parameters."
            )
        parameters = read_parameters(folder / name, self._model()) | self.parameters
        inlined = self.model_copy(update={"parameters": parameters, "parameters_file": None})
        inlined._origin = LocalFile(folder, folder / name)
        return inlined

    @property
    def can_load(self) -> bool:
        """False for a user's own model in a plant that did not come from a local file."""
        return self._origin.folder is not None or not is_file(self.model)

    def _model(self) -> Model:
        if not is_file(self.model):
            return named_model(self.model)
        if self._origin.folder is None:
            raise InputError(f"{self.model} is run only from a plant file on this computer.")
        return load_model(self.model, self._origin.folder)

    def configured(self) -> Model:
        """The model with these parameters and initial states."""
        model = self._model().with_values(self.parameters, "parameters")
        return model.with_values(self.initial, "states")

    @property
    def files(self) -> list[Path]:
        """The parameters' file, if one was read: no output may replace it."""
        return [self._origin.parameters_file] if self._origin.parameters_file else []
