"""A multiparametric quadratic program, and its JSON file."""

import difflib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from h2twin.errors import InputError
from h2twin.files import decode, read_bytes

LARGEST_FILE_BYTES = 16 * 2**20
LARGEST_NUMBER = 1e100
# Each letter is a size: n decision variables, m constraints, p parameters.
_SHAPES = {
    "H": "nn",
    "f": "n",
    "F": "np",
    "G": "mn",
    "w": "m",
    "S": "mp",
    "theta_lo": "p",
    "theta_hi": "p",
}


@dataclass(frozen=True, eq=False)
class ParametricQp:
    """minimise 0.5 z'Hz + (f + F theta)'z  subject to  G z <= w + S theta,

    for every theta from `theta_lo` to `theta_hi`. The first `n_u` entries of z are the inputs
    that are applied; None means all of z.
    """

    H: NDArray[np.float64]
    f: NDArray[np.float64]
    F: NDArray[np.float64]
    G: NDArray[np.float64]
    w: NDArray[np.float64]
    S: NDArray[np.float64]
    theta_lo: NDArray[np.float64]
    theta_hi: NDArray[np.float64]
    n_u: int | None = None
    name: str = ""
    description: str = ""

    def __post_init__(self) -> None:
        arrays = {key: _numbers(key, getattr(self, key)) for key in _SHAPES}
        sizes = {"n": arrays["f"].size, "m": arrays["w"].size, "p": arrays["theta_lo"].size}
        if not sizes["n"] or not sizes["p"]:
            raise InputError("f and theta_lo need at least one entry each.")
        for key, letters in _SHAPES.items():
            object.__setattr__(self, key, _shaped(key, arrays[key], letters, sizes))
        if (reversed_at := np.flatnonzero(self.theta_lo > self.theta_hi)).size:
            raise InputError(f"Entry {reversed_at[0] + 1} of theta_lo is above that of theta_hi.")
        if self.n_u is not None:
            if isinstance(self.n_u, bool) or self.n_u not in range(1, sizes["n"] + 1):
                raise InputError(f"n_u must be a whole number from 1 to {sizes['n']}.")
            object.__setattr__(self, "n_u", int(self.n_u))
        if not isinstance(self.name, str) or not isinstance(self.description, str):
            raise InputError("name and description must be text.")
        _check_hessian(self.H)

    @classmethod
    def from_dict(cls, data: object) -> Self:
        """Other keys are ignored, unless they look like a misspelling of one that is absent."""
        if not isinstance(data, Mapping):
            raise InputError(f"A problem is one object with the keys {', '.join(_SHAPES)}.")
        keys = [*_SHAPES, "n_u", "name", "description"]
        absent = {key.lower(): key for key in keys[:-2] if key not in data}
        for key in (str(key) for key in data if key not in keys):
            if close := difflib.get_close_matches(key.lower(), absent, n=1, cutoff=0.75):
                raise InputError(f"{key[:40]!r} is unknown. Did you mean {absent[close[0]]}?")
        if missing := [key for key in _SHAPES if data.get(key) is None]:
            raise InputError(f"Add what is missing: {', '.join(missing)}.")
        return cls(**{key: data[key] for key in keys if data.get(key) is not None})

    def to_dict(self) -> dict[str, Any]:
        arrays = {key: getattr(self, key).tolist() for key in _SHAPES}
        return {"name": self.name, "description": self.description, **arrays, "n_u": self.n_u}


def read_problem(path: str | os.PathLike[str]) -> ParametricQp:
    """A problem from a JSON file whose keys are the fields of `ParametricQp`."""
    text = decode(read_bytes(path, LARGEST_FILE_BYTES)).replace("\u00a0", " ").rstrip("\x1a")
    try:
        return ParametricQp.from_dict(json.loads(text, object_pairs_hook=_without_repeats))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path} is not valid JSON at {place}: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply or holds too long a number.") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    data: dict[str, object] = {}
    for key, value in pairs:
        if key in data:
            raise InputError(f"The key {key[:40]!r} stands twice. Keep one.")
        data[key] = value
    return data


def _numbers(key: str, value: object) -> NDArray[np.float64]:
    try:
        array = np.array(value)
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} must hold unquoted numbers, in rows of equal length.") from None
    if not (np.abs(array) <= LARGEST_NUMBER).all():
        raise InputError(
            f"{key} holds a value that is missing, infinite or beyond {LARGEST_NUMBER:g}. "
            "Leave out a constraint that has no limit, and give each parameter a finite range."
        )
    return array


def _shaped(
    key: str, array: NDArray[np.float64], letters: str, sizes: dict[str, int]
) -> NDArray[np.float64]:
    """MATLAB writes a single row or column as a flat list, so sizes of one may come or go."""
    shape = tuple(sizes[letter] for letter in letters)
    is_empty = array.size == 0 and 0 in shape
    if not is_empty and np.squeeze(array).shape != tuple(size for size in shape if size != 1):
        raise InputError(
            f"{key} is {' × '.join(map(str, array.shape)) or 'one number'}, but must be "
            f"{' × '.join(map(str, shape))}: f has {sizes['n']} entries, w has {sizes['m']} "
            f"and theta_lo has {sizes['p']}. A matrix is a list of rows."
        )
    array = array.reshape(shape)
    array.flags.writeable = False
    return array


def _check_hessian(hessian: NDArray[np.float64]) -> None:
    """Judged with a unit diagonal, so that the units of z do not matter."""
    if (hessian.diagonal() > 0).all():
        scale = np.sqrt(hessian.diagonal())
        unit = hessian / scale / scale[:, None]
        if np.abs(unit - unit.T).max() > 1e-6:
            raise InputError("H is not symmetric. Give the whole matrix, not one triangle.")
        if np.abs(unit).max() < 2 and np.linalg.eigvalsh(unit + unit.T)[0] > 1e-13:
            return
    raise InputError(
        "H is not positive definite. Give every variable, slacks too, a quadratic weight."
    )
