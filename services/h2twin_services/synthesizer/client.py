"""Calling a synthesizer service as if it were the library."""

import threading
from collections.abc import Callable

from h2twin.control.result import Synthesis
from h2twin.control.synthesis import checked_seed, controlled_rig
from h2twin.control.tracking.measured import measured_log
from h2twin.plant import Plant
from h2twin.series.log import Log
from h2twin.v1.synthesizer_pb2 import DESCRIPTOR
from h2twin.v1.synthesizer_pb2_grpc import SynthesizerServiceStub
from h2twin_edge.address import Address
from h2twin_services.runtime.health import check_health
from h2twin_services.runtime.streams import followed
from h2twin_services.synthesizer import wire


class SynthesizerClient:
    """`address` is HOST:PORT. Each call opens its own channel, so there is nothing to close."""

    def __init__(self, address: str) -> None:
        self.address = Address.parse(address)

    def check(self) -> None:
        """Raise unless a synthesizer is serving there."""
        name = DESCRIPTOR.services_by_name["SynthesizerService"].full_name
        check_health("synthesizer", name, self.address)

    def synthesize(
        self,
        plant: Plant,
        rig_name: str,
        *,
        seed: int = 0,
        progress: Callable[[str], None] = lambda _: None,
        cancel: threading.Event | None = None,
        log: Log | None = None,
        deadline_s: float | None = None,
    ) -> Synthesis:
        """`h2twin.control.synthesis.synthesize`, with the same errors. A log is read here.

        `deadline_s` bounds the whole call, waiting and transport included.
        """
        rig = plant.controlled[controlled_rig(plant, rig_name)]
        log = measured_log(rig) if log is None else log
        request = wire.request_of(plant, rig_name, checked_seed(seed), log)
        result = followed(
            "synthesizer",
            self.address,
            lambda channel: SynthesizerServiceStub(channel).Synthesize(request, timeout=deadline_s),
            progress,
            cancel,
        )
        return wire.synthesis_of(result)
