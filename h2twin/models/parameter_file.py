"""A model's parameters as a TOML file: what `fit` writes and a plant file can name."""

import json
import os
from collections.abc import Mapping

from h2twin.errors import InputError
from h2twin.files import write_atomically
from h2twin.models.model import Model
from h2twin.settings import parse_toml, read_settings

FORMAT = 1


def write_parameters(
    path: str | os.PathLike[str],
    model: str,
    parameters: Mapping[str, float],
    remarks: Mapping[str, str] | None = None,
) -> None:
    """`remarks` become comments behind their parameters."""
    lines = [
        f"format = {FORMAT}",
        f"model = {json.dumps(model, ensure_ascii=False)}",
        "",
        "[parameters]",
    ]
    for name, value in parameters.items():
        remark = " ".join((remarks or {}).get(name, "").split())
        lines.append(f"{name} = {float(value)!r}" + f"  # {remark}" * bool(remark))
    write_atomically(path, "\n".join(lines) + "\n")


def read_parameters(path: str | os.PathLike[str], model: Model) -> dict[str, float]:
    """The file's parameters, checked against the model that is to take them."""
    content = parse_toml(read_settings(path), str(path))
    parameters = content.get("parameters")
    if content.get("format") != FORMAT or not isinstance(parameters, dict):
        raise InputError(f"{path} needs format = {FORMAT} and a [parameters] table.")
    for name, value in parameters.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{path}: parameters.{name} must be a number, not {value!r}.")
    try:
        model.with_values(parameters, "parameters")
    except InputError as error:
        raise InputError(f"{path} (written for {content.get('model')!r}): {error}") from None
    return {name: float(value) for name, value in parameters.items()}
