"""`h2twin surrogate`: polynomials that stand in for a model or a table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.errors import InputError
from h2twin.files import write_atomically
from h2twin_services.cli import model_options as options
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell

if TYPE_CHECKING:
    from h2twin.models.model import Model
    from h2twin.series.log import Log

FILES = ("surrogate.json", "samples.csv", "candidates.csv", "report.html")


@with_option_groups
def surrogate(
    source: Annotated[str, typer.Argument(metavar="MODEL|TABLE", help="What to stand in for.")],
    reading: options.TableOptions,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            "--input",
            metavar="NAME[=LOW:HIGH]",
            help="A quantity to vary, by default each input over its bounds; or a table's column.",
        ),
    ] = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option("--output", metavar="NAME", help="By default each output that changes."),
    ] = None,
    set_: options.SetOption = None,
    parameters: options.ParametersOption = None,
    samples: Annotated[int, typer.Option(help="Points of the Latin hypercube.")] = 200,
    seed: Annotated[int, typer.Option(min=0, help="Of the Latin hypercube.")] = 0,
    degree: Annotated[int, typer.Option(help="The highest degree to try.")] = 4,
    criterion: Annotated[str, typer.Option(metavar="aic|bic", help="What chooses.")] = "bic",
    out: options.FolderOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit candidate polynomials to samples of a model or to a table, and choose among them."""
    from h2twin.calibration.reduction import fit_surrogate, latin_hypercube
    from h2twin.models.catalogue import is_file, model_names

    options.check_folder(out, FILES, [Path(source), parameters])
    looks_like_table = Path(source).is_file() or "." in source
    ranges = None
    if looks_like_table and not is_file(source) and source not in model_names():
        if set_ or parameters or not inputs or not outputs:
            raise InputError(
                "A table needs --input and --output, and takes no --set or --parameters."
            )
        log, names = _renamed(reading.read(Path(source)), [*inputs, *outputs])
        inputs, outputs = names[: len(inputs)], names[len(inputs) :]
    else:
        values = options.settings(set_)
        model = options.open_model(source, parameters)[0].with_values(values)
        drivers = [q.name for q in (*model.inputs, *model.disturbances) if q.name not in values]
        ranges = dict(_range(model, text) for text in inputs or drivers)
        log, inputs = latin_hypercube(model, ranges, samples, seed), list(ranges)
        changing = [q.name for q in model.outputs if len(set(log.columns[q.name])) > 1]
        outputs = [model.quantity(name, "outputs").name for name in outputs or changing]
        if not outputs:
            raise InputError(f"No output changes with {', '.join(inputs)} at the same instant.")
        if held := [f"{q.name} = {q.value:g}" for q in model.states if q.name not in ranges]:
            tell(f"States are held, not settled: {', '.join(held)}.")
    result = fit_surrogate(
        log, inputs, outputs, degree=degree, criterion=criterion.lower(), ranges=ranges
    )
    if out:
        from h2twin.report.surrogate import candidates_csv, surrogate_report

        result.surrogate.save(out / FILES[0])
        contents = (
            result.samples.to_csv(),
            candidates_csv(result),
            surrogate_report(result, source),
        )
        for name, content in zip(FILES[1:], contents, strict=True):
            write_atomically(out / name, content)
    if as_json:
        print_json({"source": source} | result.summary())
        return
    used = f"{len(result.samples):,}" + ", synthetic" * log.synthetic
    rows = [
        ("Samples", used + f"; {result.left_out:,} incomplete left out" * bool(result.left_out))
    ]
    rows += [(q.name, f"{q.low:g} to {q.high:g} {q.unit}") for q in result.surrogate.inputs]
    for name, each in result.outputs.items():
        error = f"held-out RMSE {each.validation.rmse:.3g}, at most {each.validation.largest:.3g}"
        rows.append((name, f"{each.chosen.name}, {len(each.chosen.powers)} terms; {error}"))
    print_rows(rows + [("Written to", str(out))] * bool(out))


def _range(model: "Model", text: str) -> tuple[str, tuple[float, float]]:
    name, _, span = (part.strip() for part in text.partition("="))
    quantity = model.quantity(name)
    if not span:
        return name, (quantity.low, quantity.high)
    if span.count(":") != 1:
        raise InputError(f"--input takes NAME=LOW:HIGH, not {text!r}.")
    low, high = (options.number(name, end) for end in span.split(":"))
    return name, (low, high)


def _renamed(log: "Log", wanted: list[str]) -> tuple["Log", list[str]]:
    """The table under names that code can use: `Power (kW)` becomes `power_kw`."""
    from dataclasses import replace

    from h2twin.series.choices import words
    from h2twin.series.log_units import split_unit

    headers = [log.header(each) for each in wanted]
    names = [words(header).replace(" ", "_") for header in headers]
    names = [name if name.isidentifier() else f"x{name}" for name in names]
    renamed = dict(zip(names, headers, strict=True))
    columns = {name: log.columns[header] for name, header in renamed.items()}
    units = {name: log.units.get(h) or split_unit(h)[1] for name, h in renamed.items()}
    return replace(log, columns=columns, units=units), names
