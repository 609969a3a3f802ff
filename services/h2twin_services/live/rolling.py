"""Planning again as the horizon rolls and as things happen, each time from the estimated state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from h2twin.errors import H2TwinError, InputError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.fallback import fallback
from h2twin.scheduling.plan import Plan, Status
from h2twin.scheduling.problem import Problem
from h2twin_edge.clock import MINUTE, as_datetime, nanoseconds
from h2twin_edge.memory import fingerprint
from h2twin_edge.rigs.site.signals import SITE
from h2twin_services.live.beginning import FOR_EVER_NS
from h2twin_services.live.dispatch import Dispatch, Step
from h2twin_services.live.loop import LiveLoop, Search
from h2twin_services.live.measured import Snapshot
from h2twin_services.live.notices import Notices
from h2twin_services.live.origin import Origin
from h2twin_services.live.outage import without
from h2twin_services.live.outlook import Outlook, Sight
from h2twin_services.live.position import Position, traded_until_ns
from h2twin_services.live.prediction import carried_on, steadied
from h2twin_services.live.triggers import ROUTINE, Triggers

LEAD_NS = MINUTE
"""A plan is made this long before its first step, so that it is in place when that begins."""
QUIET_NS = MINUTE
"""After a plan, whatever else happens waits this long for the next."""
LONGEST_SEARCH_S = 40.0
_OUTDATING = {"trip", "resumed", "stray"}
"""After these, the last plan no longer serves the contracts."""


@dataclass(frozen=True)
class Replanning:
    every: timedelta
    gap: float | None = None
    deviation_fee_per_mwh: float = 10.0
    stray_share: float = 0.05
    """Of a tank's capacity."""


@dataclass(frozen=True)
class _TimedSearch(Search):
    deadline_s: float = LONGEST_SEARCH_S + 15
    """So that a scheduler that hangs leads to the fallback too."""


class RollingPlan:
    def __init__(
        self, plant: Plant, outlook: Outlook, settings: Replanning, warn: Callable[[str], None]
    ) -> None:
        self.dispatch: Dispatch | None = None
        self.position, self.triggers = Position(), Triggers()
        self.next_start_ns = 0
        """The next step before which it looks whether a plan is called for."""
        self._plant, self._outlook, self._settings = plant, outlook, settings
        self._version = 0
        steps = round(nanoseconds(settings.every) / outlook.step_ns)
        self._every_ns = max(1, steps) * outlook.step_ns
        self._search = _TimedSearch(settings.gap, LONGEST_SEARCH_S, best_effort=True)
        self._solved: Plan | None = None
        """The scheduler's plan, while the plant follows it."""
        self._routine_ns = self._quiet_until_ns = -FOR_EVER_NS
        self._early: dict[int, dict[str, str]] = {}
        """The reasons of a plan that is to be made again, by its first step."""
        self._notices = Notices(outlook, plant.timezone, warn)
        self._label, self._edition = self._notices.label, outlook.source.edition

    @property
    def due_ns(self) -> int:
        return self.next_start_ns - LEAD_NS

    def use_model(self, plant: Plant, version: int) -> None:
        """The next plan, which is due at once, is made for this plant. Version 0 is the file's."""
        if version != self._version or fingerprint(plant) != fingerprint(self._plant):
            self._plant, self._version, self._quiet_until_ns = plant, version, -FOR_EVER_NS
            self.triggers.add("model", f"Model version {version} is in force.")

    def begin(self, loop: LiveLoop, now: Snapshot, saved: Dispatch | None) -> None:
        """Finish the saved plan's step, or plan from the step that is under way."""
        start_ns = self._outlook.step_start_ns(now.time_ns)
        if saved and saved.origin and saved.origin.model_version == self._version:
            self.triggers.reasons.pop("model", None)
        if not self._plant.has_site:
            self.next_start_ns = FOR_EVER_NS
        elif saved is None:
            self.triggers.reasons = {"start": "The planner started."}
            self.triggers.watch(loop.statuses.get(SITE))
            self._plan_from(loop, start_ns, now.state, now.time_ns)
        else:
            self.dispatch, self.next_start_ns = saved, start_ns + self._outlook.step_ns
            loop.send(saved, now.time_ns)

    def attend(self, loop: LiveLoop, now: Snapshot, time_ns: int) -> bool:
        """Plans if one is due or called for. Returns whether new set-points went out."""
        if not self._plant.has_site:
            return False
        self.triggers.watch(loop.statuses.get(SITE))
        is_near = time_ns >= self.due_ns
        is_called_for = self.triggers.reasons and time_ns >= self._quiet_until_ns
        start_ns = self.open_step_ns(time_ns)
        if is_near:
            # After a sleep of the computer, the step that was due may be long past.
            start_ns = max(self.next_start_ns, self._outlook.step_start_ns(time_ns))
        if not (is_near or is_called_for) or self._outlook.wanted_steps(start_ns) < 1:
            return False
        state = self._state_at(now, start_ns)
        if is_near:
            self.next_start_ns = start_ns + self._outlook.step_ns
            if self._outlook.source.edition != self._edition:
                self.triggers.add("prices", "The price file has changed.")
            if ending := self.dispatch and self.dispatch.step_at(start_ns - 1):
                self.triggers.compare(self._plant, state, ending.values, self._settings.stray_share)
            if start_ns < self._routine_ns and not self.triggers.reasons:
                return False
        try:
            self._plan_from(loop, start_ns, state, time_ns)
        except H2TwinError as error:
            loop.check()  # a stop or a dead process is no failure of planning
            end_ns = max(start_ns, self.dispatch.steps[-1].end_ns if self.dispatch else start_ns)
            self._notices.failed(error, end_ns)
            return False
        return True

    def open_step_ns(self, time_ns: int) -> int:
        """The first step that a new plan can change: the next, unless none is under way."""
        running = self.dispatch and self.dispatch.step_at(time_ns)
        return self._outlook.step_start_ns(time_ns) + self._outlook.step_ns * bool(running)

    def renew_now(self, loop: LiveLoop, now: Snapshot, time_ns: int) -> str:
        """On request. Says what was planned; if it raises, the last plan holds."""
        start_ns = self.open_step_ns(time_ns)
        if self._outlook.wanted_steps(start_ns) < 1:
            self.triggers.take()
            raise InputError("No step is left before --to.")
        self.triggers.watch(loop.statuses.get(SITE))
        made = self._plan_from(loop, start_ns, self._state_at(now, start_ns), time_ns)
        span = f"from {self._label(start_ns)} to {self._label(made.steps[-1].end_ns)}"
        why = made.notes[:1] if made.status == Status.FALLBACK else ()
        return " ".join([f"There is a new plan {span} ({made.status.replace('_', ' ')}).", *why])

    def warnings(self, time_ns: int) -> list[str]:
        return self._notices.warnings(time_ns)

    def _state_at(self, now: Snapshot, start_ns: int) -> PlantState:
        state, plan = carried_on(self._plant, now, start_ns), self._solved
        start = as_datetime(start_ns)
        if plan and 0 <= (start - plan.problem.start) / plan.problem.step <= len(plan.problem):
            return steadied(self._plant, state, plan.state_at(start))
        return state

    def _plan_from(
        self, loop: LiveLoop, start_ns: int, state: PlantState, issue_ns: int
    ) -> Dispatch:
        fresh, out = self.triggers.take(), self.triggers.units_out
        reasons = fresh or self._early.get(start_ns, ROUTINE)
        self._quiet_until_ns = issue_ns + QUIET_NS
        sight, self._edition = self._outlook.sight(start_ns), self._outlook.source.edition
        try:
            if not sight.is_published[0]:
                raise _NoPrice(f"There is no price for {self._label(start_ns)}.")
            problem = self._trading(self._outlook.problem(sight.prices, state, self._plant), sight)
            plan = loop.solve(problem, self._search)
        except H2TwinError as error:
            loop.check()
            if not _OUTDATING.isdisjoint(fresh):
                self._solved = None
            dispatch = self._fallback(error, sight, state, reasons)
        else:
            origin = Origin.of(problem, self._plant, self._version, reasons, sight.sources, out)
            self._solved, dispatch = plan, self._dispatch(plan, sight, origin)
            if self._is_trading(sight):
                until_ns = traded_until_ns(issue_ns, self._plant.timezone)
                self.position = self.position.buying(dispatch.steps, issue_ns, until_ns)

        running = self.dispatch.step_at(issue_ns) if self.dispatch else None
        news = self._notices.made(dispatch, sight, fresh)
        self.dispatch = dispatch = self._with_market(dispatch.after(running))
        step_ns = self._outlook.step_ns
        self._routine_ns = min(start_ns + self._every_ns, sight.published_until_ns)
        self._routine_ns = min(self._routine_ns, dispatch.steps[-1].end_ns)
        self.next_start_ns = start_ns + step_ns
        if dispatch.status == Status.FALLBACK:
            self._routine_ns = self.next_start_ns
        if issue_ns < start_ns - LEAD_NS:  # the state was a forecast: look again when it is near
            self._routine_ns = self.next_start_ns = start_ns
            self._early = {start_ns: reasons}
        loop.send(dispatch.model_copy(update={"news": news}), issue_ns)
        return dispatch

    def _is_trading(self, sight: Sight) -> bool:
        """Capacity that is sold gives a position another meaning: that of real time."""
        is_on_call = any(asset.sells_capacity for asset in self._plant.assets.values())
        return bool(
            self._settings.deviation_fee_per_mwh and not (sight.prices.synthetic or is_on_call)
        )

    def _trading(self, whole: Problem, sight: Sight) -> Problem:
        """Without the tripped units, with the stock's value and with what is bought."""
        problem = without(whole, self.triggers.units_out)
        # A tripped unit will be back, and then hydrogen costs what it did.
        value = self._outlook.stock_value_per_kg(whole, sight)
        problem = replace(problem, stock_value_per_kg=value, beyond_h=self._outlook.beyond_h(whole))
        start_ns, step_ns = nanoseconds(problem.start), self._outlook.step_ns
        bought = self.position.on_steps(start_ns, step_ns, len(problem))
        if np.isnan(bought).all() or not self._is_trading(sight):
            return problem
        fee = self._settings.deviation_fee_per_mwh * ~np.isnan(bought)
        return replace(problem, position_mw=np.nan_to_num(bought), deviation_fee_per_mwh=fee)

    def _fallback(
        self, error: H2TwinError, sight: Sight, state: PlantState, reasons: dict[str, str]
    ) -> Dispatch:
        """The last plan while it is still good, since it keeps the position; else the rule."""
        is_unpriced = isinstance(error, _NoPrice)
        why = str(error) if is_unpriced else f"There is no new plan: {error}"
        start_ns, last = nanoseconds(sight.prices.start), self.dispatch
        is_good = self._solved and not is_unpriced
        if is_good and last and last.step_at(start_ns):
            steps = tuple(step for step in last.steps if step.start_ns >= start_ns)
            misses = self._solved.notes if self._solved else ()
            notes = (f"{why} The last one goes on.", *misses)
            return last.model_copy(
                update={"steps": steps, "status": Status.FALLBACK, "notes": notes}
            )
        out = self.triggers.units_out
        problem = without(
            self._outlook.problem(sight.prices, state, self._plant, patched=True), out
        )
        plan, self._solved = fallback(problem), None
        advice = [self._outlook.source.advice] * is_unpriced
        told = " ".join([why, "The plant serves its contracts at any price.", *advice]).strip()
        origin = Origin.of(problem, self._plant, self._version, reasons, sight.sources, out)
        return self._dispatch(replace(plan, notes=(told, *plan.notes)), sight, origin)

    def _dispatch(self, plan: Plan, sight: Sight, origin: Origin) -> Dispatch:
        dispatch = Dispatch.of(plan, sight.prices.synthetic, origin=origin)
        steps = [
            step if is_published else step.unpublished(is_forecast=sight.has_forecast)
            for step, is_published in zip(dispatch.steps, sight.is_published, strict=False)
        ]
        return dispatch.model_copy(update={"steps": tuple(steps)})

    def _with_market(self, dispatch: Dispatch) -> Dispatch:
        """With the position, and with the prices that have come since a step was planned."""
        start_ns, count = dispatch.steps[0].start_ns, len(dispatch.steps)
        bought = self.position.on_steps(start_ns, self._outlook.step_ns, count).tolist()
        prices = self._outlook.source.steps(as_datetime(start_ns), count).values.tolist()
        steps = tuple(map(Step.traded, dispatch.steps, prices, bought))
        fee = self._settings.deviation_fee_per_mwh
        return dispatch.model_copy(update={"steps": steps, "deviation_fee_per_mwh": fee})


class _NoPrice(InputError):
    """None is published for the first step of the plan."""
