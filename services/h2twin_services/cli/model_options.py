"""The options with which commands name a model, set its values and read logs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.errors import InputError
from h2twin.files import refuse_to_replace

if TYPE_CHECKING:
    from h2twin.models.model import Model
    from h2twin.series.log import Log

ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A name from `h2twin models`, your FILE.py:Class, or a surrogate.json.",
    ),
]
ParametersOption = Annotated[
    Path | None,
    typer.Option(
        "--parameters", metavar="FILE", help="Start from the parameters that `fit` wrote."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="A parameter, initial state or constant input."
    ),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADER",
        help="A quantity's column. 'HEADER [unit]' states its unit.",
    ),
]
FolderOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write the results and report.html.")
]


@dataclass(frozen=True)
class TableOptions:
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The table, in a file that has several.")
    ] = None
    decimal: Annotated[
        str | None, typer.Option(metavar="point|comma", help="The decimal mark, if it is unclear.")
    ] = None
    date_order: Annotated[
        str | None,
        typer.Option(metavar="dmy|mdy|ymd", help="The order in dates, if it is unclear."),
    ] = None

    def read(self, path: Path, time: str | None = None, step_s: float | None = None) -> "Log":
        from h2twin.series.log import read_log

        return read_log(path, step_s=step_s, time=time, **vars(self))


def open_model(reference: str, parameters: Path | None = None) -> tuple["Model", list[str]]:
    """The model with the file's parameters, and their names."""
    from h2twin.models.catalogue import load_model
    from h2twin.models.parameter_file import read_parameters

    if reference.endswith(".json"):
        from h2twin.calibration.surrogate import load_surrogate

        model: Model = load_surrogate(reference)
    else:
        model = load_model(reference)
    values = read_parameters(parameters, model) if parameters else {}
    return model.with_values(values), list(values)


def pairs(option: str, texts: Iterable[str] | None, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{option} takes {form}, not {text!r}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives {name} twice.")
    return found


def number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"{name} must be a number with a decimal point and no unit, not {text!r}."
        ) from None


def settings(texts: Iterable[str] | None) -> dict[str, float]:
    return {name: number(name, text) for name, text in pairs("--set", texts, "NAME=VALUE").items()}


def seconds(text: str | None, option: str) -> float | None:
    from h2twin.series.log_units import duration_s

    return None if text is None else duration_s(text, option)


def check_folder(out: Path | None, names: Sequence[str], inputs: Sequence[Path | None]) -> None:
    """Before the work is done, not after."""
    if out and out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. --out names a folder.")
    for name in names if out else ():
        refuse_to_replace(out and out / name, *inputs)
