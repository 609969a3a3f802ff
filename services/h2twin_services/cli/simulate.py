"""`h2twin simulate`: a model's response to a table of inputs."""

from pathlib import Path
from typing import Annotated

import typer

from h2twin.errors import InputError
from h2twin.files import write_atomically
from h2twin_services.cli import model_options as options
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell

FILES = ("log.csv", "report.html")


@with_option_groups
def simulate(
    model_name: options.ModelArgument,
    reading: options.TableOptions,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[INPUTS]", help="A table of inputs. Each row holds until the next."
        ),
    ] = None,
    column: options.ColumnOption = None,
    set_: options.SetOption = None,
    parameters: options.ParametersOption = None,
    duration: Annotated[
        str | None, typer.Option(metavar="10min", help="How long to run, if not as the table does.")
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(metavar="1s", help="The time between rows, also of a table without times."),
    ] = None,
    noise: Annotated[
        bool, typer.Option("--noise", help="Log only what sensors show, with their noise.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="Of the noise.")] = 0,
    out: options.FolderOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a model on a table of inputs, or at its nominal inputs. The log is synthetic."""
    from h2twin.series.log import TIME
    from h2twin.simulation import simulate as run

    options.check_folder(out, FILES, [file, parameters])
    values = options.settings(set_)
    model = options.open_model(model_name, parameters)[0].with_values(values)
    columns = options.pairs("--column", column, "NAME=HEADER")
    if columns and not file:
        raise InputError("--column needs a table of inputs.")
    step_s, duration_s = options.seconds(step, "--step"), options.seconds(duration, "--duration")
    inputs = reading.read(file, columns.pop(TIME, None)) if file else None
    if file and inputs and inputs.time_s is None and step_s:
        inputs = reading.read(file, step_s=step_s)
    log = run(
        model,
        inputs,
        columns=columns,
        duration_s=duration_s,
        step_s=step_s,
        noise_seed=seed if noise else None,
    )
    for note in log.notes:
        tell(note)
    if out:
        from h2twin.report.simulation import simulation_report

        remark = f"Model {model_name}" + f" with sensor noise of seed {seed}" * noise
        write_atomically(out / FILES[0], log.to_csv(f"{remark}."))
        write_atomically(out / FILES[1], simulation_report(log, model, model_name, noise))
    figures = {
        name: {"last": float(each[-1]), "min": float(each.min()), "max": float(each.max())}
        for name, each in log.columns.items()
    }
    span_s = None if log.time_s is None else float(log.time_s[-1])
    if as_json:
        head = {"model": model_name, "synthetic": True, "rows": len(log), "duration_s": span_s}
        print_json(head | {"columns": figures, "notes": list(log.notes)})
        return
    rows = [("Model", model_name), ("Rows", f"{len(log):,}, synthetic")]
    rows += [("Duration", f"{span_s:g} s")] if span_s else []
    for name, each in figures.items():
        span = f" at the end, {each['min']:.5g} to {each['max']:.5g}" * (each["min"] < each["max"])
        rows.append((f"  {name}", f"{each['last']:.5g}{span}"))
    print_rows(rows + [("Written to", str(out))] * bool(out))
