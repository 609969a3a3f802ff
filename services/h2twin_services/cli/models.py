"""`h2twin models`: the models, and the quantities of each."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin_services.cli.model_options import open_model
from h2twin_services.cli.output import JsonOption, print_json, print_rows

if TYPE_CHECKING:
    from h2twin.models.model import Model, Quantity

KINDS = ("states", "inputs", "disturbances", "outputs", "parameters")


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="Show this model's quantities.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List the models, or one model's quantities with their units and bounds."""
    from h2twin.models.catalogue import model_names, named_model

    if name is None:
        summaries = {each: _summary(named_model(each)) for each in model_names()}
        if as_json:
            print_json({"models": summaries})
        else:
            print_rows(summaries.items())
        return
    model = open_model(name)[0]
    lists = {kind: getattr(model, kind) for kind in KINDS}
    if as_json:
        described = {kind: {q.name: _fields(q, kind) for q in each} for kind, each in lists.items()}
        print_json({"model": name, "summary": _summary(model)} | described)
        return
    rows = []
    for kind, quantities in lists.items():
        head = ("", "", "", "", ""), (kind.capitalize(), "Value", "Unit", "Bounds", "")
        rows += [*head, *(_cells(each, kind) for each in quantities)] if quantities else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"{name}: {_summary(model)}")
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _summary(model: "Model") -> str:
    return " ".join((type(model).__doc__ or "").split("\n\n")[0].split())


def _fields(quantity: "Quantity", kind: str) -> dict[str, object]:
    fields = asdict(quantity) | ({"value": None} if kind == "outputs" else {})
    return {
        key: None if value in (math.inf, -math.inf) else value
        for key, value in fields.items()
        if key != "name"
    }


def _cells(quantity: "Quantity", kind: str) -> tuple[str, str, str, str, str]:
    is_bounded = math.isfinite(quantity.low) or math.isfinite(quantity.high)
    marks = ["fitted"] * quantity.fitted
    marks += [] if quantity.noise is None else [f"sensor ±{quantity.noise:g}"]
    return (
        f"  {quantity.name}",
        f"{quantity.value:g}" * (kind != "outputs"),
        quantity.unit,
        f"{quantity.low:g} to {quantity.high:g}" * is_bounded,
        " ".join(filter(None, [quantity.meaning, *(f"[{mark}]" for mark in marks)])),
    )
