"""The options that make `h2twin design` a sweep, and what it then prints."""

import logging
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.errors import InputError
from h2twin_services.cli.output import print_json, print_rows, tell

if TYPE_CHECKING:
    from h2twin.design.sweep.cases import Axis
    from h2twin.design.sweep.outcomes import Outcomes, Runner

MOST_ROWS = 40


@dataclass(frozen=True)
class SweepOptions:
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,…", help="Sweep: a key of the study file. Repeatable."),
    ] = None
    scenario: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Sweep: a scenario or zone of the prices. Repeatable."),
    ] = None
    all_scenarios: Annotated[
        bool, typer.Option("--all-scenarios", help="Sweep: every column of the scenario file.")
    ] = False
    one_at_a_time: Annotated[
        bool, typer.Option("--one-at-a-time", help="Sweep: each key alone, not all combinations.")
    ] = False
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Sweep: a Dask cluster to solve it on.")
    ] = None

    def axes(self, price_file: Path | None) -> "list[Axis]":
        """Empty if no sweep is asked for."""
        from h2twin.design.sweep.cases import SCENARIO, Axis
        from h2twin.series.scenarios import read_scenario, scenario_names

        axes, names = [Axis.parse(text) for text in self.vary or ()], self.scenario
        if names and self.all_scenarios:
            raise InputError("Give --scenario or --all-scenarios, not both.")
        if names or self.all_scenarios:
            if price_file is None:
                raise InputError("Scenarios need a file: give --prices.")
            if not (names := names or scenario_names(price_file)):
                if not price_file.is_file():
                    read_scenario(price_file)  # which says what is wrong with it
                raise InputError(
                    f"{price_file} is no file of undated scenarios. Name each zone with --scenario."
                )
            axes.insert(0, Axis(SCENARIO, tuple(names)))
        if not axes and (self.one_at_a_time or self.cluster):
            raise InputError("--cluster and --one-at-a-time go with --vary or scenarios.")
        return axes

    def runner(self) -> "Runner":
        from h2twin_services.design.runners import on_cluster, on_cores

        # Dask logs a lost scheduler with a traceback; the runner says it in a sentence.
        logging.getLogger("distributed.client").addFilter(lambda _: False)
        return partial(on_cluster, self.cluster, tell) if self.cluster else on_cores


def present_sweep(outcomes: "Outcomes", as_json: bool) -> None:
    from h2twin.design.sweep.cases import label
    from h2twin.report.sweep import measure, shown

    for note in outcomes.notes[:MOST_ROWS]:
        tell(f"Note: {note}")
    for title, why in outcomes.failures.items():
        tell(f"Failed: {title}: {why}")
    if as_json:
        print_json(outcomes.summary())
        return
    study, count = outcomes.sweep.study, len(outcomes.results)
    failed = count - len(outcomes.summaries)
    rows = [("Study", f"{study.name} ({study.kind})")]
    if any(each["synthetic_prices"] for each in outcomes.summaries):
        rows.append(("Prices", "synthetic, not market data"))
    rows.append(("Cases", f"{count:,}: {outcomes.resumed:,} kept from before, {failed:,} failed"))
    rows.append(("Base case", outcomes.title(outcomes.sweep.base)))
    rows.append(("Sensitivity", measure(outcomes)))
    for name, low, low_at, high, high_at in outcomes.swings():
        ends = f"{shown(low)} at {label(low_at)}, to {shown(high)} at {label(high_at)}"
        rows.append((f"  {name}", ends))
    print_rows(rows)
    if count <= MOST_ROWS:
        print()
        print_rows((outcomes.title(p), shown(outcomes.objective(p))) for p in outcomes.results)
