"""What people are told of the rolling plans: each trouble once, as it begins."""

from collections.abc import Callable, Iterator, Mapping

from h2twin.errors import H2TwinError
from h2twin.scheduling.plan import Status
from h2twin.series.series import local_label
from h2twin_edge.clock import HOUR, as_datetime, nanoseconds
from h2twin_services.live.dispatch import Dispatch, News
from h2twin_services.live.outlook import Outlook, Sight

NOTICE_NS = 6 * HOUR
"""Day-ahead prices seldom reach the horizon, so their end is no trouble until it is this near."""


class Notices:
    def __init__(self, outlook: Outlook, timezone: str, warn: Callable[[str], None]) -> None:
        self._outlook, self._timezone, self._warn = outlook, timezone, warn
        self._troubles: dict[str, object] = {}
        self._told: dict[str, str] = {}

    def label(self, time_ns: int) -> str:
        return local_label(as_datetime(time_ns), self._timezone)

    def warnings(self, time_ns: int) -> list[str]:
        """What an operator should act on. A shortfall or a fallback is in the plan itself."""
        if "failure" in self._troubles:
            return [self._told["failure"]]
        end_ns = self._troubles.get("prices")
        is_near = isinstance(end_ns, int) and end_ns - time_ns < NOTICE_NS
        return [self._told["prices"]] if is_near else []

    def failed(self, error: H2TwinError, end_ns: int) -> None:
        """Not even a fallback could be made."""
        then = f"From {self.label(end_ns)} the plant is in its safe state."
        self._say_once("failure", True, f"No new plan: {error} The last one holds. {then}")

    def made(self, plan: Dispatch, sight: Sight, reasons: Mapping[str, str]) -> tuple[News, ...]:
        """Returns what is to become an event."""
        self._troubles.pop("failure", None)
        end_ns = sight.published_until_ns
        if plan.steps[0].start_ns < end_ns < nanoseconds(sight.prices.end):
            told = f"The prices end at {self.label(end_ns)}. {self._outlook.source.advice}"
            self._say_once("prices", end_ns, told, aloud=not self._outlook.is_fed)
        else:
            self._troubles.pop("prices", None)
        return tuple(News(kind=k, message=m) for k, m in self._news(plan, sight, reasons))

    def _news(
        self, plan: Dispatch, sight: Sight, reasons: Mapping[str, str]
    ) -> Iterator[tuple[str, str]]:
        if reasons.keys() - {"routine", "start"}:
            yield "plan_made", (told := f"A new plan: {' '.join(reasons.values())}")
            if "trip" in reasons or "stray" in reasons:
                self._warn(told)
        if plan.status == Status.FALLBACK:
            cause = bool(sight.is_published[0]), len(plan.notes)
            if self._say_once("fallback", cause, told := " ".join(["Fallback plan:", *plan.notes])):
                yield "plan_fallback", told
        elif self._troubles.pop("fallback", None):
            start = self.label(plan.steps[0].start_ns)
            self._warn(told := f"The fallback is over: there is a plan again from {start}.")
            yield "plan_restored", told
        told = " ".join(["Best-effort plan:", *plan.notes])
        if plan.status != Status.BEST_EFFORT:
            self._troubles.pop("shortfall", None)
        elif self._say_once("shortfall", True, told):
            yield "plan_short", told

    def _say_once(self, trouble: str, cause: object, message: str, *, aloud: bool = True) -> bool:
        if self._troubles.get(trouble) == cause:
            return False
        self._troubles[trouble], self._told[trouble] = cause, message
        if aloud:
            self._warn(message)
        return True
