"""Reading an uploaded price file, in a process of its own.

A large workbook takes seconds and much memory. Neither may be taken from the live page.
"""

import asyncio
import json
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from h2twin.errors import H2TwinError, InputError
from h2twin.series.choices import Ambiguous, Choices

LARGEST_BYTES = 32 * 2**20
LONGEST_READ_S = 60.0
OPTIONS = tuple(field.name for field in fields(Choices))


async def read_upload(content: bytes, name: str, options: Mapping[str, str]) -> dict[str, Any]:
    """`prices` for the gateway and their `summary`; or a `refusal`, and the `option` for it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload")
        await asyncio.to_thread(path.write_bytes, content)
        pipe = asyncio.subprocess.PIPE
        reader = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe
        )
        order = json.dumps([str(path), name, dict(options)]).encode()
        try:
            answer, _ = await asyncio.wait_for(reader.communicate(order), LONGEST_READ_S)
        except TimeoutError:
            return {"refusal": f"{name} was not read in {LONGEST_READ_S:g} s. Use a smaller file."}
        finally:
            if reader.returncode is None:
                reader.kill()
                await reader.wait()
    if reader.returncode:
        raise H2TwinError(f"The reader of {name} failed. See the console's log.")
    return dict(json.loads(answer))


def _read(path: str, name: str, options: dict[str, str]) -> dict[str, Any]:
    import numpy as np
    from google.protobuf.json_format import MessageToDict

    from h2twin.series.prices import read_prices
    from h2twin_services.runtime.new_prices import as_message

    try:
        prices = read_prices(path, **options)
        message = as_message(prices, name)
    except Ambiguous as error:
        advice = error.advice.replace("{}", f"the option “{error.option.replace('_', ' ')}”")
        return {"refusal": f"{error.cause} {advice}".replace(path, name), "option": error.option}
    except InputError as error:
        return {"refusal": str(error).replace(path, name)}
    known = prices.values[~np.isnan(prices.values)]
    summary = {
        "zone": prices.name,
        "start": prices.start.timestamp() * 1000,
        "end": prices.end.timestamp() * 1000,
        "step": prices.step.total_seconds() * 1000,
        "intervals": len(prices),
        "missing": len(prices) - len(known),
        "mean": known.mean(),
        "lowest": known.min(),
        "highest": known.max(),
        "notes": [note.replace(path, name) for note in prices.notes],
    }
    return {"summary": summary, "prices": MessageToDict(message, preserving_proto_field_name=True)}


if __name__ == "__main__":
    json.dump(_read(*json.load(sys.stdin)), sys.stdout)
