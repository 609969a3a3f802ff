"""A plan followed to its end on a stepped clock, and made anew whenever the twin has changed."""

from collections.abc import Callable
from dataclasses import replace

from h2twin.scheduling.plan import Plan
from h2twin_edge.clock import HOUR, as_datetime, nanoseconds
from h2twin_services.live.dispatch import Dispatch
from h2twin_services.live.learner import Learner
from h2twin_services.live.loop import LiveLoop, Search
from h2twin_services.live.measured import Snapshot, snapshot
from h2twin_services.live.origin import Origin
from h2twin_services.live.prediction import carried_on, steadied
from h2twin_services.live.rolling import LEAD_NS


def learn_until(loop: LiveLoop, learner: Learner, end_ns: int) -> int | None:
    """Advance to `end_ns`, or only to the time of a new model version, which is then returned."""
    while (time_ns := learner.due_ns) < end_ns:
        loop.advance(time_ns)
        if learner.attend(loop, time_ns):
            return time_ns
    loop.advance(end_ns)
    return None


class Follower:
    def __init__(
        self,
        loop: LiveLoop,
        learner: Learner,
        search: Search,
        price_source: str,
        synthetic_prices: bool,
        progress: Callable[[str], None],
    ) -> None:
        self._loop, self._learner, self._progress = loop, learner, progress
        # A measured state may rule out what was promised, and the run must still go on.
        self._search = replace(search, best_effort=True)
        self._source, self._synthetic = price_source, synthetic_prices

    def follow(self, plan: Plan) -> list[Plan]:
        """Returns every plan that was in force."""
        problem, plans = plan.problem, [plan]
        begun = Snapshot(nanoseconds(problem.start), problem.state)
        origin = self._origin(plan, "start", "The run begins.")
        while (step := self._until_outdated(plan, origin)) is not None:
            start_ns = _start_ns(plan, step)
            running = Dispatch.of(plan, self._synthetic, step - 1, step).steps[0]
            plans.append(plan := self._renewed(plan, step, begun))
            reason = f"Model version {self._learner.version} is in force."
            origin = self._origin(plan, "model", reason)
            self._send(self._dispatch(plan, 0, origin).after(running), start_ns - LEAD_NS)
        return plans

    def _until_outdated(self, plan: Plan, origin: Origin) -> int | None:
        """Returns the step from which a new plan is due, with the clock just before it.

        Each day, set-points for two go out, so no message grows with the length of the plan.
        """
        loop, steps, per_day = self._loop, len(plan.problem), _per_day(plan)
        for first in range(0, steps, per_day):
            if first % (30 * per_day) == 0:
                self._progress(f"Running the simulated plant from {plan.problem.label(first)}")
            if first or origin.triggers == ("start",):
                self._send(self._dispatch(plan, first, origin), _start_ns(plan, first))
                loop.advance(_start_ns(plan, first))
            until_ns = _start_ns(plan, min(first + per_day, steps))
            while (changed_ns := learn_until(loop, self._learner, until_ns)) is not None:
                ahead_ns = changed_ns + LEAD_NS - _start_ns(plan, 0)
                step = max(1, -(-ahead_ns // nanoseconds(plan.problem.step)))
                if step < steps and self._learner.plant.assets != plan.problem.assets:
                    while learn_until(loop, self._learner, _start_ns(plan, step) - LEAD_NS):
                        pass
                    return step
        return None

    def _renewed(self, plan: Plan, step: int, begun: Snapshot) -> Plan:
        plant, problem, start_ns = self._learner.plant, plan.problem, _start_ns(plan, step)
        self._progress(f"Planning again from {problem.label(step)}")
        now = snapshot(
            self._loop.store, plant, begun, start_ns - LEAD_NS, (problem.start, problem.step)
        )
        planned = plan.state_at(as_datetime(start_ns))
        state = steadied(plant, carried_on(plant, now, start_ns), planned)
        rest = replace(problem, plant=plant).part(step, len(problem), plant.complete_state(state))
        return self._loop.solve(rest, self._search)

    def _origin(self, plan: Plan, trigger: str, reason: str) -> Origin:
        problem, version = plan.problem, self._learner.version
        return Origin.of(problem, problem.plant, version, {trigger: reason}, [self._source])

    def _dispatch(self, plan: Plan, first: int, origin: Origin) -> Dispatch:
        return Dispatch.of(plan, self._synthetic, first, first + 2 * _per_day(plan), origin)

    def _send(self, dispatch: Dispatch, issue_ns: int) -> None:
        self._loop.send(dispatch, issue_ns)
        self._loop.await_setpoints()


def _start_ns(plan: Plan, step: int) -> int:
    return nanoseconds(plan.problem.start) + step * nanoseconds(plan.problem.step)


def _per_day(plan: Plan) -> int:
    return max(1, 24 * HOUR // nanoseconds(plan.problem.step))
