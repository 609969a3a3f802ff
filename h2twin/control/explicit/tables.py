"""The tables that a law consists of, and their checks: a law may arrive from anywhere."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from h2twin.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Precision = Literal["double", "float"]

OUTSIDE = -1
LARGEST_NUMBER = 1e120  # no product or sum of such numbers overflows

# Distances from a plane, as shares of the box's half-width. A point counts as beyond a plane only
# past TOLERANCE, so that a state exactly on a limit is inside. GAP bridges regions that were too
# thin to keep.
TOLERANCE: dict[Precision, float] = {"double": 1e-9, "float": 2e-6}
GAP: dict[Precision, float] = {"double": 1e-6, "float": 2e-5}


def damaged(what: str) -> InputError:
    return InputError(f"The control law is damaged: {what}. Make it again.")


def numbers(name: str, value: object, *shape: int | None) -> Floats:
    """A read-only copy with this shape, where None is any length."""
    array = _table(name, value, "iuf", shape).astype(float)
    if not (np.abs(array) <= LARGEST_NUMBER).all():
        raise damaged(f"{name} holds a number that is not finite")
    array.flags.writeable = False
    return array


def indices(name: str, value: object, low: int, high: int, *shape: int | None) -> Indices:
    """The same for whole numbers from `low` to below `high`."""
    array = _table(name, value, "iu", shape)
    if array.size and not low <= array.min() <= array.max() < high:
        raise damaged(f"{name} is out of range")
    array = array.astype(np.intp)
    array.flags.writeable = False
    return array


def both_sides(planes: Floats) -> Floats:
    """Row 2i is plane i, and row 2i + 1 is the same plane facing the other way."""
    return np.stack([planes, -planes], axis=1).reshape(-1, planes.shape[1])


def index_bytes(table: Indices) -> int:
    """The size of the smallest unsigned integer that holds every entry."""
    largest = table.max(initial=0)
    return 1 if largest < 2**8 else 2 if largest < 2**16 else 4


def _table(name: str, value: object, kinds: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except (ValueError, OverflowError):
        raise damaged(f"{name} is not a table") from None
    if array.shape == (0,) and len(shape) == 2:
        array = array.reshape(0, shape[1] or 0)
    fits = array.ndim == len(shape) and all(
        wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    if not fits or (array.size and array.dtype.kind not in kinds):
        raise damaged(f"{name} has the wrong shape or type")
    return array
