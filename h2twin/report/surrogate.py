"""The report and the table of a surrogate's candidates."""

from pathlib import Path

from h2twin.calibration.reduction import Reduction
from h2twin.report.calibration import HELD_OUT, amount, csv_text, parity
from h2twin.report.page import Block, Notice, Table, Tile, Tiles, render
from h2twin.report.plots import Curve, Plot, side_by_side


def candidates_csv(reduction: Reduction) -> str:
    rows = (
        (name, each.name, len(each.powers), each.rmse, each.aic, each.bic, each is choice.chosen)
        for name, choice in reduction.outputs.items()
        for each in choice.candidates
    )
    return csv_text(["output", "candidate", "terms", "rmse", "aic", "bic", "chosen"], rows)


def surrogate_report(reduction: Reduction, source: str) -> str:
    samples, inputs = reduction.samples, reduction.surrogate.definition.inputs
    tiles = [
        Tile(
            f"Held-out error of {name}",
            amount(c.validation.rmse, samples.units[name]),
            c.chosen.name,
        )
        for name, c in reduction.outputs.items()
    ]
    blocks: list[Block] = [Tiles(tiles)]
    blocks += [Notice("The samples are synthetic, not measured.")] * samples.synthetic
    spans = [(name, f"{span.low:g}", f"{span.high:g}") for name, span in inputs.items()]
    blocks.append(Table("Valid range", spans, ("Input", "From", "To")))
    for name, choice in reduction.outputs.items():
        rows = [
            (
                each.name + " (chosen)" * (each is choice.chosen),
                str(len(each.powers)),
                amount(each.rmse),
                f"{each.aic:,.1f}",
                f"{each.bic:,.1f}",
            )
            for each in choice.candidates
        ]
        blocks.append(Table(name, rows, ("Candidate", "Terms", "RMSE", "AIC", "BIC")))
    for name, choice in reduction.outputs.items():
        true = samples.columns[name]
        plots = [parity(name, true, choice.held_out)]
        for given in inputs:
            miss = Curve(
                "Held out", samples.columns[given], choice.held_out - true, HELD_OUT, "markers"
            )
            plots.append(Plot("Error", [miss], given))
        blocks.append(side_by_side(f"{name}: surrogate against samples", plots))
    subtitle = f"{len(samples):,} samples; chosen by {reduction.criterion.upper()}"
    return render(f"Surrogate of {Path(source).name}", subtitle, blocks)
