"""Validation errors, reworded to name the key and the likely fix."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from h2twin.errors import InputError
from h2twin.schema.varying import FORMS, Varying

MOST_SHOWN = 8
Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[int | str]


def validated(
    model: type[Model], content: Mapping[str, Any], source: str, context: object = None
) -> Model:
    """`content` as a `model`, or an InputError that lists each mistake in `source`."""
    try:
        return model.model_validate(content, context=context)
    except ValidationError as error:
        errors = error.errors()
    for each in errors:
        each["loc"] = tuple(part for part in each["loc"] if part not in FORMS)
    mistakes = list(dict.fromkeys(_describe(model, errors)))
    if len(mistakes) == 1:
        raise InputError(f"{source}: {mistakes[0]}")
    shown = mistakes[:MOST_SHOWN] + ["…"] * (len(mistakes) > MOST_SHOWN)
    raise InputError(f"{source} has {len(mistakes)} mistakes:\n  " + "\n  ".join(shown))


def tables_in(annotation: Any) -> list[type[BaseModel]]:
    """The kinds of table that a field's type mentions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for argument in get_args(annotation) for table in tables_in(argument)]


def keys_of(table: type[BaseModel]) -> list[str]:
    """As a file spells them."""
    return [field.alias or name for name, field in table.model_fields.items()]


def _describe(root: type[BaseModel], errors: list[ErrorDetails]) -> Iterator[str]:
    # A misspelt key is also a missing one; saying so twice would hide the cause.
    misspelt = {
        (*error["loc"][:-1], _closest(str(error["loc"][-1]), _table_at(root, error["loc"][:-1])))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    for error in errors:
        location = error["loc"]
        if error["type"] == "missing" and location in misspelt:
            continue
        if error["type"] == "extra_forbidden":
            yield _unknown_key(root, location)
        elif len(location) == 2 and _lacks_a_name(root, location):
            yield f"[{location[0]}] needs a name: write [{location[0]}.NAME]."
        else:
            text = _wrong_value(error)
            text += "" if text.endswith("?") else "."
            yield f"{_key(location)}: {text}" if location else text


def _key(location: Location) -> str:
    keys = ".".join(part for part in location if isinstance(part, str))
    items = [part for part in location if isinstance(part, int)]
    return f"{keys}, item {items[0] + 1}" if items else keys


def _is_named(annotation: Any) -> bool:
    return get_origin(annotation) is dict


def _table_at(table: type[BaseModel], location: Location) -> type[BaseModel]:
    if not location:
        return table
    annotation = table.model_fields[str(location[0])].annotation
    rest = location[2:] if _is_named(annotation) else location[1:]
    return _table_at(tables_in(annotation)[0], [part for part in rest if isinstance(part, str)])


def _lacks_a_name(root: type[BaseModel], location: Location) -> bool:
    annotation = root.model_fields[str(location[0])].annotation
    tables = tables_in(annotation)
    return _is_named(annotation) and bool(tables) and location[1] in tables[0].model_fields


def _closest(key: str, table: type[BaseModel]) -> str | None:
    key = key.lower().replace("-", "_")
    with_unit = [name for name in keys_of(table) if name.startswith(f"{key}_")]
    return next(iter(with_unit or get_close_matches(key, keys_of(table), 1, 0.6)), None)


def _homes(key: str, table: type[BaseModel], path: str = "") -> Iterator[str]:
    if key in keys_of(table):
        yield f"in [{path.rstrip('.')}]" if path else "at the top, before the first table"
    for name, field in table.model_fields.items():
        for child in set(tables_in(field.annotation)) - {Varying}:
            yield from _homes(key, child, f"{path}{name}.{'NAME.' * _is_named(field.annotation)}")


def _unknown_key(root: type[BaseModel], location: Location) -> str:
    key, table = str(location[-1]), _table_at(root, location[:-1])
    closest, home = _closest(key, table), next(_homes(key, root), None)
    if closest and home:
        hint = f"Did you mean {closest}? {key} belongs {home}."
    elif closest:
        hint = f"Did you mean {closest}?"
    elif home:
        hint = f"It belongs {home}."
    else:
        hint = f"The keys here are {', '.join(keys_of(table))}."
    return f"{_key(location)} is not a known key. {hint}"


def _wrong_value(error: ErrorDetails) -> str:
    kind, given = error["type"], error["input"]
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind == "missing":
        is_item = isinstance(error["loc"][-1], int)
        return f"a number is missing in {given!r}" if is_item else "this key is required"
    shown = repr(given) if len(repr(given)) <= 60 else f"{repr(given)[:60]}…"
    if kind == "float_type":
        advice = " without quotes or a unit" if isinstance(given, str) else ""
        return f"write a number{advice}, not {shown}"
    if kind in ("model_type", "dict_type"):
        advice = "write [KIND.NAME] in single brackets" if isinstance(given, list) else shown
        return f"this must be a table; {'got ' * (advice == shown)}{advice}"
    if kind == "tuple_type":
        return f"write a list in square brackets, not {shown}"
    message = error["msg"].replace("Input should", "must").replace("Tuple should", "must")
    return f"{message.split(' after validation')[0]}; got {shown}"
