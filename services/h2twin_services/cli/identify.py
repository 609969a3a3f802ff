"""`h2twin identify`: a linear model from a log, and how well it predicts the rest of that log."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from h2twin.errors import InputError
from h2twin.files import write_atomically
from h2twin_services.cli.model_options import FolderOption, TableOptions, check_folder, seconds
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, now_and_then, print_json, print_rows, tell

_MODEL, _REPORT = "model.json", "report.html"
FORMAT = 1


@with_option_groups
def identify(
    log_file: Annotated[Path, typer.Argument(metavar="LOG", help="The measured log.")],
    inputs: Annotated[
        list[str], typer.Option("--input", metavar="HEADER", help="An input or a disturbance.")
    ],
    outputs: Annotated[list[str], typer.Option("--output", metavar="HEADER", help="A response.")],
    table: TableOptions,
    order: Annotated[
        int | None, typer.Option(min=1, max=12, help="The number of states. By default, chosen.")
    ] = None,
    step: Annotated[
        str | None, typer.Option(metavar="TIME", help="Between the rows of a log with no times.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="TIME", help="The model's step. By default, the log's.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="time_s=HEADER", help="The column of times.")
    ] = None,
    out: FolderOption = None,
    as_json: JsonOption = False,
) -> None:
    """Identify a linear model from the first 70 % of a log, and try it on the rest."""
    from h2twin.control.identification import selection
    from h2twin.control.identification.record import record_of

    check_folder(out, (_MODEL, _REPORT), [log_file])
    time = column and column.removeprefix("time_s=")
    log = table.read(log_file, time, seconds(step, "--step"))
    drivers, responses = ([log.header(each) for each in names] for names in (inputs, outputs))
    if len({*drivers, *responses}) < len(drivers) + len(responses):
        raise InputError("--input and --output name one column twice.")
    record = record_of(log, drivers, responses, seconds(period, "--period"))
    found = selection.identify(record, order, progress=now_and_then())
    for note in (*record.notes, *found.warnings):
        tell(note)
    steady = [*found.steady_drivers.tolist(), *found.steady_outputs.tolist()]
    result: dict[str, Any] = found.summary() | {
        "period_s": record.period_s,
        "inputs": drivers,
        "outputs": responses,
        "operating_point": dict(zip([*drivers, *responses], steady, strict=True)),
        **{key: getattr(found.model, key).tolist() for key in "abcd"},
    }
    if out:
        from h2twin.report.identification import identification_report

        write_atomically(out / _REPORT, identification_report(found, log_file.name, log.synthetic))
        write_atomically(out / _MODEL, json.dumps({"format": FORMAT} | result, indent=1) + "\n")
    if as_json:
        print_json(result)
        return
    rows = [
        ("Data", f"{len(record.drivers):,} periods of {record.period_s:g} s"),
        ("Order", str(result["order"])),
        ("Time constants", ", ".join(f"{each:.3g} s" for each in result["time_constants_s"])),
        ("Held-out fit", ""),
    ]
    for name, fit in found.held_out_fit.items():
        rows.append((f"  {name}", f"{fit:.1f} %, RMS error {result['held_out_rmse'][name]:.3g}"))
    print_rows([*rows, *[("Written to", str(out))] * bool(out)])
