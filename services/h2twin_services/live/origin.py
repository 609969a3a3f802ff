"""Why a plan was made, and from what."""

import hashlib
from collections.abc import Mapping, Sequence

from h2twin.plant import Plant, PlantState
from h2twin.scheduling.problem import Problem
from h2twin.schema.table import Table
from h2twin.v1.plan_pb2 import PlanOrigin
from h2twin_edge.clock import nanoseconds
from h2twin_edge.memory import fingerprint


class Origin(Table):
    """The fields are those of `PlanOrigin`."""

    triggers: tuple[str, ...]
    reason: str
    model_version: int
    plant_sha256: str
    prices_sha256: str
    price_sources: tuple[str, ...]
    state: PlantState
    units_out: tuple[str, ...] = ()
    stock_value_per_kg: float | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        plant: Plant,
        version: int,
        reasons: Mapping[str, str],
        sources: Sequence[str],
        units_out: Sequence[str] = (),
    ) -> "Origin":
        """`plant` is the model with all its units. `reasons` has a sentence for each trigger."""
        steps = f"{nanoseconds(problem.start)} {nanoseconds(problem.step)} ".encode()
        return cls(
            triggers=tuple(reasons),
            reason=" ".join(reasons.values()),
            model_version=version,
            plant_sha256=fingerprint(plant),
            prices_sha256=hashlib.sha256(steps + problem.price.astype("<f8").tobytes()).hexdigest(),
            price_sources=tuple(sources),
            state=problem.state.model_copy(update={"rigs": {}}),
            units_out=tuple(units_out),
            stock_value_per_kg=problem.stock_value_per_kg,
        )

    def message(self) -> PlanOrigin:
        state_json = self.state.model_dump_json(exclude_none=True)
        return PlanOrigin(**self.model_dump(exclude={"state"}), state_json=state_json)
