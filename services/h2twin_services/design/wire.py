"""Studies and their results as protobuf messages, and back."""

import json
import re

from h2twin.design.reader import is_plant, study_from
from h2twin.design.result import Design
from h2twin.design.site.plant_file import with_parameters_inlined
from h2twin.design.site.study import SiteStudy
from h2twin.design.study import DEFAULT_DAYS, Inputs, PricedStudy, Study
from h2twin.errors import H2TwinError, InputError
from h2twin.plant.reader import plant_from
from h2twin.settings import LARGEST_FILE_BYTES, parse_toml
from h2twin.v1 import design_pb2 as pb
from h2twin_services.runtime.plants import served_kinds
from h2twin_services.runtime.study_series import keyed_messages, keyed_series, message_of, series_of


def request_of(
    study: Study, inputs: Inputs, days: int | None, time_limit_s: float | None
) -> pb.DesignRequest:
    request = pb.DesignRequest(
        prices_per_mwh=None if inputs.prices is None else message_of(inputs.prices),
        series=keyed_messages(inputs.series),
        texts=inputs.texts,
        notes=inputs.notes,
        time_limit_s=time_limit_s,
    )
    if isinstance(study, SiteStudy):
        request.study_toml = with_parameters_inlined(study.text, study.plant)
    else:
        request.study_json = study.model_dump_json(exclude_unset=True)
    if days is None:
        request.full_year = True
    else:
        request.days = min(max(days, 0), 2**32 - 1)
    return request


def study_of(request: pb.DesignRequest) -> Study:
    if (field := request.WhichOneof("study")) is None:
        raise InputError("The request needs study_toml or study_json.")
    if len(text := getattr(request, field)) > LARGEST_FILE_BYTES:
        raise InputError(f"{field} is larger than {LARGEST_FILE_BYTES / 2**20:g} MB.")
    if field == "study_toml":
        if is_plant(content := parse_toml(text, field)):
            return SiteStudy.of(plant_from(content, field, served_kinds()), text)
        return study_from(content, field)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{field} is not valid JSON: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{field} must be a JSON object.")
    if is_plant(content):
        raise InputError(f"{field} has no kind. Send a plant file as study_toml.")
    return study_from(content, field)


def inputs_of(request: pb.DesignRequest, study: Study) -> Inputs:
    prices = None
    if request.HasField("prices_per_mwh"):
        if not isinstance(study, PricedStudy):
            raise InputError(f"A study of kind {study.kind!r} takes no prices.")
        prices = series_of(request.prices_per_mwh, "prices_per_mwh")
    return Inputs(prices, keyed_series(request.series), dict(request.texts), tuple(request.notes))


def days_of(request: pb.DesignRequest) -> int | None:
    if request.full_year:
        return None
    return request.days if request.HasField("days") else DEFAULT_DAYS


def result_of(design: Design) -> pb.DesignResult:
    return pb.DesignResult(
        kind=design.kind,
        name=design.name,
        currency=design.currency,
        figures_json=json.dumps(design.figures, allow_nan=False),
        rows=[pb.DesignRow(label=label, value=value) for label, value in design.rows],
        tables_json=json.dumps(design.tables),
        files=design.files,
        notes=design.notes,
        synthetic_prices=design.synthetic_prices,
        solve_time_s=design.seconds,
    )


def design_of(result: pb.DesignResult) -> Design:
    tables = json.loads(result.tables_json)
    for name in (*result.files, *(f"{table}.csv" for table in tables)):
        # Callers write these files, so none may lead out of their folder.
        if not re.fullmatch(r"\w[\w-]*\.\w+", name):
            raise H2TwinError(f"The service sent a file with the unusable name {name[:60]!r}.")
    return Design(
        figures=json.loads(result.figures_json),
        rows=[(row.label, row.value) for row in result.rows],
        tables=tables,
        files=dict(sorted(result.files.items())),
        notes=tuple(result.notes),
        kind=result.kind,
        name=result.name,
        currency=result.currency,
        synthetic_prices=result.synthetic_prices,
        seconds=result.solve_time_s,
    )
