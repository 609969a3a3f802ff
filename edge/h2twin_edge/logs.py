"""The log of a long-running process: text for a person, or one JSON object in each line."""

import json
import logging
import os
import sys
from datetime import UTC, datetime

from h2twin.errors import InputError

VARIABLE = "H2TWIN_LOG"
_log = logging.getLogger("h2twin")


class _JsonLines(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {
            "time_utc": time.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "service": self._service,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def start(service: str) -> None:
    style, handler = os.environ.get(VARIABLE) or "text", logging.StreamHandler()
    if style == "json":
        handler.setFormatter(_JsonLines(service))
        logging.captureWarnings(True)
        sys.excepthook = lambda *error: _log.critical("It has crashed.", exc_info=error)
        _log.setLevel(logging.INFO)
    elif style == "text":
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    else:
        raise InputError(f"{VARIABLE} must be text or json, not {style!r}.")
    logging.basicConfig(level=logging.WARNING, handlers=[handler])


def take(message: str) -> bool:
    """Where the log is JSON, put into it what would have been printed, so no line is of another
    kind. Returns whether it did."""
    if _log.level != logging.INFO:
        return False
    for prefix, level in (("h2twin: ", logging.ERROR), ("Warning: ", logging.WARNING)):
        if message.startswith(prefix):
            _log.log(level, "%s", message.removeprefix(prefix))
            return True
    _log.info("%s", message)
    return True
