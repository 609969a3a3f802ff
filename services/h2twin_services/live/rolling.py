"""Planning again as the horizon rolls, each time from the measured state."""

from collections.abc import Callable

from h2twin.errors import H2TwinError, InputError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.plan import Plan, Status
from h2twin.series.series import local_label
from h2twin_edge.clock import HOUR, MINUTE, as_datetime, nanoseconds
from h2twin_services.live.beginning import FOR_EVER_NS
from h2twin_services.live.dispatch import Dispatch
from h2twin_services.live.loop import LiveLoop, Search
from h2twin_services.live.measured import Snapshot
from h2twin_services.live.outlook import NoPrices, Outlook
from h2twin_services.live.prediction import carried_on, steadied

LEAD_NS = MINUTE
"""A plan is made this long before its first step, so that it is in place when that begins."""
LONGEST_SEARCH_S = 40.0
NOTICE_NS = 6 * HOUR
"""Day-ahead prices seldom reach the horizon, so their end is no trouble until it is this near."""


class RollingPlan:
    def __init__(
        self,
        plant: Plant,
        outlook: Outlook,
        every_ns: int,
        gap: float | None,
        warn: Callable[[str], None],
    ) -> None:
        self.dispatch: Dispatch | None = None
        self.next_start_ns = 0
        """The first step of the next plan."""
        self._plant, self._outlook, self._warn = plant, outlook, warn
        self._every_ns = max(1, round(every_ns / outlook.step_ns)) * outlook.step_ns
        self._search = Search(gap, LONGEST_SEARCH_S, best_effort=True)
        self._plan: Plan | None = None
        self._troubles: dict[str, object] = {}
        self._told: dict[str, str] = {}

    @property
    def due_ns(self) -> int:
        return self.next_start_ns - LEAD_NS

    def begin(self, loop: LiveLoop, now: Snapshot, saved: Dispatch | None) -> None:
        """Finish the saved plan's step, or plan from the step that is under way."""
        start_ns = self._outlook.step_start_ns(now.time_ns)
        if not self._plant.has_site:
            self.next_start_ns = FOR_EVER_NS
        elif saved is None:
            self._plan_from(loop, start_ns, now.state, now.time_ns)
        else:
            self.dispatch, self.next_start_ns = saved, start_ns + self._outlook.step_ns
            loop.send(saved, now.time_ns)

    def renew(self, loop: LiveLoop, now: Snapshot, time_ns: int) -> bool:
        """Returns whether new set-points went out. If not, the old ones hold until they expire."""
        # After a sleep of the computer, the step that was due may be long past.
        start_ns = max(self.next_start_ns, self._outlook.step_start_ns(time_ns))
        try:
            self._plan_from(loop, start_ns, self._state_at(now, start_ns), time_ns)
        except H2TwinError as error:
            loop.check()  # a stop or a dead process is no failure of planning
            self.next_start_ns = start_ns + self._outlook.step_ns
            self._say_once("failure", type(error), self._failure(error, start_ns))
            return False
        if self._troubles.pop("failure", None):
            self._warn(f"There is a plan again from {self._label(start_ns)}.")
        return True

    def open_step_ns(self, time_ns: int) -> int:
        """The first step that a new plan can change: the next, unless none is under way."""
        running = self.dispatch and self.dispatch.step_at(time_ns)
        return self._outlook.step_start_ns(time_ns) + self._outlook.step_ns * bool(running)

    def renew_now(self, loop: LiveLoop, now: Snapshot, time_ns: int) -> str:
        """On request. Says what was planned; if it raises, the last plan holds."""
        start_ns = self.open_step_ns(time_ns)
        if start_ns <= time_ns and not self._outlook.has_price(start_ns):
            start_ns += self._outlook.step_ns
        if self._outlook.wanted_steps(start_ns) < 1:
            raise InputError("No step is left before --to.")
        self._plan_from(loop, start_ns, self._state_at(now, start_ns), time_ns)
        if time_ns < start_ns - LEAD_NS:
            self.next_start_ns = start_ns  # the state was a forecast: look again when it is near
        self._troubles.pop("failure", None)
        assert self.dispatch
        span = f"from {self._label(start_ns)} to {self._label(self.dispatch.steps[-1].end_ns)}"
        return f"There is a new plan {span} ({self.dispatch.status.replace('_', ' ')})."

    def warnings(self, time_ns: int) -> list[str]:
        """What an operator should act on. A shortfall is in the plan's own notes."""
        if "failure" in self._troubles:
            return [self._told["failure"]]
        end_ns = self._troubles.get("prices")
        is_near = isinstance(end_ns, int) and end_ns - time_ns < NOTICE_NS
        return [self._told["prices"]] if is_near else []

    def _state_at(self, now: Snapshot, start_ns: int) -> PlantState:
        state, plan, start = (
            carried_on(self._plant, now, start_ns),
            self._plan,
            as_datetime(start_ns),
        )
        if plan and 0 <= (start - plan.problem.start) / plan.problem.step <= len(plan.problem):
            return steadied(self._plant, state, plan.state_at(start))
        return state

    def _plan_from(self, loop: LiveLoop, start_ns: int, state: PlantState, issue_ns: int) -> None:
        prices = self._outlook.prices(start_ns)
        end_ns = nanoseconds(prices.end)
        if len(prices) < self._outlook.wanted_steps(start_ns):
            advice = self._outlook.source.advice
            self._say_once("prices", end_ns, f"The prices end at {self._label(end_ns)}. {advice}")
        else:
            self._troubles.pop("prices", None)
        plan = loop.solve(self._outlook.problem(prices, state), self._search)
        if plan.status == Status.BEST_EFFORT:
            self._say_once("shortfall", True, " ".join(["Best-effort plan:", *plan.notes]))
        else:
            self._troubles.pop("shortfall", None)
        running = self.dispatch.step_at(issue_ns) if self.dispatch else None
        self._plan, self.dispatch = plan, Dispatch.of(plan, prices.synthetic).after(running)
        self.next_start_ns = min(start_ns + self._every_ns, end_ns)
        loop.send(self.dispatch, issue_ns)

    def _failure(self, error: H2TwinError, start_ns: int) -> str:
        end_ns = max(start_ns, self.dispatch.steps[-1].end_ns if self.dispatch else start_ns)
        then = (
            f"From {self._label(end_ns)} the plant is in its safe state: units off, no deliveries."
        )
        if isinstance(error, NoPrices):
            return f"The prices have run out. {then} {self._outlook.source.advice}"
        return f"No new plan: {error} The last one holds. {then}"

    def _say_once(self, trouble: str, cause: object, message: str) -> None:
        if self._troubles.get(trouble) != cause:
            self._troubles[trouble], self._told[trouble] = cause, message
            self._warn(message)

    def _label(self, time_ns: int) -> str:
        return local_label(as_datetime(time_ns), self._plant.timezone)
