"""The state of simulated equipment as JSON. A class names what changes in it in `KEPT`."""

import random
from types import SimpleNamespace
from typing import Any

import numpy as np


def saved(part: Any) -> Any:
    """A copy that shares nothing with the equipment."""
    if hasattr(part, "KEPT"):
        return {name: saved(getattr(part, name)) for name in part.KEPT}
    match part:
        case dict():
            return {name: saved(each) for name, each in part.items()}
        case SimpleNamespace():
            return saved(vars(part))
        case random.Random():
            return part.getstate()
        case np.ndarray() | np.generic():
            return part.tolist()
    return part


def restored(part: Any, content: Any) -> Any:
    """Changes the part in place wherever it can, since others hold it too."""
    if hasattr(part, "KEPT") or isinstance(part, SimpleNamespace):
        for name in getattr(part, "KEPT", content):
            setattr(part, name, restored(getattr(part, name), content[name]))
    elif isinstance(part, dict):
        for name, each in content.items():
            part[name] = restored(part.get(name), each)
    elif isinstance(part, random.Random):
        version, words, spare = content
        part.setstate((version, tuple(words), spare))
    elif isinstance(part, np.ndarray):
        part[:] = content
    else:
        return content
    return part
