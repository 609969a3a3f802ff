"""The options of every command that makes a plan. Decorate it with `with_option_groups`."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from h2twin.errors import InputError
from h2twin_services.cli.output import now_and_then, tell
from h2twin_services.cli.price_options import FromOption, PriceOptions, ToOption

if TYPE_CHECKING:
    from h2twin.plant import Plant
    from h2twin.scheduling.plan import Plan
    from h2twin.scheduling.problem import Problem
    from h2twin.series.series import Prices

PlantArgument = Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")]
PricesOption = Annotated[
    Path, typer.Option("--prices", metavar="FILE", help="A price file as its publisher served it.")
]


@dataclass(frozen=True)
class PlanOptions:
    start: FromOption = None
    end: ToOption = None
    days: Annotated[
        int | None, typer.Option(min=1, max=36_600, help="At most this many days; instead of --to.")
    ] = None
    step_minutes: Annotated[
        int | None,
        typer.Option(min=1, max=1440, help="Plan in steps of this length, at mean prices."),
    ] = None
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Begin in a state that --state-out wrote.")
    ] = None
    position: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Power already bought at --prices.")
    ] = None
    deviation_prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Prices for power beyond the position.")
    ] = None
    gap: Annotated[
        float | None,
        typer.Option(help="Stop within this fraction of the optimum. [default: 0.0005; CHP 0.005]"),
    ] = None
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Stop searching then. [default: 60, more for long plans]"
        ),
    ] = None
    best_effort: Annotated[
        bool, typer.Option("--best-effort", help="If contracts cannot be met, miss them least.")
    ] = False
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Use this running scheduler service.")
    ] = None

    def problem(
        self, plant: "Plant", price_file: Path, reading: PriceOptions
    ) -> "tuple[Problem, Prices]":
        """What is to be planned, and the prices of its steps."""
        from h2twin.plant.reader import load_state
        from h2twin.scheduling.inputs import load_profiles
        from h2twin.scheduling.problem import Problem, currency_notes
        from h2twin.series.profiles import read_power

        prices = self._window(reading.read(price_file), plant.timezone)
        deviation = None if self.deviation_prices is None else reading.read(self.deviation_prices)
        for note in currency_notes(plant, prices, deviation):
            tell(f"Warning: {note}")
        position = None
        if self.position is not None:
            position = read_power(self.position, timezone=plant.timezone)
        profiles = load_profiles(plant, prices)
        for series in filter(None, (position, *profiles.values())):
            for note in series.notes:
                tell(f"Note: {note}")
        problem = Problem.of(
            plant,
            prices,
            state=None if self.state is None else load_state(self.state),
            profiles=profiles,
            position=position,
            deviation_prices=deviation,
        )
        return problem, prices

    def _window(self, prices: "Prices", timezone: str) -> "Prices":
        if self.days is not None and self.end is not None:
            raise InputError("Give --to or --days, not both.")
        prices = prices.between(self.start, self.end, timezone)
        if self.days is not None:
            end = prices.start.astimezone(ZoneInfo(timezone)) + timedelta(days=self.days)
            prices = prices.between(None, min(end, prices.end))
        if self.step_minutes is None:
            return prices
        step = timedelta(minutes=self.step_minutes)
        count, rest = divmod(prices.end - prices.start, step)
        if rest:
            hours = (prices.end - prices.start) / timedelta(hours=1)
            raise InputError(f"--step-minutes {self.step_minutes} does not divide {hours:g} hours.")
        return prices.on_grid(prices.start, step, count)

    def solve(self, problem: "Problem", *, names_limits: bool = False) -> "Plan":
        """Plan at `--server` if that was given, else in this process."""
        from h2twin.scheduling.scheduler import default_gap, solve

        request: dict[str, Any] = {
            "gap": default_gap(problem) if self.gap is None else self.gap,
            "time_limit_s": self.time_limit,
            "best_effort": self.best_effort,
        }
        if self.server:
            from h2twin_services.scheduler.client import SchedulerClient

            plan = SchedulerClient(self.server).solve(problem, **request)
        else:
            plan = solve(problem, **request, progress=now_and_then(), names_limits=names_limits)
        for note in plan.notes:
            tell(f"Warning: {note}")
        if plan.status == "feasible":
            tell(f"The search ended with a gap of {plan.gap:.2%}; --time-limit allows more time.")
        return plan
