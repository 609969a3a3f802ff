"""From a rig's `nmpc` table to a law that has passed its cases."""

import threading
from collections.abc import Callable

import numpy as np

from h2twin.control.law import ControlLaw, Controller
from h2twin.control.nmpc.controller import Content, NmpcController, signals_of
from h2twin.control.nmpc.governor import tuned_gains
from h2twin.control.nmpc.observer import Observer
from h2twin.control.nmpc.trial import LOOKS, Bench, GovernorAlone, Trace
from h2twin.control.nmpc.verdict import measured
from h2twin.control.result import Synthesis
from h2twin.errors import Cancelled, InputError
from h2twin.models.catalogue import is_file
from h2twin.models.symbolic import Symbolic
from h2twin.plant import Plant
from h2twin.report.nmpc import nmpc_report, responses_csv
from h2twin.schema.nmpc import Case, Nmpc, Tuning
from h2twin.schema.rig import Rig

MOST_PERIODS = 20_000
"""Of all cases together."""


def synthesize_nmpc(
    plant: Plant,
    rig_name: str,
    *,
    seed: int = 0,
    progress: Callable[[str], None] = lambda _: None,
    cancel: threading.Event | None = None,
) -> Synthesis:
    """The result depends on the seed but not on the computer: no step is late in validation."""
    law, (rig, nmpc) = untried_law(plant, rig_name), _tables(plant, rig_name)
    cases = _cases(rig, nmpc)
    if sum(c.duration_s + 2 * nmpc.settle_s for c in cases.values()) > MOST_PERIODS * rig.period_s:
        raise InputError(
            f"rig.{rig_name}.nmpc: the cases take more than {MOST_PERIODS:,} periods. "
            "Shorten duration_s or settle_s."
        )

    def heed_cancel() -> None:
        if cancel is not None and cancel.is_set():
            raise Cancelled("The synthesis was cancelled.")

    bench, rivals = Bench(rig, nmpc.settle_s, seed), _rivals(law, rig, nmpc)
    traces: dict[str, dict[str, Trace]] = {}
    for name, case in cases.items():
        progress(f"Validating in closed loop: {name}")
        traces[name] = {
            rival: bench.run(controller, case, law.setpoints, every=every, each_step=heed_cancel)
            for rival, (controller, every) in rivals.items()
        }
    results = {
        name: {rival: measured(trace, nmpc, cases[name]) for rival, trace in by_rival.items()}
        for name, by_rival in traces.items()
    }
    failures = tuple(
        f"In the case {name!r}, {failure}."
        for name, by_rival in results.items()
        for failure in by_rival["nmpc"]["failures"]
    )
    validation = {"passed": not failures, "seed": seed, "cases": results}
    cpu_s = np.concatenate([by_rival["nmpc"].step_cpu_s for by_rival in traces.values()])
    figures = {
        "regions": None,
        "validation": validation,
        "step_cpu_s": {
            name: float(np.percentile(cpu_s, share)) if cpu_s.size else None
            for name, share in (("median", 50), ("p99", 99))
        },
    }
    law = law.model_copy(update={"source": {"validation": validation}})
    progress("Writing the report")
    files = {
        "report.html": nmpc_report(law, nmpc, cases, traces, figures, failures),
        "responses.csv": responses_csv(rig.configured(), traces),
    }
    return Synthesis(None if failures else law, failures, figures, files)


def untried_law(plant: Plant, rig_name: str) -> ControlLaw:
    """The law before its validation."""
    rig, nmpc = _tables(plant, rig_name)
    if is_file(rig.model):
        raise InputError(
            f"A law is data and cannot carry {rig.model}. Install that model under the entry "
            "point h2twin.models, and name it."
        )
    model = rig.configured()
    content = Content(
        values=vars(model.values()),
        tuning=Tuning(**{key: getattr(nmpc, key) for key in Tuning.model_fields}),
        estimator=rig.estimator,
        governor=tuned_gains(model, nmpc.governor, rig.period_s) if nmpc.governor else None,
        safe_inputs=rig.safe_state(),
    )
    return ControlLaw(
        kind="nmpc",
        plant=plant.name,
        rig=rig_name,
        model=rig.model,
        period_s=rig.period_s,
        signals=signals_of(Observer(Symbolic(model), rig.estimator, rig.period_s), nmpc),
        limits=nmpc.input_limits(model),
        setpoints={name: each.setpoint for name, each in nmpc.hold.items()},
        setpoint_limits={name: each.range for name, each in nmpc.hold.items() if each.range},
        content=content.model_dump(mode="json"),
    )


def _tables(plant: Plant, rig_name: str) -> tuple[Rig, Nmpc]:
    if (rig := plant.rig.get(rig_name)) is None:
        known = ", ".join(plant.rig) or "none"
        raise InputError(f"The plant has no rig {rig_name!r}. Its rigs: {known}.")
    if rig.nmpc is None:
        raise InputError(f"The rig {rig_name!r} has no controller. Add [rig.{rig_name}.nmpc].")
    return rig, rig.nmpc


def _cases(rig: Rig, nmpc: Nmpc) -> dict[str, Case]:
    """The table's own or else the rig's simulation, and a move to each end of each range."""
    simulation = rig.simulation
    cases = dict(nmpc.case) or {
        "simulation": Case.model_construct(duration_s=simulation.duration_s, steps=simulation.steps)
    }
    for name, held in nmpc.hold.items():
        for end in held.range or ():
            if not any(case.setpoints.get(name) == end for case in cases.values()):
                case = Case(duration_s=rig.period_s, setpoints={name: end})
                cases[f"{name} to {end:g}"] = case
    return cases


def _rivals(law: ControlLaw, rig: Rig, nmpc: Nmpc) -> dict[str, tuple[Controller, int]]:
    """Each with the looks between its steps. A real governor acts far more often than NMPC."""
    rivals: dict[str, tuple[Controller, int]] = {"nmpc": (NmpcController(law, lambda: 0.0), LOOKS)}
    if nmpc.governor:
        for name, every in (("governor", LOOKS), ("fast_governor", 1)):
            period_s = rig.period_s * every / LOOKS
            gains = tuned_gains(rig.configured(), nmpc.governor, period_s)
            rivals[name] = GovernorAlone(gains, period_s, nmpc, law.limits), every
    return rivals
