"""One plan, or rigs without one, followed to the end on a stepped clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from h2twin.files import write_atomically
from h2twin.plant import Plant
from h2twin.plant.review import caveats
from h2twin.report.estimates import Control, Trace, estimate_blocks
from h2twin.report.operation import operation_report
from h2twin.report.page import Table, render
from h2twin.report.story import Story
from h2twin.report.story_charts import story_blocks
from h2twin.scheduling.accounts import Columns
from h2twin.scheduling.plan import Plan
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.spliced import spliced
from h2twin.series.series import local_label
from h2twin_edge.clock import SECOND, as_datetime, nanoseconds
from h2twin_edge.lifetime import Stop
from h2twin_edge.rigs import rig_with
from h2twin_services.live.dispatch import check_steps
from h2twin_services.live.folder import replacing
from h2twin_services.live.following import Follower, learn_until
from h2twin_services.live.history import HISTORY
from h2twin_services.live.laws import ready_laws
from h2twin_services.live.learner import MODELS, Learner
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
    files = {f"law_of_{rig}": file_name(rig, "law.json") for rig in plant.controlled} | files
    files = ({"models": MODELS} if plant.learning.is_automatic else {}) | files
    return {f"log_of_{rig}": file_name(rig) for rig in plant.rig} | files


@dataclass(frozen=True)
class Recording:
    samples_sent: int
    samples_stored: int
    traces: Mapping[str, Trace]
    controls: Mapping[str, Control]
    story: Story | None
    """If the plant learns by itself."""

    def facts(self, seed: int) -> dict[str, str]:
        return {
            "Samples sent": f"{self.samples_sent:,}",
            "Samples stored": f"{self.samples_stored:,}",
            "Plant": f"simulated, noise seed {seed}",
        }


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    """In each step, the one that was in force."""
    measured: Columns
    recording: Recording

    @property
    def actual(self) -> Plan:
        """The measured columns in the plan's place, for its table and its accounts."""
        return replace(self.plan, columns=self.measured)

    @property
    def vented_kg(self) -> float:
        rates = (each for name, each in self.measured.items() if name.endswith(".vent_kg_per_h"))
        return sum(float(rate.sum()) for rate in rates) * self.plan.problem.step_h


def run_plan(
    plant_path: Path,
    problem: Problem,
    out: Path,
    stop: Stop,
    *,
    search: Search,
    seed: int = 0,
    server: str | None = None,
    price_source: str = "",
    synthetic_prices: bool = False,
    progress: Callable[[str], None] = lambda _: None,
) -> Outcome:
    """Writes its files into `out`: all of them, or none."""
    plant = problem.plant
    check_steps(problem)
    ready, start_ns = ready_laws(plant, plant_path), nanoseconds(problem.start)
    learner = Learner(plant, progress=progress)
    for note in caveats(plant):
        progress(f"Note: {note}")
    if server:
        SchedulerClient(server).check()
    with replacing(out, list(files_of(plant).values())) as draft:
        with LiveLoop(plant, plant_path, draft, stop, stepped=True, server=server) as loop:
            loop.start_rigs(problem.state, seed)
            learner.start(loop, ready, start_ns)
            progress(f"Planning {len(problem):,} steps")
            plan = loop.solve(problem, search)
            loop.await_laws()
            follower = Follower(loop, learner, search, price_source, synthetic_prices, progress)
            plans = follower.follow(plan)
            measured = measured_columns(loop.store, problem, spliced(plans).columns)
            end_ns = start_ns + len(problem) * nanoseconds(problem.step)
            recording = _record(loop, learner, plant, (start_ns, end_ns), draft, plans, measured)
        outcome = Outcome(plan := spliced(plans), measured, recording)
        report = operation_report(
            plan,
            actual=measured,
            facts={"Hydrogen vented": f"{outcome.vented_kg:,.1f} kg", **recording.facts(seed)},
            synthetic_prices=synthetic_prices,
            first=story_blocks(recording.story) if recording.story else (),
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
    ready, learner = ready_laws(plant, plant_path), Learner(plant, progress=progress)
    with replacing(out, list(files_of(plant).values())) as draft:
        with LiveLoop(plant, plant_path, draft, stop, stepped=True) as loop:
            loop.start_rigs(plant.complete_state(), seed)
            learner.start(loop, ready, start_ns)
            loop.await_laws()
            loop.advance(start_ns)
            while learn_until(loop, learner, end_ns) is not None:
                pass
            recording = _record(loop, learner, plant, (start_ns, end_ns), draft, (), {})
        facts = Table("Run", list(recording.facts(seed).items()))
        since = local_label(as_datetime(start_ns), plant.timezone)
        subtitle = f"Simulated run · {(end_ns - start_ns) / SECOND:,g} s from {since}"
        blocks = estimate_blocks(plant, recording.traces, recording.controls)
        first = story_blocks(recording.story) if recording.story else ()
        report = render(plant.name, subtitle, [*first, *blocks, facts])
        write_atomically(draft / FILES["report"], report)
    return recording


def _record(
    loop: LiveLoop,
    learner: Learner,
    plant: Plant,
    span_ns: tuple[int, int],
    folder: Path,
    plans: Sequence[Plan],
    measured: Columns,
) -> Recording:
    start_ns, end_ns = span_ns
    found = traces(loop.store, plant, start_ns, end_ns)
    for rig in plant.rig:
        write_atomically(folder / file_name(rig), as_log(found[rig], start_ns))
    controls = {}
    for rig, law in learner.laws.items():
        write_atomically(folder / file_name(rig, "law.json"), law.to_json())
        counts = loop.statuses[rig_with(plant, rig).name].counts
        controls[rig] = Control(law, counts["law_fallbacks"], counts["cycles_limited"])
    story = None
    if plant.learning.is_automatic:
        write_atomically(folder / MODELS, learner.book.to_json())
        swaps_ns = {
            version.number: event.time_ns
            for event in loop.store.events(plant.name, start_ns, end_ns + 1)
            for version in learner.versions
            if version.law_sha256 and event.kind == "law_swapped"
            if version.law_sha256[:12] in event.message
        }
        story = Story(plant, learner.book, start_ns, found, swaps_ns, plans, measured)
    sent, stored = loop.count("samples_sent"), loop.store.count(plant.name)
    return Recording(sent, stored, found, controls, story)
