"""One plan, followed to its end on a stepped clock."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from h2twin.files import write_atomically
from h2twin.report.operation import operation_report
from h2twin.scheduling.accounts import Columns, total
from h2twin.scheduling.plan import Plan
from h2twin.scheduling.problem import Problem
from h2twin_edge.clock import HOUR, nanoseconds
from h2twin_edge.lifetime import Stop
from h2twin_services.live.dispatch import Dispatch, check_steps
from h2twin_services.live.folder import replacing
from h2twin_services.live.loop import HISTORY, LiveLoop, Search
from h2twin_services.live.measured import measured_columns
from h2twin_services.scheduler.client import SchedulerClient

FILES = {
    "schedule": "schedule.csv",
    "actual": "actual.csv",
    "history": HISTORY,
    "report": "report.html",
}
TICK_NS = HOUR


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    measured: Columns
    samples_sent: int
    samples_stored: int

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
    """Writes `FILES` into `out`: all of them, or none."""
    check_steps(problem)
    if server:
        SchedulerClient(server).check()
    with replacing(out, list(FILES.values())) as draft:
        with LiveLoop(problem.plant, draft, stop, stepped=True, server=server) as loop:
            loop.start_rigs(plant_path, problem.state, seed)
            progress(f"Planning {len(problem):,} steps")
            plan = loop.solve(problem, search)
            _follow(loop, plan, synthetic_prices, progress)
            measured = measured_columns(loop.store, problem)
            stored = loop.store.count(problem.plant.name)
            outcome = Outcome(plan, measured, loop.count("samples_sent"), stored)
        facts = {
            "Samples sent": f"{outcome.samples_sent:,}",
            "Samples stored": f"{outcome.samples_stored:,}",
            "Hydrogen vented": f"{outcome.vented_kg:,.1f} kg",
            "Plant": f"simulated, noise seed {seed}",
        }
        report = operation_report(
            plan, actual=measured, facts=facts, synthetic_prices=synthetic_prices
        )
        write_atomically(draft / FILES["schedule"], plan.to_csv())
        write_atomically(draft / FILES["actual"], outcome.actual.to_csv())
        write_atomically(draft / FILES["report"], report)
    return outcome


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
        for time_ns in (*range(since_ns, until_ns, TICK_NS), until_ns):
            loop.advance(time_ns)
