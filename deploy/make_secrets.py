"""make_secrets.py PLANT FOLDER: all secrets of the compose file. Those that exist are kept.

FOLDER/keys gets the plant's credentials, and FOLDER/influx and FOLDER/grafana the other logins.
Each holds a folder for each container.
"""

import os
import secrets
import sys
from pathlib import Path

from h2twin.errors import H2TwinError, InputError
from h2twin.files import write_atomically
from h2twin.plant import load_plant
from h2twin_services.access.issuing import issue
from h2twin_services.access.parties import parties_of

FIRST_OPERATOR = "admin"
READERS = ("planner", "grafana")


def make_secrets(plant_file: Path, folder: Path) -> None:
    plant, keys = load_plant(plant_file), folder / "keys"
    # In the compose file, each server is called by the name of its party.
    servers = [party.name for party in parties_of(plant, {}) if party.callers is not None]
    # Only once, so that it stays shut out after a --revoke.
    is_first = not (keys / f"person-{FIRST_OPERATOR}").exists()
    issue(plant, keys, hosts=servers, operators=[FIRST_OPERATOR] * is_first)

    os.umask(0o077)
    influx = folder / "influx"
    _secret(folder / "grafana" / "admin-password")
    _secret(influx / "influxdb" / "admin-password")
    write_atomically(influx / "historian" / "token", _secret(influx / "influxdb" / "admin-token"))
    for reader in READERS:
        password = _secret(influx / "influxdb" / "readers" / reader)
        write_atomically(influx / reader / "token", f"{reader}:{password}")


def _secret(path: Path) -> str:
    """In hex, which no shell and no option parser mistakes for anything else."""
    if not path.exists():
        write_atomically(path, secrets.token_hex(24))
    if not (secret := path.read_text().strip()):
        raise InputError(f"{path} is empty. Restore it, or delete it to get a new secret.")
    return secret


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        make_secrets(*map(Path, sys.argv[1:]))
    except H2TwinError as error:
        sys.exit(f"h2twin: {error}")
