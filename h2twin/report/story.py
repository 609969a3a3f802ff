"""What a twin learned in a run, and what that did for the plans: the figures, and their words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from h2twin.learning.versions import Book, Change, Version
from h2twin.plant import Plant
from h2twin.report.estimates import Trace
from h2twin.report.limits import Limit, output_limits, site_limits
from h2twin.report.page import Block, Notice, Table, Tile, Tiles
from h2twin.scheduling.accounts import Columns, total
from h2twin.scheduling.plan import Plan
from h2twin.scheduling.spliced import spliced
from h2twin.series.series import Floats

_HOUR_NS = 3600 * 10**9
NAMES = {
    "degradation_v": "wear of a cell",
    "cooling_factor": "strength of the cooling",
    "cell_voltage_v": "cell voltage",
    "cooling_kw": "heat removed",
    "temperature_c": "temperature",
}


@dataclass(frozen=True, eq=False)
class Story:
    plant: Plant
    """As the plant file has it."""
    book: Book
    start_ns: int
    traces: Mapping[str, Trace]
    swaps_ns: Mapping[int, int]
    """By version: when the edge said that its law was in force."""
    plans: Sequence[Plan]
    """Each that was in force. None for rigs alone."""
    actual: Columns

    @property
    def versions(self) -> list[Version]:
        return [each for each in self.book.versions if each.state == "adopted"]

    def hour(self, time_ns: int) -> float:
        return (time_ns - self.start_ns) / _HOUR_NS

    @property
    def firsts(self) -> list[int]:
        """The step from which each plan was in force."""
        return [len(self.plans[0].problem) - len(plan.problem) for plan in self.plans]

    @cached_property
    def energies_mwh(self) -> tuple[Floats, Floats]:
        """Of the electrolyzers in each step: by the plan then in force, and by their meters."""
        plan = spliced(self.plans)
        planned, actual = (
            total(plan.problem, columns, self.plant.electrolyzer, "power_mw") * plan.problem.step_h
            for columns in (plan.columns, self.actual)
        )
        return planned, actual

    def energy_error(self, first: int, end: int | None = None) -> float | None:
        planned, actual = (float(each[first:end].sum()) for each in self.energies_mwh)
        return actual / planned - 1 if planned > 0 else None

    @property
    def error_before(self) -> float | None:
        """From the first sample of the first refit until the next plan. Without one, throughout."""
        if not self.plans:
            return None
        since_h = self.hour(self.versions[0].data.start_ns) if self.versions else 0.0
        first = max(0, int(since_h / self.plans[0].problem.step_h))
        return self.energy_error(first, *self.firsts[1:2])

    @property
    def error_after(self) -> float | None:
        """Under the last plan, if there was more than one."""
        return self.energy_error(self.firsts[-1]) if len(self.plans) > 1 else None

    @cached_property
    def limits(self) -> list[Limit]:
        site = site_limits(self.plans[0].problem, self.actual, self.traces) if self.plans else ()
        return [*output_limits(self.plant, self.traces), *site]

    @property
    def breaches(self) -> list[str]:
        broken = (each for each in self.limits if each.is_broken)
        return [f"{each}, but it reached {each.reached:.4g}." for each in broken]

    def summary(self) -> dict[str, Any]:
        """As `run --json` prints it."""
        versions = [
            {
                "number": each.number,
                "asset": each.asset,
                "time_s": (each.time_ns - self.start_ns) / 1e9,
                "values": {name: change.after for name, change in each.changes.items()},
            }
            for each in self.versions
        ]
        return {
            "versions": versions,
            "energy_error_before": self.error_before,
            "energy_error_after": self.error_after,
            "breaches": self.breaches,
        }


def percent(share: float | None) -> str:
    if share is None:
        return "–"
    digits = 1 if abs(share) >= 0.01 else 2
    return f"{round(100 * share, digits) + 0.0:+.{digits}f} %".replace("-", "−")


def headline(story: Story) -> Iterator[Block]:
    tiles = []
    newest = story.book.plant_at(story.plant, story.book.in_force)
    for asset in dict.fromkeys(each.asset for each in story.versions):
        if asset in newest.electrolyzer:
            old, new = (_kwh_per_kg(plant, asset) for plant in (story.plant, newest))
            detail = f"{old:.1f} → {new:.1f} kWh/kg at full load"
            tiles.append(Tile(f"{asset}: energy per kg", percent(new / old - 1), detail))
        cooling = [
            each.changes["cooling_factor"]
            for each in story.versions
            if each.asset == asset and "cooling_factor" in each.changes
        ]
        if cooling:
            change = percent(cooling[-1].after / cooling[0].before - 1)
            tiles.append(Tile(f"{asset}: cooling", change, "as the twin has learned it"))
    if not story.versions:
        tiles.append(Tile("Refits", "None", "the plant file's twin stays in force"))
    if story.plans:
        before = "once it had drifted" if story.versions else "throughout"
        label = "Energy against the old plan" if story.plans[1:] else "Energy against the plan"
        tiles.append(Tile(label, percent(story.error_before), before))
    if story.plans[1:]:
        since = f"from hour {story.firsts[-1] * story.plans[0].problem.step_h:g} to the end"
        tiles.append(Tile("Energy against the new plan", percent(story.error_after), since))
    broken = f"{len(story.breaches)} of {len(story.limits)}"
    tiles.append(Tile("Limits broken", broken if story.breaches else "None", _nearest(story)))
    yield Tiles(tiles)
    yield from (Notice(f"Limit broken. {each}", is_warning=True) for each in story.breaches)


def _kwh_per_kg(plant: Plant, unit: str) -> float:
    rate, power_mw = plant.electrolyzer[unit].curve[-1]
    return 1000 * power_mw / rate


def _nearest(story: Story) -> str:
    for each in story.limits:
        if each.what == "temperature_c" and each.is_upper:
            return f"{each.reached:.1f} °C at most, of {each.level:g} °C allowed"
    return f"of {len(story.limits)} checked"


def narrative(story: Story) -> Iterator[Notice]:
    for name, unit in story.plant.electrolyzer.items():
        if unit.stack and unit.stack.simulation and (ramps := unit.stack.simulation.ramps_h):
            courses = [
                f"{NAMES.get(key, key)} from {points[0][1]:g} to {points[-1][1]:g} "
                f"{unit.stack.configured().quantity(key).unit}".rstrip()
                + f" in hours {points[0][0]:g} to {points[-1][0]:g}"
                for key, points in ramps.items()
            ]
            last_h = story.traces[name].time_s[-1] / 3600
            is_cut_short = any(points[-1][0] > last_h for points in ramps.values())
            yield Notice(
                f"Synthetic drift. The simulation of {name} changes, and the twin is not told: "
                f"{', and '.join(courses)}."
                + f" This run ends earlier, in hour {last_h:g}."
                * is_cut_short
            )
    yield from (notice for _, notice in sorted(_happenings(story), key=lambda each: each[0]))


def _happenings(story: Story) -> Iterator[tuple[float, Notice]]:
    """Each with its hour."""
    for version in story.versions:
        hour = story.hour(version.time_ns)
        told = (
            f"Hour {hour:.1f}: the estimator has seen lasting drift in "
            f"{version.asset}, and its twin is refitted to the samples since hour "
            f"{story.hour(version.data.start_ns):.1f}: {_changes(version.changes)}. It predicts "
            f"held-out samples better (errors: {_changes(version.errors)}), and so becomes "
            f"version {version.number}."
        )
        yield hour, Notice(told)
        if version.number in story.swaps_ns:
            hour = story.hour(story.swaps_ns[version.number])
            told = (
                f"Hour {hour:.1f}: a new control law, "
                f"{version.law_sha256[:12]}, is synthesised from that twin and validated. The edge "
                "swaps it in between two cycles."
            )
            yield hour, Notice(told)
        elif version.law_failure:
            told = f"Hour {hour:.1f}: the control law stays as it is. {version.law_failure}"
            yield hour, Notice(told, is_warning=True)
    for first, end in zip(story.firsts[1:], [*story.firsts[2:], None], strict=False):
        hour = first * story.plans[0].problem.step_h
        told = (
            f"Hour {hour:g}: the rest of the run is planned "
            "again, on the new curve and from the measured state. Under that plan, the metered "
            f"energy differs from the planned by {percent(story.energy_error(first, end))}."
        )
        yield hour, Notice(told)


def _changes(changes: Mapping[str, Change]) -> str:
    return ", ".join(
        f"{NAMES.get(name, name)} {each.before:.3g} → {each.after:.3g} {each.unit}".rstrip()
        for name, each in changes.items()
    )


def tables(story: Story) -> Iterator[Table]:
    for version in story.versions:
        rows = [
            [
                f"{kind} {NAMES.get(name, name)}, {each.unit}".rstrip(", "),
                f"{each.before:.3g}",
                f"{each.after:.3g}",
            ]
            for kind, changes in (
                ("Twin:", version.changes),
                ("Held-out RMS error:", version.errors),
            )
            for name, each in changes.items()
        ]
        header = ["", f"Version {version.parent}", f"Version {version.number}"]
        yield Table(f"{version.asset}: the refit", rows, header)
    if story.limits:
        rows = [
            [str(each), f"{each.reached:.4g}", "BROKEN" if each.is_broken else "kept"]
            for each in story.limits
        ]
        yield Table("Limits", rows, ["", "Reached", ""])
