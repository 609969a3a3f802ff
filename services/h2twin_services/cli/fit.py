"""`h2twin fit`: a model's parameters from measured logs."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.files import write_atomically
from h2twin_services.cli import model_options as options
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, now_and_then, print_json, print_rows, tell

if TYPE_CHECKING:
    from h2twin.calibration.result import Fit

FILES = ("parameters.toml", "parameters.csv", "predictions.csv", "report.html")


@with_option_groups
def fit(
    model_name: options.ModelArgument,
    files: Annotated[list[Path], typer.Argument(metavar="LOG...", help="One or more logs.")],
    reading: options.TableOptions,
    column: options.ColumnOption = None,
    set_: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="A fixed parameter, initial state or constant input. A,B,C: one for each log.",
        ),
    ] = None,
    step: Annotated[
        str | None, typer.Option(metavar="1s", help="The time between rows, in place of a column.")
    ] = None,
    free: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Fit only these parameters.")
    ] = None,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Do not fit these parameters.")
    ] = None,
    parameters: options.ParametersOption = None,
    dynamic: Annotated[
        bool | None,
        typer.Option(
            "--dynamic/--steady", help="Predict the states, or take them as logged or set."
        ),
    ] = None,
    idle: Annotated[
        float,
        typer.Option(metavar="SHARE", help="Rows below this share of the top load are left out."),
    ] = 0.02,
    out: options.FolderOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a model to logs, with 95 % intervals and the error on held-out blocks."""
    from h2twin.calibration.fitting import fit as fit_model

    options.check_folder(out, FILES, [*files, parameters])
    columns = options.pairs("--column", column, "NAME=HEADER")
    values = {
        name: [options.number(name, each) for each in text.split(",")]
        for name, text in options.pairs("--set", set_, "NAME=VALUE").items()
    }
    model, loaded = options.open_model(model_name, parameters)
    time, step_s = columns.pop("time_s", None), options.seconds(step, "--step")
    result = fit_model(
        model,
        [reading.read(path, time, step_s) for path in files],
        columns=columns,
        values=values,
        free=_names(free) or None,
        fixed=_names(fix),
        dynamic=dynamic,
        idle=idle,
        progress=now_and_then(),
    )
    for message in (*result.notes, *(f"Warning: {text}" for text in result.warnings)):
        tell(message)
    if out:
        from h2twin.report.calibration import fit_report, parameters_csv, predictions_csv

        contents = (parameters_csv(result), predictions_csv(result), fit_report(result, model_name))
        result.write_parameters(out / FILES[0], model_name, also=[*loaded, *values])
        for name, content in zip(FILES[1:], contents, strict=True):
            write_atomically(out / name, content)
    if as_json:
        print_json({"model": model_name} | result.summary())
    else:
        print_rows([*_rows(result, model_name), *[("Written to", str(out))] * bool(out)])


def _names(texts: list[str] | None) -> list[str]:
    return [name.strip() for text in texts or () for name in text.split(",") if name.strip()]


def _rows(result: "Fit", model_name: str) -> Iterator[tuple[str, str]]:
    from h2twin.report.calibration import amount, interval, noise, share_explained

    kind = "dynamic" if result.is_dynamic else "steady"
    yield "Model", f"{model_name}, {kind} fit" + " to synthetic data" * result.synthetic
    yield "Rows used", f"{result.rows_used:,}"
    if result.left_out:
        yield "Left out", ", ".join(f"{n:,} {cause}" for cause, n in result.left_out.items())
    yield "Parameters", "with 95 % intervals, the most sensitive first"
    ranked = {name: result.parameters[name] for name in result.sensitivities}
    starts = {f"initial {name}": each for name, each in result.initial_states.items()}
    for name, estimate in (ranked | starts).items():
        yield f"  {name}", f"{amount(estimate.value, estimate.unit, 5)}  ({interval(estimate)})"
    for name, output in result.outputs.items():
        yield name, f"noise {noise(output)}, {output.outliers:,} outliers"
        for label, errors in (("fitted", output.errors), ("held out", output.validation)):
            if errors:
                rmse, r2 = amount(errors.rmse, output.unit), share_explained(errors.r2)
                yield f"  {label}", f"RMSE {rmse}, R² {r2}"
