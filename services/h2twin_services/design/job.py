"""One study solved, in a worker process."""

from pathlib import Path

from h2twin.design.designer import design
from h2twin.v1.design_pb2 import DesignRequest, DesignResult
from h2twin_services.design import wire
from h2twin_services.runtime.progress_file import progress_into


def answer(order: tuple[DesignRequest, Path], _deadline: float | None) -> DesignResult:
    request, progress_file = order
    study = wire.study_of(request)
    with progress_into(progress_file) as progress:
        result = design(
            study,
            wire.inputs_of(request, study),  # with these, no file is opened
            days=wire.days_of(request),
            time_limit_s=request.time_limit_s if request.HasField("time_limit_s") else None,
            progress=progress,
        )
    return wire.result_of(result)
