"""Requests for a law, and their results, as protobuf messages and back."""

import json
import re

import numpy as np

from h2twin.control.law import parse_law
from h2twin.control.result import Synthesis
from h2twin.control.synthesis import LAW_FILE
from h2twin.errors import H2TwinError, InputError
from h2twin.plant import Plant
from h2twin.series.log import Log
from h2twin.v1 import synthesizer_pb2 as pb


def request_of(plant: Plant, rig_name: str, seed: int, log: Log | None) -> pb.SynthesizeRequest:
    request = pb.SynthesizeRequest(
        plant_json=plant.model_dump_json(exclude_defaults=True), rig=rig_name, seed=seed
    )
    if log is not None:
        request.log.time_s.extend(log.times().tolist())
        request.log.synthetic = log.synthetic
        for name, values in log.columns.items():
            request.log.columns[name].values.extend(values.tolist())
    return request


def log_of(request: pb.SynthesizeRequest) -> Log | None:
    if not request.HasField("log"):
        return None
    columns = {name: np.array(column.values) for name, column in request.log.columns.items()}
    times = np.array(request.log.time_s)
    if not np.isfinite(times).all():
        raise InputError("The times of the log must be finite.")
    return Log(columns, times, "the log", synthetic=request.log.synthetic)


def result_of(synthesis: Synthesis) -> pb.SynthesisResult:
    return pb.SynthesisResult(
        law_json=synthesis.law.to_json() if synthesis.law else None,
        failures=synthesis.failures,
        figures_json=json.dumps(synthesis.figures, allow_nan=False),
        files=synthesis.files,
    )


def synthesis_of(result: pb.SynthesisResult) -> Synthesis:
    for name in result.files:
        # Callers write these files, so none may lead out of their folder or pose as the law.
        if not re.fullmatch(r"\w[\w-]*\.\w+", name) or name.lower() == LAW_FILE:
            raise H2TwinError(f"The synthesizer sent a file with the unusable name {name[:60]!r}.")
    law = parse_law(result.law_json) if result.HasField("law_json") else None
    files = dict(sorted(result.files.items()))
    return Synthesis(law, tuple(result.failures), json.loads(result.figures_json), files)
