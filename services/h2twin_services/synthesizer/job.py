"""One request answered, in a worker process."""

from pathlib import Path

# Loaded before a worker is forked, so that no call waits for them.
import h2twin.control.nmpc.synthesis
import h2twin.control.tracking.publication  # noqa: F401
from h2twin.control.synthesis import controlled_rig, synthesize
from h2twin.v1.synthesizer_pb2 import SynthesisResult, SynthesizeRequest
from h2twin_services.runtime.plants import plant_of
from h2twin_services.synthesizer import wire


def answer(order: tuple[SynthesizeRequest, Path], _deadline: float | None) -> SynthesisResult:
    """The path is the server's own, and takes one line for each message of progress."""
    request, progress_file = order
    plant, log = plant_of(request), wire.log_of(request)
    name = controlled_rig(plant, request.rig or None)
    with progress_file.open("r+", buffering=1, encoding="utf-8") as lines:

        def progress(message: str) -> None:
            lines.write(" ".join(message.split()) + "\n")

        return wire.result_of(
            synthesize(plant, name, seed=request.seed, progress=progress, log=log)
        )
