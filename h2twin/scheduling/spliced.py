"""Plans that took over from one another, as the one operation that was in force."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from h2twin.scheduling import accounts
from h2twin.scheduling.accounts import Columns
from h2twin.scheduling.flat import flat_columns
from h2twin.scheduling.plan import Plan, Status
from h2twin.series.series import Floats


@dataclass(frozen=True, eq=False)
class Spliced(Plan):
    """Each part has its own curves and its own first state, so only the parts can be checked."""

    parts: Sequence[Plan] = ()

    @cached_property
    def max_violation(self) -> float:
        return max(part.max_violation for part in self.parts)

    @cached_property
    def flat_cost(self) -> float:
        """One constant rate throughout, on the curves that were in force."""
        flat = [
            flat_columns(replace(self.problem, plant=part.problem.plant), self.columns)
            for part in self.parts
        ]
        return sum(accounts.costs_by_cause(self.problem, _joined(self.parts, flat)).values())


def spliced(parts: Sequence[Plan]) -> Plan:
    """Each begins later than the one before, and all end together. Status and gap are the worst."""
    if len(parts) == 1:
        return parts[0]
    problem, columns = parts[0].problem, _joined(parts, [part.columns for part in parts])
    cost = sum(accounts.costs_by_cause(problem, columns).values())
    return Spliced(
        problem=problem,
        columns=columns,
        status=max((part.status for part in parts), key=list(Status).index),
        bound=cost - max(part.gap for part in parts) * max(abs(cost), 1.0),
        seconds=sum(part.seconds for part in parts),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        method=parts[-1].method,
        parts=tuple(parts),
    )


def _joined(parts: Sequence[Plan], tables: Sequence[Columns]) -> dict[str, Floats]:
    """Each table overwrites the steps of its part, counted from the end."""
    joined = {name: np.array(column) for name, column in tables[0].items()}
    for part, table in zip(parts, tables, strict=True):
        for name, column in joined.items():
            column[-len(part.problem) :] = table[name][-len(part.problem) :]
    return joined
