"""One plan, or rigs without one, followed to the end on a stepped clock."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from h2twin.control.law import ControlLaw
from h2twin.files import write_atomically
from h2twin.plant import Plant
from h2twin.report.estimates import Control, Trace, estimate_blocks
from h2twin.report.operation import operation_report
from h2twin.report.page import Table, render
from h2twin.scheduling.accounts import Columns, total
from h2twin.scheduling.plan import Plan
from h2twin.scheduling.problem import Problem
from h2twin.series.series import local_label
from h2twin_edge.clock import HOUR, SECOND, as_datetime, nanoseconds
from h2twin_edge.lifetime import Stop
from h2twin_services.live.dispatch import Dispatch, check_steps
from h2twin_services.live.folder import replacing
from h2twin_services.live.history import HISTORY
from h2twin_services.live.laws import issue_laws, ready_laws
from h2twin_services.live.loop import LiveLoop, Search
from h2twin_services.live.measured import measured_columns
from h2twin_services.live.traces import as_log, file_name, traces
from h2twin_services.scheduler.client import SchedulerClient

FILES = {
    "schedule": "schedule.csv",
    "actual": "actual.csv",
    "history": HISTORY,
    "report": "report.html",
}


def files_of(plant: Plant) -> dict[str, str]:
    """What a run of this plant writes, by the key under which its path is reported."""
    planned = ("schedule", "actual")
    files = {key: name for key, name in FILES.items() if plant.has_site or key not in planned}
    controlled = [name for name, rig in plant.rig.items() if rig.awaits_law]
    files = {f"law_of_{rig}": file_name(rig, "law.json") for rig in controlled} | files
    return {f"log_of_{rig}": file_name(rig) for rig in plant.rig} | files


@dataclass(frozen=True)
class Recording:
    samples_sent: int
    samples_stored: int
    traces: Mapping[str, Trace]
    controls: Mapping[str, Control]

    def facts(self, seed: int) -> dict[str, str]:
        return {
            "Samples sent": f"{self.samples_sent:,}",
            "Samples stored": f"{self.samples_stored:,}",
            "Plant": f"simulated, noise seed {seed}",
        }


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    measured: Columns
    recording: Recording

    @property
    def actual(self) -> Plan:
        """The measured columns in the plan's place, for its table and its accounts."""
        in_order = {name: self.measured[name] for name in self.plan.columns}
        return replace(self.plan, columns={**in_order, **self.measured})

    @property
    def vented_kg(self) -> float:
        problem = self.plan.problem
        rate = total(problem, self.measured, problem.plant.electrolyzer, "vent_kg_per_h")
        return float(rate.sum() * problem.step_h)


def run_plan(
    plant_path: Path,
    problem: Problem,
    out: Path,
    stop: Stop,
    *,
    search: Search,
    seed: int = 0,
    server: str | None = None,
    synthetic_prices: bool = False,
    progress: Callable[[str], None] = lambda _: None,
) -> Outcome:
    """Writes its files into `out`: all of them, or none."""
    plant = problem.plant
    check_steps(problem)
    ready, start_ns = ready_laws(plant, plant_path), nanoseconds(problem.start)
    if server:
        SchedulerClient(server).check()
    with replacing(out, list(files_of(plant).values())) as draft:
        with LiveLoop(plant, plant_path, draft, stop, stepped=True, server=server) as loop:
            loop.start_rigs(problem.state, seed)
            laws = issue_laws(loop, plant, ready, start_ns, progress)
            progress(f"Planning {len(problem):,} steps")
            plan = loop.solve(problem, search)
            loop.await_laws()
            _follow(loop, plan, synthetic_prices, progress)
            measured = measured_columns(loop.store, problem)
            end_ns = start_ns + len(problem) * nanoseconds(problem.step)
            recording = _record(loop, plant, laws, start_ns, end_ns, draft)
        outcome = Outcome(plan, measured, recording)
        report = operation_report(
            plan,
            actual=measured,
            facts={"Hydrogen vented": f"{outcome.vented_kg:,.1f} kg", **recording.facts(seed)},
            synthetic_prices=synthetic_prices,
            more=estimate_blocks(plant, recording.traces, recording.controls),
        )
        write_atomically(draft / FILES["schedule"], plan.to_csv())
        write_atomically(draft / FILES["actual"], outcome.actual.to_csv())
        write_atomically(draft / FILES["report"], report)
    return outcome


def run_rigs(
    plant_path: Path,
    plant: Plant,
    start_ns: int,
    end_ns: int,
    out: Path,
    stop: Stop,
    seed: int = 0,
    progress: Callable[[str], None] = lambda _: None,
) -> Recording:
    """Like `run_plan`, for a plant that has nothing to schedule."""
    ready = ready_laws(plant, plant_path)
    with replacing(out, list(files_of(plant).values())) as draft:
        with LiveLoop(plant, plant_path, draft, stop, stepped=True) as loop:
            loop.start_rigs(plant.complete_state(), seed)
            laws = issue_laws(loop, plant, ready, start_ns, progress)
            loop.await_laws()
            loop.advance(start_ns)
            loop.advance(end_ns)
            recording = _record(loop, plant, laws, start_ns, end_ns, draft)
        facts = Table("Run", list(recording.facts(seed).items()))
        since = local_label(as_datetime(start_ns), plant.timezone)
        subtitle = f"Simulated run · {(end_ns - start_ns) / SECOND:,g} s from {since}"
        blocks = estimate_blocks(plant, recording.traces, recording.controls)
        report = render(plant.name, subtitle, [*blocks, facts])
        write_atomically(draft / FILES["report"], report)
    return recording


def _record(
    loop: LiveLoop,
    plant: Plant,
    laws: Mapping[str, ControlLaw],
    start_ns: int,
    end_ns: int,
    folder: Path,
) -> Recording:
    found = traces(loop.store, plant, start_ns, end_ns)
    for rig in plant.rig:
        write_atomically(folder / file_name(rig), as_log(found[rig], start_ns))
    controls = {}
    for rig, law in laws.items():
        write_atomically(folder / file_name(rig, "law.json"), law.to_json())
        counts = loop.statuses[rig].counts
        controls[rig] = Control(law, counts["law_fallbacks"], counts["cycles_limited"])
    return Recording(loop.count("samples_sent"), loop.store.count(plant.name), found, controls)


def _follow(
    loop: LiveLoop, plan: Plan, synthetic_prices: bool, progress: Callable[[str], None]
) -> None:
    """Each day, set-points for two go out, so no message grows with the length of the plan."""
    problem = plan.problem
    start_ns, step_ns = nanoseconds(problem.start), nanoseconds(problem.step)
    per_day = max(1, 24 * HOUR // step_ns)
    for first in range(0, len(problem), per_day):
        since_ns = start_ns + first * step_ns
        until_ns = start_ns + min(first + per_day, len(problem)) * step_ns
        if first % (30 * per_day) == 0:
            progress(f"Running the simulated plant from {problem.label(first)}")
        loop.send(Dispatch.of(plan, synthetic_prices, first, first + 2 * per_day), since_ns)
        loop.await_setpoints()
        loop.advance(since_ns)
        loop.advance(until_ns)
