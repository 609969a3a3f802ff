"""`python -m h2twin_edge.probe`: a container's health check. With the environment of a service,
it ends with 0 if that service's /health says yes."""

import os
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection

from h2twin.errors import InputError
from h2twin_edge import credentials
from h2twin_edge.address import Address
from h2twin_edge.vitals import METRICS

_TIMEOUT_S = 8.0


def trouble() -> str | None:
    try:
        address = Address.parse(os.environ.get(METRICS, "")).reachable()
    except InputError:
        return f"Set {METRICS} to HOST:PORT, as for the service."
    try:
        link = HTTPConnection(*address, timeout=_TIMEOUT_S)
        if own := credentials.for_calling(address.host):
            context = own.client_context()
            context.check_hostname = False  # a rig is certified for its name alone; no token goes
            link = HTTPSConnection(*address, timeout=_TIMEOUT_S, context=context)
        link.request("GET", "/health")
        status = link.getresponse().status
    except (InputError, OSError, HTTPException) as error:
        return f"No answer from {address}: {error}"
    return None if status == 200 else "It is still starting, or has no link to the broker."


if __name__ == "__main__":
    sys.exit(trouble())
